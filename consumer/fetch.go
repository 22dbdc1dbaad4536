package consumer

import (
	"context"
	"errors"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/tuplesync/tuplesync/internal/broker"
	"github.com/tuplesync/tuplesync/internal/intake"
)

// fetchWait is short so that the request of a replica that freezes is soon gone, and
// the events that it held are not redelivered to it.
const fetchWait = time.Second

func (c *consumer) fetch(ctx context.Context) error {
	for room := c.queue.room(ctx); room > 0; room = c.queue.room(ctx) {
		if err := c.Retry.Do(ctx, "fetch events", func(ctx context.Context) error { return c.fetchOnce(ctx, room) }); err != nil && ctx.Err() == nil {
			return err
		}
	}
	return nil
}

func (c *consumer) fetchOnce(ctx context.Context, room int) error {
	if c.queue.stalled() {
		return nil
	}
	// The byte limit must admit the largest message that the server takes, or that one would never come.
	maxBytes := max(maxBatchBytes, 2*int(c.Broker.Conn.MaxPayload()))
	fetched, err := c.durable.Fetch(room, jetstream.FetchMaxBytes(maxBytes), jetstream.FetchMaxWait(min(fetchWait, c.AckWait)))
	if err != nil {
		return c.Broker.Explain("fetch events", err)
	}
	// A request is read to its end even in a drain, so that what it brings can be handed back.
	for msg := range fetched.Messages() {
		message, meta, err := broker.Received(msg)
		if err != nil {
			return err
		}
		c.queue.add(&delivery{Item: intake.Parse(c.Broker.Namespace, message), msg: msg, received: time.Now(), redelivered: meta.NumDelivered > 1})
	}
	if err := fetched.Error(); ctx.Err() == nil && !errors.Is(err, jetstream.ErrBatchCompleted) {
		return c.Broker.Explain("fetch events", err)
	}
	return nil
}
