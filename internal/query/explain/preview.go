package explain

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/apply/affected"
	"github.com/tuplesync/tuplesync/internal/apply/warn"
	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
	"github.com/tuplesync/tuplesync/internal/edge/publish"
	"github.com/tuplesync/tuplesync/internal/intake"
)

// Impact is what some events would do.
type Impact struct {
	Add    []tuple.Key `json:"add"`
	Remove []tuple.Key `json:"remove"`
	// Returns has those of Add that an earlier event took away.
	Returns []tuple.Key `json:"returns"`
	// Unnamed counts what is left out of the lists, if a message has events.HeaderDiscreet.
	Unnamed  Unnamed          `json:"unnamed,omitzero"`
	Receipts []events.Receipt `json:"receipts"`
	// Kept has who keeps, by another path, access that the events take. KeptIncomplete says why
	// there may be more. Both are empty if a message has events.HeaderDiscreet.
	Kept           []Kept `json:"kept,omitempty"`
	KeptIncomplete string `json:"kept_incomplete,omitempty"`
}

// Unnamed counts the changes to tuples that the events do not name.
type Unnamed struct {
	Add    int `json:"add"`
	Remove int `json:"remove"`
}

// DryRun shows what events would do to one store.
type DryRun struct {
	Ledger    *ledger.Ledger
	Store     *fga.Store
	Namespace events.Namespace
	Retry     retry.Policy
	// KeptTime bounds the search for who keeps access. The default suits a route.
	KeptTime time.Duration
}

// rehearsal is some events on a copy of the ledger.
type rehearsal struct {
	DryRun
	items []*intake.Item
	// checks and unknown have an entry for each item. A check is nil for an event that takes no
	// access. unknown has the tuples that the check must look up in the store.
	checks  []*warn.Check
	unknown [][]tuple.Key
	// facts has those of every item, and overlay is the ledger's index with them merged.
	facts   []fact.Fact
	overlay *fact.Index
	// changes is what they would do to the store.
	changes []tuple.Change
}

// Preview takes messages through the worker's own steps on a copy of the ledger, and
// compares the result with the store. It changes nothing.
func (d DryRun) Preview(ctx context.Context, messages []*nats.Msg) (Impact, error) {
	d.Ledger.Follow(d.Store.Model)
	r := &rehearsal{DryRun: d, items: d.parse(messages)}
	in := intake.Intake{Ledger: d.Ledger, Store: d.Store, Unsent: true}
	if _, err := in.Decide(ctx, r.items); err != nil {
		return Impact{}, err
	}
	r.merge()
	impact, err := r.compare(ctx)
	if err != nil {
		return Impact{}, err
	}
	for i, item := range r.items {
		var receipt events.Receipt
		r.after(func(v projection.View) { receipt = item.Receipt(item.Outcome(v)) })
		if r.checks[i] != nil {
			r.addOtherParts(i)
			receipt.Warnings, err = r.warnings(ctx, r.checks[i], r.unknown[i])
			if err != nil {
				return Impact{}, err
			}
		}
		impact.Receipts = append(impact.Receipts, receipt)
	}
	if !slices.ContainsFunc(r.items, isDiscreet) {
		impact.Kept, impact.KeptIncomplete = r.findKept(ctx)
	}
	return impact, nil
}

// parse reads messages as if they arrived now, one after another.
func (d DryRun) parse(messages []*nats.Msg) (items []*intake.Item) {
	var clock publish.Clock
	for _, m := range messages {
		arrived := broker.Message{
			Subject: m.Subject,
			Header:  m.Header,
			Body:    m.Data,
			Arrived: clock.Next(),
		}
		items = append(items, intake.Parse(d.Namespace, arrived))
	}
	return items
}

// after shows the ledger with the events that are merged so far.
func (r *rehearsal) after(read func(projection.View)) {
	r.Ledger.Read(func(v projection.View) {
		v.Facts = r.overlay
		read(v)
	})
}

