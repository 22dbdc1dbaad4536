package consumer

import (
	"context"
	"errors"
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

// monitor looks for what no fetch would show: to a pull consumer, a deleted stream and a quiet
// one look alike.
func (c *consumer) monitor(ctx context.Context) error {
	feeding := feeding{fed: time.Now()}
	check := func(ctx context.Context) error {
		if err := c.broker.Unfit(); err != nil {
			return err
		}
		info, err := c.inspect(ctx)
		if err != nil {
			return err
		}
		c.throttled.Store(broker.Throttled(info))
		return errors.Join(
			c.broker.KeepConsumer(ctx, info.Config),
			c.broker.UnsafeStream(),
			feeding.check(info, c.held.count()),
		)
	}
	return retry.Every(ctx, monitorInterval, "watch the stream", c.retry.Observer, check)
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

// inspect checks that the streams are still there, and updates the gauges and the bookmark.
func (c *consumer) inspect(ctx context.Context) (*jetstream.ConsumerInfo, error) {
	if err := c.checkOtherStreams(ctx); err != nil {
		return nil, err
	}
	info, err := c.durableInfo(ctx)
	if err != nil {
		return nil, err
	}
	lag := c.broker.Lag(ctx, info)
	c.metrics.Pending.Set(float64(lag.Pending))
	c.metrics.OldestPending.Set(lag.OldestSeconds)

	if err := c.ledger.Sync(ctx); err != nil {
		return nil, err
	}
	if err := c.checkStream(ctx); err != nil {
		return nil, err
	}
	c.metrics.LedgerFacts.Set(float64(c.ledger.Size()))
	metrics.SetFlag(c.metrics.HistoryGap, c.ledger.Header().Gap != "")

	bookmark := c.position.advance(history.Position{Floor: info.AckFloor.Stream})
	if err := c.history.Advance(ctx, bookmark); err != nil {
		return nil, err
	}
	c.scout.tidy()
	return info, c.ledger.DropMemos(info.AckFloor.Stream)
}

func (c *consumer) checkOtherStreams(ctx context.Context) error {
	deadLetters := c.broker.DeadLetterStream()
	for _, name := range []string{c.broker.LedgerStream(), c.broker.BustStream(), deadLetters} {
		info, err := c.broker.StreamInfo(ctx, name)
		if err != nil {
			return broker.TerminalIfGone(err)
		}
		if name == deadLetters {
			c.metrics.DeadLetters.Set(float64(info.State.Msgs))
		}
	}
	return nil
}

// feeding notices a consumer that has events, and delivers none.
type feeding struct {
	// fed is when that was last not so, and delivered is the consumer's count at that time.
	fed       time.Time
	delivered uint64
}

func (f *feeding) check(info *jetstream.ConsumerInfo, held int) error {
	// Events that are held and stuck must not hide those that wait behind them.
	busy := held > 0 && !broker.Throttled(info)
	if busy || info.NumPending == 0 || info.Delivered.Consumer != f.delivered {
		f.fed = time.Now()
		f.delivered = info.Delivered.Consumer
	}
	if time.Since(f.fed) <= starvedAfter {
		return nil
	}
	return fmt.Errorf("%d events wait and NATS delivers none: "+
		"see whether the consumer %s is paused, or at its limit of pending acks (max_ack_pending)",
		info.NumPending, info.Name)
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
