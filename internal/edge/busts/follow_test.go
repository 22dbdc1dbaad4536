package busts

import (
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
)

// seekIn goes to a cursor in a stream whose epoch is "z".
func seekIn(first, last uint64, cursor string) *Follower {
	f := &Follower{storeID: "store"}
	f.seek(cursor, &jetstream.StreamInfo{
		Created: time.UnixMilli(35),
		State:   jetstream.StreamState{FirstSeq: first, LastSeq: last},
	})
	return f
}

func TestACursorResumesWhileEveryLaterBustIsStored(t *testing.T) {
	for _, cursor := range []string{"z-9", "z-15", "z-20"} {
		f := seekIn(10, 20, cursor)
		assert.False(t, f.flush, cursor)
		assert.Equal(t, cursor, f.cursor())
	}
}

func TestAnyOtherCursorStartsWithABustOfEverything(t *testing.T) {
	for why, cursor := range map[string]string{
		"none":              "",
		"no stream":         "15",
		"an earlier stream": "y-15",
		"no number":         "z-x",
		"expired":           "z-8",
		"past the end":      "z-21",
	} {
		f := seekIn(10, 20, cursor)
		require.True(t, f.flush, why)
		bust, err := f.Next(t.Context())
		require.NoError(t, err, why)
		assert.Equal(t, events.Bust{StoreID: "store", All: true}, bust.Data, why)
		assert.Equal(t, "z-20", bust.Cursor, why)
	}
}

func TestAListenerThatIsFarBehindDoesNotCatchUp(t *testing.T) {
	assert.False(t, seekIn(1, maxLag+1, "z-1").flush)
	assert.True(t, seekIn(1, maxLag+2, "z-1").flush)
}
