package ledger

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/assert"

	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
)

func TestThePresentFollowsNATSAndNeverGoesBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newFedLedger()
		noon := time.Date(2031, 3, 1, 12, 0, 0, 0, time.UTC)
		natsSays := func(at time.Time) {
			state := jetstream.StreamState{LastSeq: 5}
			l.present.set(&jetstream.StreamInfo{TimeStamp: at, State: state})
		}
		sinceNoon := func() (since time.Duration) {
			l.Read(func(v projection.View) { since = v.Now.UTC().Sub(noon) })
			return since
		}
		natsSays(noon)
		time.Sleep(time.Second)
		assert.Equal(t, time.Second, sinceNoon(), "it runs on between writes")

		l.present.witness(broker.Message{Sequence: 5, Arrived: noon.Add(time.Hour)})
		assert.Equal(t, time.Second, sinceNoon(), "an old message is no witness")
		l.present.witness(broker.Message{Sequence: 6, Arrived: noon.Add(time.Minute)})
		assert.Equal(t, time.Minute, sinceNoon())

		natsSays(noon)
		time.Sleep(time.Second)
		assert.Equal(t, time.Minute, sinceNoon(), "it waits for a clock that was set back")
		time.Sleep(time.Minute)
		assert.Equal(t, time.Minute+time.Second, sinceNoon())
	})
}
