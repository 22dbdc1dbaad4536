package consumer

import (
	"context"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// modelSource returns the versions of the model, and reads them once for a whole batch.
type modelSource func() (*model.History, error)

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

// latestModels asks the store, since a version that is seconds old may already have tuples.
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
func (c *consumer) sweep(
	ctx context.Context, a *admission, s survey, models modelSource, release func(),
) error {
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
	visit := func(page []tuple.Stored) error {
		onePage.Lock()
		defer onePage.Unlock()
		return c.sweepPage(ctx, a, s, page)
	}
	for _, filter := range filters {
		reads.Go(func() error { return c.store.ScanWithin(ctx, policy, c.sweeps, filter, visit) })
	}
	if err := reads.Wait(); err != nil {
		return err
	}
	if check := s.delivery.surveyed; check != nil {
		check.Looked = true
	}
	return nil
}

func (c *consumer) sweepPage(
	ctx context.Context, a *admission, s survey, page []tuple.Stored,
) error {
	d := s.delivery
	var keys []tuple.Key
	firstFind := d.surveyed != nil && len(d.surveyed.Stored) == 0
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
	if firstFind {
		if err := c.leaveMemo(ctx, a, d, d.surveyed.Finding); err != nil {
			return err
		}
	}
	c.writer.Submit(a.span, jobOf(d, keys))
	return nil
}
