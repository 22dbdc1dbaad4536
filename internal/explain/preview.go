package explain

import (
	"context"
	"slices"

	"github.com/nats-io/nats.go"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/broker"
	"github.com/tuplesync/tuplesync/internal/fact"
	"github.com/tuplesync/tuplesync/internal/intake"
	"github.com/tuplesync/tuplesync/internal/project"
	"github.com/tuplesync/tuplesync/internal/publish"
	"github.com/tuplesync/tuplesync/internal/tuple"
	"github.com/tuplesync/tuplesync/reconcile"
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

// Preview takes messages through the worker's own steps on a copy of the ledger, and
// compares the result with the store. It changes nothing.
func Preview(ctx context.Context, r reconcile.Reconciler, messages []*nats.Msg) (Impact, error) {
	var clock publish.Clock
	items := make([]*intake.Item, len(messages))
	for i, m := range messages {
		items[i] = intake.Parse(r.Broker.Namespace, broker.Message{Subject: m.Subject, Header: m.Header, Body: m.Data, Arrived: clock.Next()})
	}
	if _, err := (intake.Intake{Ledger: r.Ledger, Store: r.Store}).Decide(ctx, items); err != nil {
		return Impact{}, err
	}

	var (
		facts   []fact.Fact
		overlay *fact.Index
	)
	for _, item := range items {
		facts = append(facts, item.Facts...)
	}
	r.Ledger.Read(func(v project.View) { overlay = v.With(facts).Facts })
	after := func(read func(project.View)) {
		r.Ledger.Read(func(v project.View) {
			v.Facts = overlay
			read(v)
		})
	}

	keys, err := r.Affected(ctx, facts, after)
	if err != nil {
		return Impact{}, err
	}
	slices.SortFunc(keys, tuple.Compare)
	keys = slices.Compact(keys)
	states, err := r.States(ctx, keys)
	if err != nil {
		return Impact{}, err
	}

	var impact Impact
	after(func(v project.View) {
		for i, key := range keys {
			switch settled := v.Judge(key).Settled(key, states[i], r.Store.Model()); {
			case settled == states[i]:
			case !settled.Present:
				impact.Remove = append(impact.Remove, key)
			default:
				impact.Add = append(impact.Add, key)
			}
		}
		for _, item := range items {
			impact.Receipts = append(impact.Receipts, item.Receipt(item.Outcome(v)))
		}
	})
	return impact, nil
}
