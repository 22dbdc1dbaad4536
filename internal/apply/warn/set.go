package warn

import (
	"context"
	"slices"

	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
)

// askSetLists reads the relations of a grants-set for foreign tuples, which no list ends.
func (c *Check) askSetLists(ctx context.Context, store *fga.Store, view Ledger) error {
	var foreign []tuple.Stored
	collect := func(page []tuple.Stored, _ bool) error {
		view(func(v projection.View) { foreign = append(foreign, onlyForeign(v, page)...) })
		return nil
	}
	for _, filter := range c.setLists {
		err := store.Skim(ctx, retry.Once, make(chan struct{}, 1), filter, collect)
		// The store holds no tuple that it refuses to be asked about.
		if err != nil && fga.CauseOf(err) != fga.CauseRefused {
			return err
		}
	}
	c.seemForeign = foreign
	return nil
}

func onlyForeign(v projection.View, all []tuple.Stored) []tuple.Stored {
	return slices.DeleteFunc(all, func(stored tuple.Stored) bool {
		return v.Classify(stored) != projection.Foreign
	})
}

// SeesForeign reports whether Ask has found tuples that a grants-set seems to have left.
func (c *Check) SeesForeign() bool { return len(c.seemForeign) > 0 }

// ConfirmForeign remarks on those of them that are still foreign in a view which has every earlier
// event, and all that was merged before the read. Another replica may have just written one.
func (c *Check) ConfirmForeign(v projection.View) {
	for _, stored := range onlyForeign(v, c.seemForeign) {
		c.still.add(c.names(stored.Key), func() string { return stillForeign(stored.Key) })
	}
	c.seemForeign, c.setLists = nil, nil
}
