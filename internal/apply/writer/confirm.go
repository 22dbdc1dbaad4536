package writer

import (
	"context"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
)

// answeredCalls passes calls from the workers to the confirmer, which takes all that have come.
type answeredCalls struct {
	filled chan struct{}

	mu     sync.Mutex
	landed []*call
	// changed has the tuples of those, and of calls that may have landed.
	changed []tuple.Key
}

// add takes nil for a call that is not known to have landed.
func (a *answeredCalls) add(landed *call, changed []tuple.Key) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if landed != nil {
		a.landed = append(a.landed, landed)
	}
	a.changed = append(a.changed, changed...)
	select {
	case a.filled <- struct{}{}:
	default:
	}
}

func (a *answeredCalls) take() (landed []*call, changed []tuple.Key) {
	a.mu.Lock()
	defer a.mu.Unlock()
	landed, changed = a.landed, a.changed
	a.landed, a.changed = nil, nil
	return landed, changed
}

// confirm announces what has landed, and holds it against the ledger as that is afterwards.
func (w *Writer) confirm(ctx context.Context) error {
	for {
		select {
		case <-w.answered.filled:
		case <-ctx.Done():
			return ctx.Err()
		}
		landed, changed := w.answered.take()
		if err := w.confirmCalls(ctx, landed, changed); err != nil {
			w.answered.add(nil, changed)
			return err
		}
	}
}

func (w *Writer) confirmCalls(ctx context.Context, landed []*call, changed []tuple.Key) error {
	for _, c := range landed {
		if c.trace.IsValid() {
			ctx = within(ctx, c.trace)
			break
		}
	}
	both, ctx := errgroup.WithContext(ctx)
	bust := func(ctx context.Context) error { return Bust(ctx, w.Broker, w.Store, changed) }
	both.Go(func() error { return w.Retry.Do(ctx, "publish a cache-bust", bust) })
	if len(landed) > 0 {
		both.Go(func() error { return w.Retry.Do(ctx, "read the ledger", w.Ledger.Sync) })
	}
	if err := both.Wait(); err != nil {
		return err
	}
	for _, c := range landed {
		w.lookAgain(c)
	}
	return nil
}

// lookAgain finishes the entries that are as the ledger wants them, and queues the others
// again. The call's record stays open until those are settled too.
func (w *Writer) lookAgain(c *call) {
	for _, e := range c.entries {
		e.replacing = e.wanted.Present && !e.sent.Present
	}
	w.judge(c.entries)
	// Closing the record is a publish, which must not be made under the lock.
	rest := &Job{Done: func(failed map[tuple.Key]error) {
		if len(failed) == 0 {
			w.tasks.Go(func() error {
				c.closeRecord()
				return nil
			})
		}
	}}
	settled := true
	w.update(func() {
		rest.remaining = 1
		for _, e := range c.entries {
			if e.sent == e.wanted.State {
				w.queue.finish(e, nil)
				continue
			}
			settled = false
			e.jobs = append(e.jobs, rest)
			rest.remaining++
			if e.replacing {
				w.queue.resume(e)
			} else {
				w.queue.requeue(e)
			}
		}
		if !settled {
			rest.release()
		}
	})
	if settled {
		c.closeRecord()
	}
}

// announceRest tries once to send the bust of a writer that stops. Its records stay open anyway.
func (w *Writer) announceRest(ctx context.Context) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
	defer cancel()
	_, changed := w.answered.take()
	_ = Bust(ctx, w.Broker, w.Store, changed)
}

// Bust makes one attempt to announce that tuples may have changed.
func Bust(ctx context.Context, b *broker.Broker, store *fga.Store, keys []tuple.Key) error {
	if len(keys) == 0 {
		return nil
	}
	ctx, span := tracer.Start(ctx, "publish cache-bust")
	defer span.End()
	bust := store.Model().Bust(keys)
	bust.StoreID = store.ID
	return b.PublishBust(ctx, bust)
}
