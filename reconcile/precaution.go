package reconcile

import (
	"context"
	"slices"

	"github.com/tuplesync/tuplesync/internal/tuple"
)

// readInstead is the number of deletes that costs OpenFGA about as much as one read.
const readInstead = 4

// dropNeedless takes out the precautionary deletes that one read shows to have nothing to
// delete. Every new member brings one, for an admin tuple that someone else may have written.
func (r Reconciler) dropNeedless(ctx context.Context, changes []wanted) ([]wanted, error) {
	scope := func(w wanted) tuple.Key { return tuple.Key{Relation: w.key.Relation, Object: w.key.Object} }
	counts, stored := map[tuple.Key]int{}, map[tuple.Key]bool{}
	for _, w := range changes {
		if w.Precaution {
			counts[scope(w)]++
		}
	}
	var filters []tuple.Key
	for filter, count := range counts {
		if count >= readInstead {
			filters = append(filters, filter)
		}
	}
	if err := r.scanEach(ctx, filters, func(page []tuple.Stored) {
		for _, t := range page {
			stored[t.Key] = true
		}
	}); err != nil {
		return nil, err
	}
	return slices.DeleteFunc(changes, func(w wanted) bool { return w.Precaution && counts[scope(w)] >= readInstead && !stored[w.key] }), nil
}
