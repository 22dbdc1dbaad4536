// Package affected finds the tuples that some facts bear on. It only reads, so a dry run can
// use it too.
package affected

import (
	"context"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
)

// Search looks in one store.
type Search struct {
	Store *fga.Store
	Retry retry.Policy
	// View shows the ledger with the facts merged.
	View func(func(projection.View))
}

// Tuples returns those that the facts touch, and the foreign ones that a deletion, an
// archiving or a suspension among them sweeps.
func (s Search) Tuples(ctx context.Context, facts []fact.Fact) ([]tuple.Key, error) {
	var models *model.History
	if slices.ContainsFunc(facts, projection.Sweeps) {
		err := s.Retry.Do(ctx, "read the model", func(ctx context.Context) (err error) {
			models, err = s.Store.History(ctx)
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	touched := make([]tuple.Key, 0, 2*len(facts))
	seen := make(map[fact.Key]bool, len(facts))
	var filters []tuple.Key
	s.View(func(v projection.View) {
		for _, f := range facts {
			scope := projection.Scope(f)
			if seen[scope] {
				continue
			}
			seen[scope] = true
			touched = slices.AppendSeq(touched, v.Touched(f))
			filters = append(filters, v.SweepFilters(f, models)...)
		}
	})
	swept, err := s.swept(ctx, filters)
	return append(touched, swept...), err
}

// swept reads each filter once, several at a time, and returns the tuples that a sweep removes.
func (s Search) swept(ctx context.Context, filters []tuple.Key) ([]tuple.Key, error) {
	var (
		mu   sync.Mutex
		keys []tuple.Key
	)
	collect := func(page []tuple.Stored) error {
		mu.Lock()
		defer mu.Unlock()
		s.View(func(v projection.View) {
			for _, stored := range page {
				if _, swept := v.SweptBy(stored); swept && !v.Judge(stored.Key).Present {
					keys = append(keys, stored.Key)
				}
			}
		})
		return nil
	}
	reads, ctx := errgroup.WithContext(ctx)
	reads.SetLimit(s.Store.Concurrency())
	started := map[tuple.Key]bool{}
	for _, filter := range filters {
		if !started[filter] {
			started[filter] = true
			reads.Go(func() error { return s.Store.Scan(ctx, s.Retry, filter, collect) })
		}
	}
	err := reads.Wait()
	return keys, err
}