// merge takes the events one by one, so that each one's check sees only those before it.
func (r *rehearsal) merge() {
	r.Ledger.Read(func(v projection.View) { r.overlay = v.Facts.Overlay() })
	r.checks = make([]*warn.Check, len(r.items))
	r.unknown = make([][]tuple.Key, len(r.items))
	for i, item := range r.items {
		r.facts = append(r.facts, item.Facts...)
		r.after(func(v projection.View) {
			prior := v.Before(item.Facts)
			for _, f := range item.Facts {
				v.Facts.Merge(f)
			}
			if item.Rejection == nil {
				r.checks[i] = warn.Begin(v, warn.EventOf(item), prior)
			}
			if check := r.checks[i]; check != nil {
				r.unknown[i] = check.Unknown(v)
				part, isPart := warn.PartsFact(item.Facts)
				check.Finishes = isPart && prior.Finishes(part)
				check.Review(v, func(fact.Stamp) bool { return false })
			}
		})
	}
}

func (r *rehearsal) compare(ctx context.Context) (impact Impact, err error) {
	search := affected.Search{Store: r.Store, Retry: r.Retry, View: r.after}
	keys, err := search.Tuples(ctx, r.facts)
	if err != nil {
		return impact, err
	}
	slices.SortFunc(keys, tuple.Compare)
	keys = slices.Compact(keys)
	states, err := r.Store.States(ctx, r.Retry, keys)
	if err != nil {
		return impact, err
	}
	r.after(func(v projection.View) {
		for i, key := range keys {
			settled := v.Judge(key).Settled(key, states[i], r.Store.Model())
			if settled == states[i] {
				continue
			}
			r.changes = append(r.changes, tuple.Change{Key: key, State: settled})
			if settled.Present {
				impact.Add = append(impact.Add, key)
			} else {
				impact.Remove = append(impact.Remove, key)
			}
		}
		if slices.ContainsFunc(r.items, isDiscreet) {
			impact.keepOnly(warn.Named(v, r.facts))
		}
	})
	// This asks the ledger as it is, without the events.
	r.Ledger.Read(func(v projection.View) {
		neverTaken := func(key tuple.Key) bool { return !v.TakenAway(key) }
		impact.Returns = slices.DeleteFunc(slices.Clone(impact.Add), neverTaken)
	})
	return impact, nil
}

func isDiscreet(item *intake.Item) bool { return warn.IsDiscreet(item.Header) }

// keepOnly takes the tuples that are not named out of the lists, and counts them.
func (i *Impact) keepOnly(named map[tuple.Key]bool) {
	unnamed := func(key tuple.Key) bool { return !named[key] }
	adds, removes := len(i.Add), len(i.Remove)
	i.Add = slices.DeleteFunc(i.Add, unnamed)
	i.Remove = slices.DeleteFunc(i.Remove, unnamed)
	i.Unnamed = Unnamed{Add: adds - len(i.Add), Remove: removes - len(i.Remove)}
}

// addOtherParts gives the check of a list's last part what it needs of the others. Of a part that
// is in the stream already, only the counts are known.
func (r *rehearsal) addOtherParts(last int) {
	check := r.checks[last]
	if !check.Finishes {
		return
	}
	list, _ := warn.PartsFact(check.Facts)
	total := r.items[last].Part().Count
	counts, given := map[int]warn.Counts{}, map[int]bool{}
	notes := warn.NotesOf(list)
	for number := 1; number <= total; number++ {
		if note, _ := notes.Get(r.Ledger, number); note.Counted {
			counts[number] = note.Counts
		}
	}
	var entries []fact.Fact
	for i, item := range r.items[:last+1] {
		if part, _ := warn.PartsFact(item.Facts); part.Key != list.Key {
			continue
		}
		number := item.Part().Number
		given[number] = true
		entries = append(entries, item.Facts...)
		if _, counted := counts[number]; !counted {
			counts[number] = r.checks[i].CountListed()
		}
	}
	if len(counts) == total {
		check.CountParts(slices.Collect(maps.Values(counts)))
	}
	if len(given) == total {
		check.Entries(entries)
	}
}

func (r *rehearsal) warnings(
	ctx context.Context, check *warn.Check, unknown []tuple.Key,
) (events.Warnings, error) {
	err := r.Retry.Do(ctx, "read OpenFGA", func(ctx context.Context) error {
		if err := check.Look(ctx, r.Store, unknown); err != nil {
			return err
		}
		if err := check.LookForSweeps(ctx, r.Store, r.after); err != nil {
			return err
		}
		return check.Ask(ctx, r.Store, r.after)
	})
	r.after(check.ConfirmForeign)
	return check.Warnings(), err
}
