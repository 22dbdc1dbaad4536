package drift

import (
	"context"
	"slices"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/publish"
	"github.com/tuplesync/tuplesync/internal/intake"
)

// healLinks gives a link to each datasource that was granted directly and has none.
// Under adopt, a link that someone else wrote is taken into the ledger the same way.
func (w *Watch) healLinks(ctx context.Context, changes []direct) error {
	var links []tuple.Key
	r := w.Ledger.Rules()
	seen := map[tuple.Key]bool{}
	// With history missing, the datasource may have been deleted by a lost event.
	gap := w.Ledger.Header().Gap != ""
	for _, change := range changes {
		_, id := tuple.Split(change.Object)
		link := r.Datasource.LinkOf(id)
		needed := r.Datasource.ImpliesLink(change.Object) || (w.Policy == Adopt && change.Key == link)
		if needed && (change.certain || !gap) && change.Present && r.Datasource.HasLink() && !seen[link] && !link.TooLong() {
			links, seen[link] = append(links, link), true
		}
	}
	states, err := w.Store.States(ctx, retry.Once, links)
	if err != nil {
		return err
	}
	var (
		restore []tuple.Key
		missing []events.Event
	)
	w.Ledger.Read(func(v projection.View) {
		for i, link := range links {
			_, id := tuple.Split(link.Object)
			switch verdict := v.Judge(link); {
			case verdict.Present && !states[i].Present && !gap:
				restore = append(restore, link)
			case verdict.Spoken || (states[i].Present && w.Policy != Adopt) || v.Suspended(link):
			default:
				missing = append(missing, publish.Drift.Link(id))
			}
		}
	})
	if _, err := w.Settler(retry.Once).Settle(ctx, restore); err != nil {
		return err
	}
	return w.publish(ctx, missing)
}

// publish leaves out what no event can say, such as an id that only OpenFGA takes.
func (w *Watch) publish(ctx context.Context, all []events.Event) error {
	r := w.Ledger.Rules()
	return publish.Events(ctx, w.Broker, slices.DeleteFunc(all, func(event events.Event) bool {
		_, err := intake.Vet(r, w.Store.Model(), event)
		if err != nil {
			w.Log.Warn().Err(err).Msg("a direct change cannot be turned into an event")
		}
		return err != nil
	})...)
}
