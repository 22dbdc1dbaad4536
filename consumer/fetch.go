package consumer

import (
	"context"
	"errors"
	"time"

	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/intake"
)

const (
	// fetchWait is short so that the request of a replica that freezes is soon gone, and
	// the events that it held are not redelivered to it.
	fetchWait      = time.Second
	maxFetchEvents = 8192
)

func (c *consumer) fetch(ctx context.Context) error {
	const step = "fetch events"
	var puller *broker.Puller
	err := c.retry.Do(ctx, step, func(context.Context) (err error) {
		puller, err = c.broker.NewPuller(c.broker.EventStream(), c.broker.Durable(), maxFetchEvents)
		return err
	})
	if err == nil {
		defer puller.Close()
	}
	fetchOnce := func(ctx context.Context) error {
		return c.broker.Wrap(step, c.fetchOnce(ctx, puller))
	}
	for err == nil && c.awaitRoom(ctx) {
		err = c.retry.Do(ctx, step, fetchOnce)
	}
	if ctx.Err() != nil {
		return nil
	}
	return err
}

// awaitRoom sends the scout ahead while nothing is fetched. It reports false once ctx ends.
func (c *consumer) awaitRoom(ctx context.Context) bool {
	for ctx.Err() == nil && (c.held.room() == 0 || c.stalled()) {
		c.scout.sendAhead(true)
		select {
		case <-c.held.freed:
		case <-time.After(100 * time.Millisecond):
		case <-ctx.Done():
		}
	}
	return ctx.Err() == nil
}

func (c *consumer) fetchOnce(ctx context.Context, puller *broker.Puller) error {
	room := min(c.held.room(), maxFetchEvents)
	if room == 0 {
		return nil
	}
	err := puller.Request(room, min(fetchWait, c.AckWait))
	// A request is read to its end even in a drain, so that what it brings can be handed back.
	reading := context.WithoutCancel(ctx)
	var pending uint64
	for err == nil {
		var got broker.Delivery
		got, err = puller.Next(reading)
		if err == nil {
			pending = got.Pending
			c.hold(got)
		}
	}
	if !errors.Is(err, broker.ErrPullEnded) {
		return err
	}
	switch {
	case c.throttled.Load():
		c.scout.sendAhead(true)
	case pending == 0:
		c.scout.sendAhead(false)
	}
	return nil
}

func (c *consumer) hold(got broker.Delivery) {
	d := &delivery{
		Item:     intake.Parse(c.broker.Namespace, got.Message),
		received: time.Now(),
		inOrder:  got.Sequence > c.others.fetched,
	}
	d.large = c.scout.isLarge(d.Item)
	d.missed = c.others.noteFetched(got.Sequence)
	d.Redelivered = got.Redelivered
	d.repeat = got.Redelivered
	d.msg.Store(got.Raw)
	d.work = newWork(func() { c.finished.put(d) })
	c.writer.Reach(got.Sequence + got.Pending)
	if !c.held.add(d) {
		return
	}
	// The scout has the item first, since the intake will change it.
	c.scout.consider(d.Item, d.missed, c.inbox.ahead() >= minOvertakeBytes)
	c.inbox.put(d)
}
