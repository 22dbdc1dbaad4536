package status

import (
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/assert"

	"github.com/tuplesync/tuplesync/internal/edge/deadletter"
)

func TestTheSearchStartsOverInAnotherStream(t *testing.T) {
	created := time.Unix(1000, 0)
	for name, c := range map[string]struct {
		created    time.Time
		held, last uint64
		startsOver bool
	}{
		"unchanged":         {created, 3, 5, false},
		"a letter has gone": {created, 2, 5, false},
		"a letter has come": {created, 4, 6, false},
		"recreated":         {created.Add(time.Second), 3, 5, true},
		"a letter is back":  {created, 4, 5, true},
		"it ends too soon":  {created, 2, 4, true},
	} {
		s := &removalSearch{created: created, gone: 2, read: 5, found: &deadletter.Letter{}}
		state := jetstream.StreamState{Msgs: c.held, LastSeq: c.last}
		s.follow(&jetstream.StreamInfo{Created: c.created, State: state})
		assert.Equal(t, c.startsOver, s.read == 0, name)
		assert.Equal(t, c.startsOver, s.found == nil, name)
	}
}

func TestTheSyncIsOffOnlyIfEveryReplicaSaysSo(t *testing.T) {
	on, off, older := Replica{SyncsMongo: new(true)}, Replica{SyncsMongo: new(false)}, Replica{}
	assert.True(t, mongoSyncIsOff([]Replica{off, off}))
	assert.False(t, mongoSyncIsOff([]Replica{off, on}))
	assert.False(t, mongoSyncIsOff([]Replica{off, older}))
	assert.False(t, mongoSyncIsOff(nil))
}
