package consumer

import (
	"context"
	"fmt"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/tuplesync/tuplesync/internal/broker"
	"github.com/tuplesync/tuplesync/internal/history"
	"github.com/tuplesync/tuplesync/internal/metrics"
	"github.com/tuplesync/tuplesync/internal/retry"
)

const (
	monitorInterval = time.Second
	// starvedAfter is how long events may wait undelivered beside an idle replica.
	starvedAfter = 5 * time.Second
)

// newMonitor returns a check of what no fetch would show: to a pull consumer, a
// deleted stream and a quiet one look alike.
func (c *consumer) newMonitor() func(context.Context) error {
	lastFed, lastDelivered := time.Now(), uint64(0)
	return func(ctx context.Context) error {
		for _, name := range []string{c.Broker.LedgerStream(), c.Broker.BustStream(), c.Broker.DeadLetterStream()} {
			info, err := c.Broker.StreamInfo(ctx, name)
			if err != nil {
				return broker.TerminalIfGone(err)
			}
			if name == c.Broker.DeadLetterStream() {
				c.Metrics.DeadLetters.Set(float64(info.State.Msgs))
			}
		}
		info, err := c.durableInfo(ctx)
		if err != nil {
			return err
		}
		lag := c.Broker.Lag(ctx, info)
		c.Metrics.Pending.Set(float64(lag.Pending))
		c.Metrics.OldestPending.Set(lag.OldestSeconds)

		if err := c.Ledger.Sync(ctx); err != nil {
			return err
		}
		if err := c.checkStream(ctx); err != nil {
			return err
		}
		c.Metrics.LedgerFacts.Set(float64(c.Ledger.Size()))
		metrics.SetFlag(c.Metrics.HistoryGap, c.Ledger.Header().Gap != "")
		if err := c.history.Advance(ctx, c.advance(history.Position{Floor: info.AckFloor.Stream})); err != nil {
			return err
		}

		if c.queue.busy() || info.NumPending == 0 || info.Delivered.Consumer != lastDelivered {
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
	own := c.advance(history.Position{})
	stream, err := c.Broker.StreamInfo(ctx, c.Broker.EventStream())
	if err != nil {
		return broker.TerminalIfGone(err)
	}
	if own.Outside(stream) {
		return retry.Terminal(history.ErrStreamReplaced)
	}
	return c.history.CheckUnread(ctx, stream, own)
}

func (c *consumer) durableInfo(ctx context.Context) (*jetstream.ConsumerInfo, error) {
	info, err := c.Broker.ConsumerInfo(ctx)
	return info, broker.TerminalIfGone(err)
}
