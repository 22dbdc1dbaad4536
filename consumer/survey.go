package consumer

import (
	"context"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tuplesync/tuplesync/internal/apply/warn"
	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

const (
	// lookPatience is how long a delete may wait to learn whether it has anything to delete.
	lookPatience = 2 * time.Second
	// With more than manyLooks waiting, those that have waited for floodPatience are left out.
	manyLooks     = 100
	floodPatience = time.Second
)

// survey is a read of the store that comes before some of an event's deletes. It is either a
// sweep for the foreign tuples that a mark removes, or a look at some unknown tuples.
type survey struct {
	delivery *delivery
	mark     fact.Fact
	// queued has the tuples that the mark's own job deletes.
	queued  map[tuple.Key]bool
	unknown []tuple.Key
}

func (a *admission) planSweep(s *scope, keys []tuple.Key) {
	if !projection.Sweeps(s.facts[0]) {
		return
	}
	queued := make(map[tuple.Key]bool, len(keys))
	for _, key := range keys {
		queued[key] = true
	}
	a.surveys = append(a.surveys, survey{delivery: s.owner, mark: s.facts[0], queued: queued})
}

// planLook finds the tuples that the ledger never backed. They are deleted after a look,
// which tells the revoke of a foreign tuple from a typo.
func (a *admission) planLook(v projection.View, d *delivery) {
	if d.check == nil {
		return
	}
	if unknown := d.check.Unknown(v); len(unknown) > 0 {
		a.surveys = append(a.surveys, survey{delivery: d, unknown: unknown})
	}
}

// startSurveys keeps later grants back until each has queued its removals, or has failed.
func (c *consumer) startSurveys(ctx context.Context, a *admission) {
	a.withholdUnknown()
	// A version that is seconds old may already have tuples.
	models := sync.OnceValues(func() (*model.History, error) { return c.latestModels(ctx) })
	lookUntil := time.Now().Add(floodPatience)
	for _, s := range a.surveys {
		release := c.writer.Hold(a.span)
		s.delivery.work.add()
		s.delivery.beginSurvey(a.scouting)
		done := func() {
			release()
			s.delivery.work.finish(nil)
		}
		if s.unknown != nil {
			c.waitingLooks.Add(1)
			c.aside(ctx, c.looks, func() error { return thenDone(c.look(ctx, a, s, lookUntil), done) })
			continue
		}
		c.asides.Go(func() error { return thenDone(c.sweep(ctx, a, s, models, release), done) })
	}
}

// beginSurvey gives the reads a check of their own, since the review goes on beside them.
func (d *delivery) beginSurvey(scouting bool) {
	if d.check == nil || d.surveyed != nil {
		return
	}
	d.surveyed = &warn.Check{Event: d.check.Event}
	d.surveyed.Add(d.check.Finding)
	if scouting {
		d.early.finding.Store(&d.surveyed.Finding)
	}
}

func thenDone(err error, done func()) error {
	if err == nil {
		done()
	}
	return err
}

// withholdUnknown leaves the unknown tuples to their looks. Another event's job keeps them, since it answers for them.
func (a *admission) withholdUnknown() {
	type ownKey struct {
		sequence uint64
		key      tuple.Key
	}
	unknown := map[ownKey]bool{}
	for _, s := range a.surveys {
		for _, key := range s.unknown {
			unknown[ownKey{s.delivery.Sequence, key}] = true
		}
	}
	if len(unknown) == 0 {
		return
	}
	for _, job := range a.jobs {
		job.Keys = slices.DeleteFunc(job.Keys, func(key tuple.Key) bool { return unknown[ownKey{job.Sequence, key}] })
	}
}

func (c *consumer) look(ctx context.Context, a *admission, s survey, until time.Time) error {
	d := s.delivery
	looking, cancel := context.WithTimeout(ctx, lookPatience)
	defer cancel()
	// Without an answer the deletes go ahead, and the event gets no warning that it found nothing.
	if waiting := c.waitingLooks.Add(-1); waiting <= manyLooks || time.Now().Before(until) {
		_ = d.surveyed.Look(looking, c.store, s.unknown)
	}
	if err := c.leaveMemo(ctx, a, d, d.surveyed.Finding); err != nil {
		return err
	}
	c.writer.Submit(a.span, jobOf(d, s.unknown))
	return nil
}

func (c *consumer) latestModels(ctx context.Context) (models *model.History, err error) {
	err = c.retry.Do(ctx, "read the model", func(ctx context.Context) error {
		if _, err := c.store.Refresh(ctx); err != nil {
			return err
		}
		models, err = c.store.History(ctx)
		return err
	})
	return models, err
}

// sweep queues the foreign tuples that a deletion or an archiving removes, a page at a time.
func (c *consumer) sweep(ctx context.Context, a *admission, s survey, models func() (*model.History, error), release func()) error {
	versions, err := models()
	if err != nil {
		return err
	}
	var filters []tuple.Key
	c.ledger.Read(func(v projection.View) { filters = v.SweepFilters(s.mark, versions) })
	// A read that fails is like a tuple that fails, and holds up no grant.
	policy := c.retryWith(func() {
		release()
		s.delivery.work.markStuck()
	})

	var onePage sync.Mutex
	reads, ctx := errgroup.WithContext(ctx)
	reads.SetLimit(c.store.Concurrency())
	for _, filter := range filters {
		reads.Go(func() error {
			return c.store.ScanWithin(ctx, policy, c.sweeps, filter, func(page []tuple.Stored) error {
				onePage.Lock()
				defer onePage.Unlock()
				return c.sweepPage(ctx, a, s, page)
			})
		})
	}
	if err := reads.Wait(); err != nil {
		return err
	}
	if check := s.delivery.surveyed; check != nil {
		check.Looked = true
	}
	return nil
}

func (c *consumer) sweepPage(ctx context.Context, a *admission, s survey, page []tuple.Stored) error {
	d := s.delivery
	var keys []tuple.Key
	first := d.surveyed != nil && len(d.surveyed.Stored) == 0
	c.ledger.Read(func(v projection.View) {
		for _, stored := range page {
			if d.surveyed != nil {
				d.surveyed.Swept(v, stored)
			}
			_, swept := v.SweptBy(stored)
			if swept && !s.queued[stored.Key] && !v.Judge(stored.Key).Present {
				keys = append(keys, stored.Key)
			}
		}
	})
	if len(keys) == 0 {
		return nil
	}
	if first {
		if err := c.leaveMemo(ctx, a, d, d.surveyed.Finding); err != nil {
			return err
		}
	}
	c.writer.Submit(a.span, jobOf(d, keys))
	return nil
}

// retryWith is the consumer's policy, with a call on each failure.
func (c *consumer) retryWith(onFailure func()) retry.Policy {
	policy := c.retry
	policy.Observer = failureHook{Observer: c.retry.Observer, onFailure: onFailure}
	return policy
}

// failureHook is an observer that also calls a function on each failure.
type failureHook struct {
	retry.Observer
	onFailure func()
}

func (h failureHook) Failed(step string, err error) {
	h.onFailure()
	h.Observer.Failed(step, err)
}
