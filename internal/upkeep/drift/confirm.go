package drift

import (
	"context"

	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// maxConfirmed bounds the differences that are read a second time. Live traffic makes a
// few false ones during a scan; among very many, they do not change the picture.
const maxConfirmed = 5000

// confirm drops the differences that were only events on their way during the scan.
func (c Comparison) confirm(ctx context.Context, plan *Plan) error {
	for keys, wanted := range map[*[]tuple.Key]bool{&plan.Missing: true, &plan.Lingering: false} {
		states, err := c.Store.States(ctx, c.Retry, *keys)
		if err != nil {
			return err
		}
		var still []tuple.Key
		c.read(func(v projection.View) {
			for i, key := range *keys {
				if verdict := v.Judge(key); verdict.State != states[i] && ((wanted && verdict.Present) || (!wanted && states[i].Present)) {
					still = append(still, key)
				}
			}
		})
		*keys = still
	}
	return nil
}

// confirmSwept reads again the foreign tuples that a deletion seemed to have missed, however
// many. One that was swept since its page was read, and then written anew, is someone else's.
func (c Comparison) confirmSwept(ctx context.Context, plan *Plan, swept []tuple.Key) error {
	found, err := c.Store.GetEach(ctx, c.Retry, swept)
	if err != nil {
		return err
	}
	for _, stored := range found {
		if stored == nil {
			continue
		}
		var kind projection.Drift
		c.read(func(v projection.View) { kind = v.Classify(*stored) })
		switch kind {
		case projection.Lingering:
			plan.Lingering = append(plan.Lingering, stored.Key)
		case projection.Foreign:
			c.report(plan, []tuple.Key{stored.Key}, 0)
		}
	}
	return nil
}
