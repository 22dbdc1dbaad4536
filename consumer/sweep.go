package consumer

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// pausedModelWait is the time between a sweep's attempts while model reads are paused.
const pausedModelWait = time.Second

// modelSource gives the versions of the model, and reads them once for a whole batch.
type modelSource struct {
	// try makes one attempt, and await goes on until it has them.
	try, await func() (*model.History, error)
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

// newModelSource asks the store, since a version that is seconds old may already have tuples.
func (c *consumer) newModelSource(ctx context.Context) modelSource {
	since := time.Now()
	latest := func(ctx context.Context) (*model.History, error) {
		if !c.store.RefreshedSince(since) {
			if _, err := c.store.Refresh(ctx); err != nil {
				return nil, err
			}
		}
		return c.store.History(ctx)
	}
	await := func() (models *model.History, err error) {
		err = c.retry.Do(ctx, "read the model", func(ctx context.Context) error {
			models, err = latest(ctx)
			// A pause is not reported as a failure, which would make the replica unready.
			for isPaused(err) && ctx.Err() == nil {
				select {
				case <-ctx.Done():
				case <-time.After(pausedModelWait):
				}
				models, err = latest(ctx)
			}
			return err
		})
		return models, err
	}
	return modelSource{
		try:   sync.OnceValues(func() (*model.History, error) { return latest(ctx) }),
		await: sync.OnceValues(await),
	}
}

// sweep queues the foreign tuples that a deletion, an archiving or a suspension removes, a page at
// a time.
//
// If the model cannot be read, it starts with the versions that are known, and if the tuples' true
// times cannot, with those that are surely older. Only the event's answer waits for the rest.
func (c *consumer) sweep(
	ctx context.Context, a *admission, s survey, models modelSource, release func(),
) error {
	// A read that fails is like a tuple that fails, and holds up no grant.
	giveWay := func() {
		release()
		s.delivery.work.markStuck()
	}
	policy := c.retryWith(giveWay)
	read := map[tuple.Key]bool{}
	doubts := doubts{}
	versions, err := models.try()
	if err != nil {
		known := c.newFilters(s.mark, c.store.KnownHistory(), read)
		if err := c.sweepFilters(ctx, a, s, policy, known, doubts); err != nil {
			return err
		}
		giveWay()
		versions, err = models.await()
	}
	if err != nil {
		return err
	}
	c.judgeAgain(a, s)
	filters := c.newFilters(s.mark, versions, read)
	if err := c.sweepFilters(ctx, a, s, policy, filters, doubts); err != nil {
		return err
	}
	if err := c.sweepDoubts(ctx, a, s, policy, doubts); err != nil {
		return err
	}
	if check := s.delivery.surveyed; check != nil {
		check.Looked = true
	}
	return nil
}

// judgeAgain queues the tuples of an archiving or a suspension once more, if the sweep has found a
// model that changes which of them it spares.
func (c *consumer) judgeAgain(a *admission, s survey) {
	latest := c.store.Model()
	if s.mark.Kind == fact.Deleted || latest == s.judgedBy {
		return
	}
	if !slices.Equal(latest.Subtracted(), s.judgedBy.Subtracted()) {
		c.writer.Submit(a.span, jobOf(s.delivery, slices.Collect(maps.Keys(s.queued))).Job)
	}
}

// newFilters returns those of a mark's filters that are not among the read, and adds them there.
func (c *consumer) newFilters(
	mark fact.Fact, versions *model.History, read map[tuple.Key]bool,
) (filters []tuple.Key) {
	c.ledger.Read(func(v projection.View) {
		for _, filter := range v.SweepFilters(mark, versions) {
			if !read[filter] {
				read[filter] = true
				filters = append(filters, filter)
			}
		}
	})
	return filters
}

func (c *consumer) sweepFilters(
	ctx context.Context,
	a *admission,
	s survey,
	policy retry.Policy,
	filters []tuple.Key,
	doubts doubts,
) error {
	var onePage sync.Mutex
	reads, ctx := errgroup.WithContext(ctx)
	reads.SetLimit(c.store.Concurrency())
	for _, filter := range filters {
		visit := func(page []tuple.Stored, exact bool) error {
			onePage.Lock()
			defer onePage.Unlock()
			if !exact {
				c.ledger.Read(func(v projection.View) { page = doubts.takeFrom(v, filter, page) })
			}
			return c.sweepPage(ctx, a, s, filter, page)
		}
		reads.Go(func() error { return c.store.Skim(ctx, policy, c.sweeps, filter, visit) })
	}
	return reads.Wait()
}

// doubts has, by the filter that found them, the tuples whose fate hangs on their true times.
type doubts map[tuple.Key]map[tuple.Key]bool

// takeFrom takes a page whose times are the latest possible, and returns what is in no doubt.
func (d doubts) takeFrom(v projection.View, filter tuple.Key, page []tuple.Stored) []tuple.Stored {
	return slices.DeleteFunc(page, func(stored tuple.Stored) bool {
		if _, swept := v.SweptBy(stored); swept || v.Judge(stored.Key).Present {
			return false
		}
		if d[filter] == nil {
			d[filter] = map[tuple.Key]bool{}
		}
		d[filter][stored.Key] = true
		return true
	})
}

// sweepDoubts waits for the true times. It reads the tuples again, since one may have been written
// anew meanwhile.
func (c *consumer) sweepDoubts(
	ctx context.Context, a *admission, s survey, policy retry.Policy, doubts doubts,
) error {
	for filter, keys := range doubts {
		decided := func(stored tuple.Stored) bool { return !keys[stored.Key] }
		visit := func(page []tuple.Stored) error {
			return c.sweepPage(ctx, a, s, filter, slices.DeleteFunc(page, decided))
		}
		if err := c.store.ScanWithin(ctx, policy, c.sweeps, filter, visit); err != nil {
			return err
		}
	}
	return nil
}

func (c *consumer) sweepPage(
	ctx context.Context, a *admission, s survey, filter tuple.Key, page []tuple.Stored,
) error {
	d := s.delivery
	var keys, inDoubt []tuple.Key
	firstFind := d.surveyed != nil && len(d.surveyed.Stored) == 0
	grain := c.store.Grain()
	c.ledger.Read(func(v projection.View) {
		for _, stored := range page {
			if d.surveyed != nil {
				d.surveyed.Found(v, filter, stored)
			}
			_, swept := v.SweptBy(stored)
			if !swept || s.queued[stored.Key] || v.Judge(stored.Key).Present {
				continue
			}
			keys = append(keys, stored.Key)
			if v.SweptInDoubt(stored, grain) {
				inDoubt = append(inDoubt, stored.Key)
			}
		}
	})
	if len(inDoubt) > 0 {
		c.log.Warn().Str("event_id", d.Event.ID).Stringer("tuple", inDoubt[0]).
			Int("tuples", len(inDoubt)).
			Msg("sweeping what was stored in the same second as the event, perhaps after it, " +
				"since the store's times are whole seconds: if it is wanted, grant it by an event")
	}
	if len(keys) == 0 {
		return nil
	}
	if firstFind {
		if err := c.leaveMemo(ctx, a, d, d.surveyed.Finding); err != nil {
			return err
		}
	}
	c.writer.Submit(a.span, jobOf(d, keys).Job)
	return nil
}
