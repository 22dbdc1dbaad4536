package explain

import (
	"context"
	"slices"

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
	// Unnamed counts what is left out of the lists, where the messages have events.HeaderDiscreet.
	Unnamed  Unnamed          `json:"unnamed,omitzero"`
	Receipts []events.Receipt `json:"receipts"`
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
}

// rehearsal is some events on a copy of the ledger.
type rehearsal struct {
	DryRun
	items []*intake.Item
	// checks has nil for an event that takes no access.
	checks  []*warn.Check
	facts   []fact.Fact
	overlay *fact.Index
}

// Preview takes messages through the worker's own steps on a copy of the ledger, and
// compares the result with the store. It changes nothing.
func (d DryRun) Preview(ctx context.Context, messages []*nats.Msg) (Impact, error) {
	var clock publish.Clock
	h := &rehearsal{DryRun: d}
	for _, m := range messages {
		arrived := broker.Message{Subject: m.Subject, Header: m.Header, Body: m.Data, Arrived: clock.Next()}
		h.items = append(h.items, intake.Parse(d.Namespace, arrived))
	}
	if _, err := (intake.Intake{Ledger: d.Ledger, Store: d.Store}).Decide(ctx, h.items); err != nil {
		return Impact{}, err
	}
	unknown := h.merge()
	impact, err := h.compare(ctx)
	if err != nil {
		return Impact{}, err
	}
	for i, item := range h.items {
		var receipt events.Receipt
		h.after(func(v projection.View) { receipt = item.Receipt(item.Outcome(v)) })
		if h.checks[i] != nil {
			if receipt.Warnings, err = h.warnings(ctx, h.checks[i], unknown[i]); err != nil {
				return Impact{}, err
			}
		}
		impact.Receipts = append(impact.Receipts, receipt)
	}
	return impact, nil
}

// after shows the ledger with the events that are merged so far.
func (h *rehearsal) after(read func(projection.View)) {
	h.Ledger.Read(func(v projection.View) {
		v.Facts = h.overlay
		read(v)
	})
}

// merge takes the events one by one, and returns for each the tuples that its check must look at.
func (h *rehearsal) merge() (unknown [][]tuple.Key) {
	h.Ledger.Read(func(v projection.View) { h.overlay = v.Facts.Overlay() })
	h.checks, unknown = make([]*warn.Check, len(h.items)), make([][]tuple.Key, len(h.items))
	for i, item := range h.items {
		h.facts = append(h.facts, item.Facts...)
		h.after(func(v projection.View) {
			prior := v.Before(item.Facts)
			for _, f := range item.Facts {
				v.Facts.Merge(f)
			}
			if item.Rejection == nil {
				h.checks[i] = warn.Begin(v, warn.EventOf(item), prior)
			}
			if check := h.checks[i]; check != nil {
				unknown[i] = check.Unknown(v)
				check.Review(v, func(fact.Stamp) bool { return false })
			}
		})
	}
	return unknown
}

func (h *rehearsal) compare(ctx context.Context) (impact Impact, err error) {
	search := affected.Search{Store: h.Store, Retry: h.Retry, View: h.after}
	keys, err := search.Tuples(ctx, h.facts)
	if err != nil {
		return impact, err
	}
	slices.SortFunc(keys, tuple.Compare)
	keys = slices.Compact(keys)
	states, err := h.Store.States(ctx, h.Retry, keys)
	if err != nil {
		return impact, err
	}
	h.after(func(v projection.View) {
		for i, key := range keys {
			switch settled := v.Judge(key).Settled(key, states[i], h.Store.Model()); {
			case settled == states[i]:
			case !settled.Present:
				impact.Remove = append(impact.Remove, key)
			default:
				impact.Add = append(impact.Add, key)
			}
		}
		if slices.ContainsFunc(h.items, func(item *intake.Item) bool { return warn.IsDiscreet(item.Header) }) {
			impact.keepOnly(warn.Named(v, h.facts))
		}
	})
	h.Ledger.Read(func(v projection.View) {
		impact.Returns = slices.DeleteFunc(slices.Clone(impact.Add), func(key tuple.Key) bool { return !v.TakenAway(key) })
	})
	return impact, nil
}

func (i *Impact) keepOnly(named map[tuple.Key]bool) {
	unnamed := func(key tuple.Key) bool { return !named[key] }
	adds, removes := len(i.Add), len(i.Remove)
	i.Add, i.Remove = slices.DeleteFunc(i.Add, unnamed), slices.DeleteFunc(i.Remove, unnamed)
	i.Unnamed = Unnamed{Add: adds - len(i.Add), Remove: removes - len(i.Remove)}
}

func (h *rehearsal) warnings(ctx context.Context, check *warn.Check, unknown []tuple.Key) (events.Warnings, error) {
	err := h.Retry.Do(ctx, "read OpenFGA", func(ctx context.Context) error {
		if err := check.Look(ctx, h.Store, unknown); err != nil {
			return err
		}
		if err := check.LookForSweeps(ctx, h.Store, h.after); err != nil {
			return err
		}
		return check.Ask(ctx, h.Store, h.after)
	})
	return check.Warnings(), err
}
