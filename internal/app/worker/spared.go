package worker

import (
	"context"
	"slices"

	"github.com/tuplesync/tuplesync/internal/apply/affected"
	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
)

// sparedNote is the modelMark of the last model for which archivings and suspensions were finished.
// A ledger without it may come from a version that spared no relation.
const sparedNote = ledger.Note[string]("spared-model")

// respared returns the tuples of archived teams and suspended subjects that the live model spares
// and some model since an earlier one did not, or the other way round. A relation is spared where
// the model only subtracts it.
func respared(
	ctx context.Context, l *ledger.Ledger, store *fga.Store, since string,
) ([]tuple.Key, error) {
	var bars []fact.Fact
	l.Read(func(v projection.View) { bars = v.Bars() })
	if len(bars) == 0 {
		return nil, nil
	}
	models, err := store.History(ctx)
	if err != nil {
		return nil, err
	}
	changed := subtractionsChanged(models, since)
	if len(changed) == 0 {
		return nil, nil
	}
	patient := retry.Policy{Patience: finishPatience}
	keys, err := affected.Search{Store: store, Retry: patient, View: l.Read}.Tuples(ctx, bars)
	return slices.DeleteFunc(keys, func(key tuple.Key) bool {
		return !changed[tuple.Type(key.Object)+"#"+key.Relation]
	}), err
}

// subtractionsChanged returns each type#relation on which the newest model differs from one since
// some id. With no id, there was also a time at which none was spared.
func subtractionsChanged(models *model.History, since string) map[string]bool {
	changed := map[string]bool{}
	live := models.Versions[0].Subtracted()
	compare := func(earlier []string) {
		for _, relation := range slices.Concat(earlier, live) {
			if slices.Contains(earlier, relation) != slices.Contains(live, relation) {
				changed[relation] = true
			}
		}
	}
	if since == "" {
		compare(nil)
	}
	for _, m := range models.Versions[1:] {
		if m.ID >= since {
			compare(m.Subtracted())
		}
	}
	return changed
}
