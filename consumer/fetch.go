package consumer

import (
	"context"
	"errors"
	"time"

	"github.com/tuplesync/tuplesync/internal/broker"
	"github.com/tuplesync/tuplesync/internal/intake"
)

// fetchWait is short so that the request of a replica that freezes is soon gone, and
// the events that it held are not redelivered to it.
const fetchWait = time.Second

func (c *consumer) fetch(ctx context.Context) error {
	const step = "fetch events"
	var puller *broker.Puller
	err := c.Retry.Do(ctx, step, func(context.Context) (err error) {
		puller, err = c.Broker.NewPuller(c.Broker.EventStream(), c.Broker.Durable(), maxBatchEvents)
		return err
	})
	if err == nil {
		defer puller.Close()
	}
	for err == nil && c.queue.awaitRoom(ctx) {
		err = c.Retry.Do(ctx, step, func(ctx context.Context) error { return c.Broker.Wrap(step, c.fetchOnce(ctx, puller)) })
	}
	if ctx.Err() != nil {
		return nil
	}
	return err
}

func (c *consumer) fetchOnce(ctx context.Context, puller *broker.Puller) error {
	room := c.queue.room()
	if room == 0 {
		return nil
	}
	err := puller.Request(room, min(fetchWait, c.AckWait))
	// A request is read to its end even in a drain, so that what it brings can be handed back.
	for reading := context.WithoutCancel(ctx); err == nil; {
		var got broker.Delivery
		if got, err = puller.Next(reading); err == nil {
			c.hold(got)
		}
	}
	if errors.Is(err, broker.ErrPullEnded) {
		return nil
	}
	return err
}

func (c *consumer) hold(got broker.Delivery) {
	if got.Sequence > c.fetched+1 {
		c.missed = got.Sequence - 1
	}
	c.fetched = max(c.fetched, got.Sequence)
	c.queue.add(&delivery{Item: intake.Parse(c.Broker.Namespace, got.Message), msg: got.Raw, received: time.Now(), redelivered: got.Redelivered, missed: c.missed})
}
