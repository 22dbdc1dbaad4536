package drift

import (
	"context"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/publish"
	"github.com/tuplesync/tuplesync/internal/intake"
)

// healLinks gives a link to each datasource that was granted directly and has none.
// Under adopt, a link that someone else wrote is taken into the ledger the same way.
func (w *Watch) healLinks(ctx context.Context, changes []direct) error {
	applied := w.Ledger.Rules()
	hasGap := w.Ledger.Header().Gap != ""
	links := neededLinks(applied, w.Policy, hasGap, changes)
	states, err := w.Store.States(ctx, readPolicy, links)
	if err != nil {
		return err
	}
	var (
		restore   []tuple.Key
		creations []events.Event
	)
	w.Ledger.Read(func(v projection.View) {
		for i, link := range links {
			verdict := v.Judge(link)
			stored := states[i].Present
			staysForeign := stored && w.Policy != Adopt
			switch {
			case verdict.Present && !stored && !hasGap:
				restore = append(restore, link)
			case !verdict.Spoken && !staysForeign && !v.Suspended(link):
				_, id := tuple.Split(link.Object)
				creations = append(creations, publish.Drift.Link(id))
			}
		}
	})
	if _, err := w.Settler(retry.Once).Settle(ctx, restore); err != nil {
		return err
	}
	return w.publish(ctx, creations)
}

// neededLinks returns each link that some direct writes call for, once.
func neededLinks(r *rules.Rules, policy Policy, hasGap bool, changes []direct) (links []tuple.Key) {
	if !r.Datasource.HasLink() {
		return nil
	}
	seen := map[tuple.Key]bool{}
	for _, change := range changes {
		// With history missing, the datasource may have been deleted by a lost event.
		if !change.Present || (hasGap && !change.certain) {
			continue
		}
		_, id := tuple.Split(change.Object)
		link := r.Datasource.LinkOf(id)
		adoptsLink := policy == Adopt && change.Key == link
		needed := r.Datasource.ImpliesLink(change.Object) || adoptsLink
		if needed && !seen[link] && !link.TooLong() {
			seen[link] = true
			links = append(links, link)
		}
	}
	return links
}

// publish leaves out what no event can say, such as an id that only OpenFGA takes.
func (w *Watch) publish(ctx context.Context, all []events.Event) error {
	applied := w.Ledger.Rules()
	var valid []events.Event
	for _, event := range all {
		if _, err := intake.Vet(applied, w.Store.Model(), event); err != nil {
			w.Log.Warn().Err(err).Msg("a direct change cannot be turned into an event")
			continue
		}
		valid = append(valid, event)
	}
	return publish.Events(ctx, w.Broker, valid...)
}
