package resync

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/apply/affected"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/upkeep/drift"
)

// Plan is the events that bring the ledger back, and what they would do to the store.
type Plan struct {
	Events []events.Event `json:"-"`
	Add    []tuple.Key    `json:"add"`
	Remove []tuple.Key    `json:"remove"`
	// Returns has those of Add that were taken away before.
	Returns []Return `json:"returns"`
	// Unblocks has those of Remove that the model only subtracts, so that their going gives access.
	Unblocks []tuple.Key `json:"unblocks"`
	// Extended has the tuples that stay, and expire later or never.
	Extended []tuple.Key `json:"extended"`
	Left     []Note      `json:"left"`
	// Suspicion is why the database may be the wrong one, or not whole. It is "" if nothing is.
	Suspicion string `json:"suspicion,omitempty"`
}

// Return is a tuple that comes back, with the event that took it away, where that is still known.
type Return struct {
	tuple.Key
	EventID string    `json:"event_id,omitempty"`
	Source  string    `json:"source,omitempty"`
	Time    time.Time `json:"time,omitzero"`
}

// Plan compares a database with the ledger, and changes nothing.
func (r Resync) Plan(ctx context.Context, truth *Truth) (Plan, error) {
	said, deletions, err := r.deletions(ctx, truth)
	if err != nil {
		return Plan{}, err
	}
	d := &difference{Resync: r, truth: truth}
	r.Ledger.Read(func(v projection.View) {
		d.held = v
		// What the deletions end needs no revoke.
		d.view = v.With(deletions)
		d.compare()
		said = append(said, d.say()...)
	})
	slices.SortFunc(d.extended, tuple.Compare)
	plan := Plan{Extended: d.extended, Left: slices.Concat(truth.notes, d.notes)}
	var stated []fact.Fact
	for _, data := range said {
		facts, err := r.vetChange(data, d.changes)
		if err != nil {
			plan.Left = append(plan.Left, Note{What: describe(data), Reason: err.Error()})
			continue
		}
		plan.Events = append(plan.Events, r.event(data))
		stated = append(stated, facts...)
	}
	if err := r.compareStore(ctx, &plan, stated); err != nil {
		return Plan{}, err
	}
	slices.SortFunc(plan.Left, func(a, b Note) int {
		return cmp.Or(cmp.Compare(a.What, b.What), cmp.Compare(a.Reason, b.Reason))
	})
	plan.Left = slices.Compact(plan.Left)
	plan.Suspicion = suspicion(len(plan.Remove), d.covered, d.shared)
	return plan, nil
}

// vetChange is vet, and also refuses a grant that the present rules read as another. That happens
// where a relation or a bare team of earlier rules has since become an alias.
func (r Resync) vetChange(data events.Data, changes map[fact.Key]fact.Fact) ([]fact.Fact, error) {
	facts, err := r.vet(data)
	for _, f := range facts {
		if _, meant := changes[f.Key]; f.Kind == fact.Grant && !meant {
			return nil, fmt.Errorf("no event can say it, since the rules read it as %s %s",
				f.Subject, f.Relation)
		}
	}
	return facts, err
}

func describe(data events.Data) string {
	switch data := data.(type) {
	case events.GrantChanged:
		return data.Subject + " " + data.Relation + " " + data.Resource
	case events.TeamMembershipChanged:
		return "the members of " + data.Team
	case events.DatasourceCreated:
		return fact.Datasource(data.DatasourceID)
	}
	return data.EventType()
}

func suspicion(removed, covered, shared int) string {
	switch {
	case removed > 0 && shared == 0:
		return "the ledger has never had anything that the database says, so it may be another's"
	case drift.IsMassDelete(removed, covered):
		return fmt.Sprintf("the plan removes %d tuples, which is much of what the database "+
			"vouches for, so it may not be whole", removed)
	}
	return ""
}

// after returns a view of the ledger with some facts merged.
func (r Resync) after(facts []fact.Fact) func(func(projection.View)) {
	var overlay *fact.Index
	r.Ledger.Read(func(v projection.View) { overlay = v.With(facts).Facts })
	return func(read func(projection.View)) {
		r.Ledger.Read(func(v projection.View) {
			v.Facts = overlay
			read(v)
		})
	}
}

func (r Resync) search(view func(func(projection.View))) affected.Search {
	return affected.Search{Store: r.Store, Retry: r.Retry, View: view}
}

// compareStore fills in the tuples that some facts would change.
func (r Resync) compareStore(ctx context.Context, plan *Plan, facts []fact.Fact) error {
	after := r.after(facts)
	keys, err := r.search(after).Tuples(ctx, facts)
	if err != nil {
		return err
	}
	slices.SortFunc(keys, tuple.Compare)
	keys = slices.Compact(keys)
	states, err := r.Store.States(ctx, r.Retry, keys)
	if err != nil {
		return err
	}
	live := r.Store.Model()
	after(func(v projection.View) {
		for i, key := range keys {
			switch settled := v.Judge(key).Settled(key, states[i], live); {
			case settled == states[i]:
			case settled.Present:
				plan.Add = append(plan.Add, key)
			default:
				plan.Remove = append(plan.Remove, key)
				if live.OnlySubtracts(tuple.Type(key.Object), key.Relation) {
					plan.Unblocks = append(plan.Unblocks, key)
				}
			}
		}
	})
	r.Ledger.Read(func(v projection.View) {
		for _, key := range plan.Add {
			if back, wasTaken := returnOf(v, key); wasTaken {
				plan.Returns = append(plan.Returns, back)
			}
		}
	})
	return nil
}

// returnOf reports whether a removal, an expiry, an archiving or a suspension keeps a tuple out.
func returnOf(v projection.View, key tuple.Key) (Return, bool) {
	verdict := v.Judge(key)
	removal, removed := v.Took(key)
	cause := verdict.Cause
	switch {
	case removed && removal.By.Time >= cause.Time:
		cause = removal.By.Stamp
	case verdict.Present || verdict.Precaution || !verdict.Spoken:
		return Return{}, false
	}
	back := Return{Key: key, EventID: cause.ID, Source: cause.Source}
	if cause.ID != "" {
		back.Time = cause.Time.UTC()
	}
	return back, true
}
