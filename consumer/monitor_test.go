package consumer

import (
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/assert"
)

func TestAConsumerThatDeliversNothingIsReported(t *testing.T) {
	longAgo := func() *feeding { return &feeding{fed: time.Now().Add(-2 * starvedAfter)} }
	waiting := &jetstream.ConsumerInfo{Name: "workers", NumPending: 3}
	assert.ErrorContains(t, longAgo().check(waiting, 0), "3 events wait")

	assert.NoError(t, longAgo().check(waiting, 1), "this replica has work")
	assert.NoError(t, longAgo().check(&jetstream.ConsumerInfo{}, 0), "nothing waits")
	throttled := *waiting
	throttled.NumAckPending = 1
	throttled.Config.MaxAckPending = 1
	assert.ErrorContains(t, longAgo().check(&throttled, 1), "max_ack_pending")
	waiting.Delivered.Consumer++
	assert.NoError(t, longAgo().check(waiting, 0), "another replica got an event")
}
