// Package consumer takes events from JetStream in batches, and answers for each with
// an ack, a receipt or a dead letter.
//
// The package is a stage of the worker and is built from its internal parts.
// Programs use the events and client packages.
package consumer

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tuplesync/tuplesync/internal/history"
	"github.com/tuplesync/tuplesync/internal/retry"
	"github.com/tuplesync/tuplesync/reconcile"
)

// Settings tunes a consumer.
type Settings struct {
	AckWait      time.Duration
	DrainTimeout time.Duration
}

type consumer struct {
	reconcile.Reconciler
	Settings
	history history.History
	queue   *queue

	// fetched is the highest sequence that this replica got, and missed the highest that it was passed over for.
	fetched, missed uint64
	// clocked is the sequence up to which the ledger has the first effective times of the missed events.
	clocked atomic.Uint64

	mu               sync.Mutex
	position, passed history.Position
}

// Run applies events until ctx ends, and then finishes the batch in hand if it can.
// It returns an error when the streams or the ledger must be set up again.
// r.Retry must have an observer, and never give up.
func Run(ctx context.Context, r reconcile.Reconciler, settings Settings) error {
	c := &consumer{
		Reconciler: r, Settings: settings, queue: newQueue(),
		history: history.Of(r),
	}
	c.position = c.history.Position()
	// work outlives ctx by the drain.
	work, abandon := context.WithCancel(context.WithoutCancel(ctx))
	defer abandon()
	jobs, work := errgroup.WithContext(work)
	taking, stopTaking := context.WithCancel(work)
	defer context.AfterFunc(ctx, stopTaking)()

	jobs.Go(func() error { return c.fetch(taking) })
	jobs.Go(func() error {
		return retry.Every(taking, monitorInterval, "watch the stream", r.Retry.Observer, c.newMonitor())
	})
	jobs.Go(func() error {
		c.keepAlive(work)
		return nil
	})
	jobs.Go(func() error {
		c.boundDrain(ctx, work, abandon)
		return nil
	})
	var driving atomic.Int32
	driving.Store(2)
	for _, l := range []*lane{&c.queue.bulk, &c.queue.express} {
		jobs.Go(func() error {
			err := c.drive(taking, work, l)
			if err == nil && driving.Add(-1) == 0 {
				abandon()
			}
			return err
		})
	}
	err := jobs.Wait()

	// Handing back what was not finished spares the other replicas the ack wait.
	for _, d := range c.queue.held() {
		_ = d.msg.Nak()
	}
	if ctx.Err() != nil && errors.Is(err, context.Canceled) {
		return nil
	}
	return err
}

// drive applies one lane's batches under work, until taking ends.
func (c *consumer) drive(taking, work context.Context, l *lane) error {
	work = retry.WithPulse(work, func() { c.queue.pulse(l) })
	for batch := c.queue.take(taking, l); batch != nil; batch = c.queue.take(taking, l) {
		if err := c.apply(work, l, batch); err != nil {
			return err
		}
	}
	return nil
}

// boundDrain abandons the batch in hand once it is stuck or out of time. Its events stay unacknowledged.
func (c *consumer) boundDrain(stopping, work context.Context, abandon func()) {
	select {
	case <-stopping.Done():
	case <-work.Done():
		return
	}
	for deadline := time.Now().Add(c.DrainTimeout); time.Now().Before(deadline) && !c.queue.stalled(); {
		select {
		case <-work.Done():
			return
		case <-time.After(50 * time.Millisecond):
		}
	}
	abandon()
}

// keepAlive extends the ack wait of held events while the work moves. A replica that is
// cut off from OpenFGA stops, and so lets its events go to one that is not.
func (c *consumer) keepAlive(ctx context.Context) {
	interval := c.AckWait / 4
	ticks := time.NewTicker(interval)
	defer ticks.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticks.C:
		}
		if c.queue.stalled() {
			continue
		}
		for _, d := range c.queue.held() {
			if time.Since(d.received) > interval {
				_ = d.msg.InProgress() // At worst the event is delivered twice.
			}
		}
	}
}
