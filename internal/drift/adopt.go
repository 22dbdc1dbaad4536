package drift

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"time"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/intake"
	"github.com/tuplesync/tuplesync/internal/project"
	"github.com/tuplesync/tuplesync/internal/publish"
	"github.com/tuplesync/tuplesync/internal/rules"
	"github.com/tuplesync/tuplesync/internal/tuple"
)

const source = "tuplesync-drift"

// Beginning is before every real event, so a fact with this time never undoes one.
var Beginning = time.Unix(0, 0).UTC()

// StableID names an event by what it says, so that two replicas, or two runs, make the same one.
func StableID(prefix string, parts ...any) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%#v", parts))
	return prefix + "-" + hex.EncodeToString(sum[:10])
}

// Adoption returns the event that takes a change into the ledger.
func Adoption(change tuple.Change, at time.Time) events.Event {
	data := events.TupleAdopted{User: change.User, Relation: change.Relation, Object: change.Object, Action: events.ActionRevoke}
	if change.Present {
		data.Action, data.Condition = events.ActionGrant, change.Condition.Decode()
	}
	id := StableID("adopted", change.String(), change.Present, string(change.Condition), at.UnixNano())
	return events.Event{ID: id, Source: source, Time: at, Data: data}
}

// LinkEvent returns the event that gives a datasource its link.
func LinkEvent(id string) events.Event {
	return events.Event{ID: StableID("link", id), Source: source, Time: Beginning, Data: events.DatasourceCreated{DatasourceID: id}}
}

// healLinks gives a link to each datasource that was granted directly and has none.
// Under adopt, a link that someone else wrote is taken into the ledger the same way.
func (w *Watch) healLinks(ctx context.Context, changes []direct) error {
	var (
		links []tuple.Key
		r     *rules.Rules
	)
	w.Ledger.Read(func(v project.View) { r = v.Rules })
	seen := map[tuple.Key]bool{}
	for _, change := range changes {
		_, id := tuple.Split(change.Object)
		link := r.Datasource.Link.Fill(id, id)
		needed := r.Datasource.Announces(change.Object) || (w.Policy == Adopt && change.Key == link)
		if needed && change.Present && r.Datasource.HasLink() && !seen[link] && !link.TooLong() {
			links, seen[link] = append(links, link), true
		}
	}
	states, err := w.States(ctx, links)
	if err != nil {
		return err
	}
	var (
		restore  []tuple.Key
		announce []events.Event
	)
	w.Ledger.Read(func(v project.View) {
		for i, link := range links {
			_, id := tuple.Split(link.Object)
			switch verdict := v.Judge(link); {
			case verdict.Present && !states[i].Present:
				restore = append(restore, link)
			case verdict.Spoken || (states[i].Present && w.Policy != Adopt) || v.Suspended(link):
			default:
				announce = append(announce, LinkEvent(id))
			}
		}
	})
	if _, err := w.Settle(ctx, restore); err != nil {
		return err
	}
	return w.publish(ctx, announce)
}

// publish leaves out what no event can say, such as an id that only OpenFGA takes.
func (w *Watch) publish(ctx context.Context, all []events.Event) error {
	var r *rules.Rules
	w.Ledger.Read(func(v project.View) { r = v.Rules })
	return publish.Events(ctx, w.Broker, slices.DeleteFunc(all, func(event events.Event) bool {
		_, err := intake.Vet(r, w.Store.Model(), event)
		if err != nil {
			w.Log.Warn().Err(err).Msg("a direct change cannot be turned into an event")
		}
		return err != nil
	})...)
}
