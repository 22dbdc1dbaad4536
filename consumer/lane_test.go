package consumer

import (
	"context"
	"maps"
	"slices"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/apply/writer"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/intake"
)

func deliveryOf(sequence uint64, size int) *delivery {
	message := broker.Message{Sequence: sequence, Body: make([]byte, size)}
	return &delivery{Item: &intake.Item{Message: message}}
}

// holds records from which places on the grants are kept back.
type holds map[*writer.Span]uint64

func (h holds) keepBack(span writer.Span) func() {
	h[&span] = span.First
	return func() { delete(h, &span) }
}

func (h holds) places() []uint64 { return slices.Sorted(maps.Values(h)) }

func TestALaneKeepsGrantsBackUntilItsEventsAreAdmitted(t *testing.T) {
	open := holds{}
	l := newLane(open.keepBack)
	l.put(deliveryOf(5, maxBatchBytes))
	l.put(deliveryOf(6, 1))
	assert.Equal(t, []uint64{5}, open.places())

	batch, release := l.take(t.Context())
	require.Len(t, batch, 1, "the first event fills a batch")
	assert.Equal(t, []uint64{5, 6}, open.places())
	release()
	assert.Equal(t, []uint64{6}, open.places())

	_, release = l.take(t.Context())
	release()
	assert.Empty(t, open.places())
}

func TestALaneThatStopsKeepsNothingBack(t *testing.T) {
	open := holds{}
	l := newLane(open.keepBack)
	l.put(deliveryOf(1, 1))
	ctx, stop := context.WithCancel(t.Context())
	stop()
	batch, _ := l.take(ctx)
	assert.Nil(t, batch)
	assert.Empty(t, open.places())
}

func TestARedeliveryIsAnsweredInPlaceOfTheFirst(t *testing.T) {
	h := newHeld()
	first, again := deliveryOf(1, 1), deliveryOf(1, 1)
	again.msg.Store(&nats.Msg{Reply: "again"})
	assert.True(t, h.add(first))
	assert.False(t, h.add(again))
	assert.Equal(t, "again", first.msg.Load().Reply)
	assert.Equal(t, 1, h.count())
}

func TestAReplicaHoldsABoundedSize(t *testing.T) {
	h := newHeld()
	large := deliveryOf(1, maxHeldBytes)
	h.add(large)
	assert.Zero(t, h.room())
	h.remove(large)
	assert.Equal(t, maxHeldEvents, h.room())
}
