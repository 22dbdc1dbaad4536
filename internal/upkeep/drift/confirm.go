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
		states, err := c.States(ctx, *keys)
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
	for _, key := range swept {
		var stored *tuple.Stored
		if err := c.Retry.Do(ctx, "read OpenFGA", func(ctx context.Context) (err error) {
			stored, err = c.Store.Get(ctx, key)
			return err
		}); err != nil {
			return err
		}
		if stored == nil {
			continue
		}
		var kind projection.Drift
		if c.read(func(v projection.View) { kind = v.Classify(*stored) }); kind == projection.Lingering {
			plan.Lingering = append(plan.Lingering, key)
		} else if kind == projection.Foreign {
			c.report(plan, []tuple.Key{key}, 0)
		}
	}
	return nil
}
