package ledger

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

func TestALargeRecordIsStoredInPartsThatOnlyGrow(t *testing.T) {
	const room = 300
	record := newFedLedger().NewRecord()
	var attempts []Attempt
	held := map[string][]Attempt{}
	for i := range 40 {
		user := fmt.Sprintf(`user:"%0*d"`, i*7%30, i)
		key := tuple.Key{User: user, Relation: "reader", Object: "agent:a"}
		attempts = append(attempts, Attempt{Key: key, State: "+"})

		values, err := record.encode(attempts, room)
		require.NoError(t, err)
		var all []Attempt
		for _, value := range values {
			assert.LessOrEqual(t, len(value), room)
			name, part := Write{value: value}.Decode()
			if before := held[name]; before != nil {
				assert.Equal(t, before, part[:len(before)])
			}
			held[name] = part
			all = append(all, part...)
		}
		require.Equal(t, attempts, all)
	}

	before := record.parts
	_, err := record.encode(attempts, room/2)
	require.NoError(t, err)
	assert.Greater(t, record.parts[0].slot, before[len(before)-1].slot,
		"under a lower limit, no part that is open is overwritten")
}
