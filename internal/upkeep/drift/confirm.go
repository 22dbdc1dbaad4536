package drift

import (
	"context"

	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// maxConfirmed bounds the differences that are read a second time. Live traffic causes a few
// false ones during a scan. Among very many real ones, those do not change the picture.
const maxConfirmed = 5000

// confirm drops the differences that were only events on their way during the scan.
func (c Comparison) confirm(ctx context.Context, plan *Plan) error {
	missing, err := c.reread(ctx, plan.Missing, stillMissing)
	if err != nil {
		return err
	}
	plan.Missing = missing
	lingering, err := c.reread(ctx, plan.Lingering, stillLingering)
	if err != nil {
		return err
	}
	plan.Lingering = lingering
	return nil
}

func stillMissing(wanted, stored tuple.State) bool { return wanted.Present && wanted != stored }

func stillLingering(wanted, stored tuple.State) bool { return stored.Present && wanted != stored }

// reread reads some tuples from the store again, and returns those that still differ.
func (c Comparison) reread(
	ctx context.Context, keys []tuple.Key, differs func(wanted, stored tuple.State) bool,
) ([]tuple.Key, error) {
	states, err := c.Store.States(ctx, c.Retry, keys)
	if err != nil {
		return nil, err
	}
	var still []tuple.Key
	c.read(func(v projection.View) {
		for i, key := range keys {
			if differs(v.Judge(key).State, states[i]) {
				still = append(still, key)
			}
		}
	})
	return still, nil
}

// confirmSwept reads again every foreign tuple that a sweep seems to have missed, however many
// there are. One may have been swept since its page was read, and then written anew. It is then
// foreign, and must not be deleted.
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
