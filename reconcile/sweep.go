package reconcile

import (
	"context"
	"slices"

	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// Affected returns the tuples to settle once facts are merged: those that the facts
// touch, and the foreign ones that a deletion or an archiving among them sweeps.
// view supplies the merged facts; it is Ledger.Read, except in a dry run.
func (r Reconciler) Affected(ctx context.Context, facts []fact.Fact, view func(func(projection.View))) ([]tuple.Key, error) {
	var models *model.History
	if slices.ContainsFunc(facts, projection.Sweeps) {
		if err := r.Retry.Do(ctx, "read the model", func(ctx context.Context) (err error) {
			models, err = r.Store.History(ctx)
			return err
		}); err != nil {
			return nil, err
		}
	}
	var filters []tuple.Key
	keys := make([]tuple.Key, 0, 2*len(facts))
	seen := make(map[fact.Key]bool, len(facts))
	view(func(v projection.View) {
		for _, f := range facts {
			if !seen[projection.Scope(f)] {
				seen[projection.Scope(f)] = true
				keys = slices.AppendSeq(keys, v.Touched(f))
				filters = append(filters, v.SweepFilters(f, models)...)
			}
		}
	})

	err := r.scanEach(ctx, distinct(filters), func(page []tuple.Stored) {
		view(func(v projection.View) {
			for _, stored := range page {
				if _, swept := v.SweptBy(stored); swept && !v.Judge(stored.Key).Present {
					keys = append(keys, stored.Key)
				}
			}
		})
	})
	return keys, err
}
