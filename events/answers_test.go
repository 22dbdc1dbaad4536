package events_test

import (
	"encoding/json"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
)

func roundTrip[T any](t *testing.T, sent T) (received T) {
	body, err := json.Marshal(sent)
	require.NoError(t, err)
	require.NoError(t, json.Unmarshal(body, &received))
	return received
}

func TestAReceiptIsEqualAfterTheWire(t *testing.T) {
	warning := events.Warning{Code: events.NewerKept, Message: `"a" <stays>`}
	sent := events.Receipt{ID: "1", Outcome: events.Applied, Warnings: events.NewWarnings(warning)}
	received := roundTrip(t, sent)
	assert.True(t, sent == received)
	assert.Equal(t, []events.Warning{warning}, received.Warnings.All())
}

func TestAReceiptWithNoWarningsLeavesThemOut(t *testing.T) {
	body, err := json.Marshal(events.Receipt{ID: "1", Outcome: events.Applied})
	require.NoError(t, err)
	assert.JSONEq(t, `{"id": "1", "outcome": "applied"}`, string(body))
}

func TestABustIsEqualAfterTheWire(t *testing.T) {
	sent := events.BustEvent{
		ID:          "1",
		Source:      "tuplesync",
		Time:        time.Date(2026, 5, 4, 9, 30, 0, 0, time.UTC),
		TraceParent: "trace",
		Data:        events.Bust{StoreID: "s", Subjects: []string{"user:a"}, Types: []string{}},
	}
	assert.Equal(t, sent, roundTrip(t, sent))
}

// Read as an empty bust, any of these would leave a cache stale.
func TestWhatIsNoBustIsAnError(t *testing.T) {
	for _, body := range []string{`[]`, `{"type": "cache-bust"}`, `{"type": "x", "data": {}}`} {
		var bust events.BustEvent
		assert.ErrorContains(t, json.Unmarshal([]byte(body), &bust), "read cache-bust", body)
	}
}
