package consumer

import (
	"context"
	"fmt"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/intake/history"
	"github.com/tuplesync/tuplesync/internal/observe/metrics"
)

const (
	monitorInterval = time.Second
	// starvedAfter is how long events may wait undelivered beside an idle replica.
	starvedAfter = 5 * time.Second
)

func (c *consumer) monitor(ctx context.Context) error {
	return retry.Every(ctx, monitorInterval, "watch the stream", c.retry.Observer, c.newMonitor())
}

// keepBookmark stores the bookmark as soon as all is answered, so that a backup or a purge
// which follows finds it. The monitor stores it too, so a failure here costs nothing.
func (c *consumer) keepBookmark(ctx context.Context) error {
	for {
		select {
		case <-c.caughtUp:
		case <-ctx.Done():
			return nil
		}
		_ = c.history.Advance(ctx, c.position.get())
	}
}

// newMonitor returns a check of what no fetch would show: to a pull consumer, a
// deleted stream and a quiet one look alike.
func (c *consumer) newMonitor() func(context.Context) error {
	lastFed, lastDelivered := time.Now(), uint64(0)
	return func(ctx context.Context) error {
		for _, name := range []string{c.broker.LedgerStream(), c.broker.BustStream(), c.broker.DeadLetterStream()} {
			info, err := c.broker.StreamInfo(ctx, name)
			if err != nil {
				return broker.TerminalIfGone(err)
			}
			if name == c.broker.DeadLetterStream() {
				c.metrics.DeadLetters.Set(float64(info.State.Msgs))
			}
		}
		info, err := c.durableInfo(ctx)
		if err != nil {
			return err
		}
		lag := c.broker.Lag(ctx, info)
		c.metrics.Pending.Set(float64(lag.Pending))
		c.metrics.OldestPending.Set(lag.OldestSeconds)

		if err := c.ledger.Sync(ctx); err != nil {
			return err
		}
		if err := c.checkStream(ctx); err != nil {
			return err
		}
		c.metrics.LedgerFacts.Set(float64(c.ledger.Size()))
		metrics.SetFlag(c.metrics.HistoryGap, c.ledger.Header().Gap != "")
		if err := c.history.Advance(ctx, c.position.advance(history.Position{Floor: info.AckFloor.Stream})); err != nil {
			return err
		}
		c.scout.tidy()
		if err := c.ledger.DropMemos(info.AckFloor.Stream); err != nil {
			return err
		}

		if c.held.count() > 0 || info.NumPending == 0 || info.Delivered.Consumer != lastDelivered {
			lastFed, lastDelivered = time.Now(), info.Delivered.Consumer
		}
		if time.Since(lastFed) > starvedAfter {
			return fmt.Errorf("%d events wait and NATS delivers none: see whether the consumer %s is paused, or at its limit of pending acks", info.NumPending, info.Name)
		}
		return nil
	}
}

// checkStream notices an event stream that was recreated, or that lost events unread.
func (c *consumer) checkStream(ctx context.Context) error {
	own := c.position.get()
	stream, err := c.broker.StreamInfo(ctx, c.broker.EventStream())
	if err != nil {
		return broker.TerminalIfGone(err)
	}
	if own.Outside(stream) {
		return retry.Terminal(history.ErrStreamReplaced)
	}
	return c.history.CheckUnread(ctx, stream, own)
}

func (c *consumer) durableInfo(ctx context.Context) (*jetstream.ConsumerInfo, error) {
	info, err := c.broker.ConsumerInfo(ctx)
	return info, broker.TerminalIfGone(err)
}
