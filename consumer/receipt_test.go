package consumer

import (
	"strings"
	"testing"

	"github.com/go-json-experiment/json"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
)

func TestAReceiptThatIsTooLargeKeepsItsOutcomeAndCodes(t *testing.T) {
	long := events.Warning{Code: events.StillGranted, Message: "a" + strings.Repeat("é", 2000)}
	short := events.Warning{Code: events.NewerKept, Message: "short"}
	warnings := events.NewWarnings(long, short)
	whole := events.Receipt{ID: "1", Outcome: events.Applied, Warnings: warnings}
	within := func(room int) (read events.Receipt) {
		body, err := encodeReceipt(whole, room)
		require.NoError(t, err)
		assert.LessOrEqual(t, len(body), room)
		require.NoError(t, json.Unmarshal(body, &read))
		return read
	}
	assert.Equal(t, whole, within(1<<20))

	cut := within(1024)
	assert.Equal(t, events.Applied, cut.Outcome)
	long.Message = "a" + strings.Repeat("é", 255) + "..."
	assert.Equal(t, []events.Warning{long, short}, cut.Warnings.All())

	_, err := encodeReceipt(whole, 10)
	assert.Error(t, err)
}
