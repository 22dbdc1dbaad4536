// Package intake decides what a stream message means: its effective time, its facts,
// or why it is rejected. The consumer, replay and dry runs all go through it.
package intake

import (
	"context"
	"slices"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/broker"
	"github.com/tuplesync/tuplesync/internal/fact"
	"github.com/tuplesync/tuplesync/internal/fga"
	"github.com/tuplesync/tuplesync/internal/ledger"
	"github.com/tuplesync/tuplesync/internal/project"
	"github.com/tuplesync/tuplesync/internal/rules"
)

// Item is one message on its way in.
type Item struct {
	broker.Message
	Event events.Event
	// Rejection is nil for an event that is accepted.
	Rejection error
	// Facts is what to merge and settle. A rejected event has only its doubtful revocations.
	Facts []fact.Fact

	malformed  error
	statements []project.Statement
	at         fact.Time
}

// Parse reads a message, as far as that needs neither rules nor a model.
func Parse(namespace events.Namespace, m broker.Message) *Item {
	item := &Item{Message: m}
	item.Event, item.malformed = events.ParseMessage(m.Header, m.Body)
	if item.malformed == nil && m.Subject != namespace.EventSubject(item.Event.Type()) {
		item.malformed = &events.InvalidError{
			Field: "type", Value: item.Event.Type(), Problem: "is not the last token of the subject " + m.Subject,
			Remedy: "publish it on " + namespace.EventSubject(item.Event.Type()),
		}
	}
	item.Rejection = item.malformed
	return item
}

// Intake judges messages for one ledger and one store.
type Intake struct {
	Ledger *ledger.Ledger
	Store  *fga.Store
	// Finished is the stream sequence up to which every event was judged before. Those
	// stay accepted unless their rejection is on record, whatever the model says now.
	Finished uint64
}

// Decide fills in each item's Facts or Rejection, and changes nothing else. An error
// is an outage, and rejects nothing. The clocks that it returns must be merged with the facts.
func (in Intake) Decide(ctx context.Context, items []*Item) (clocks []fact.Fact, err error) {
	var r *rules.Rules
	in.Ledger.Read(func(v project.View) {
		r, clocks = v.Rules, assignTimes(v, items)
	})
	for _, item := range items {
		if item.Facts, item.Rejection = nil, item.malformed; item.Rejection == nil {
			item.statements, item.Rejection = project.Translate(r, item.Event, item.at)
		}
	}
	check := &modelCheck{Intake: in, rules: r}
	for _, item := range items {
		if item.Rejection != nil {
			continue
		}
		if err := check.admit(ctx, item); err != nil {
			return nil, err
		}
	}
	in.Ledger.Read(func(v project.View) {
		for _, item := range items {
			if _, recorded := v.Facts.Get(fact.RejectedKey(item.Fingerprint())); recorded && item.Rejection == nil {
				item.keepRejected()
			}
		}
	})
	return clocks, nil
}

// keepRejected holds to an earlier rejection of this very message, whatever the model says now.
func (item *Item) keepRejected() {
	item.Rejection = &events.InvalidError{Field: "event", Value: item.Event.ID, Problem: "was rejected when it was first read", Remedy: "redrive it"}
	item.Facts = slices.DeleteFunc(item.Facts, func(f fact.Fact) bool { return f.Kind != fact.Grant || f.Level != fact.Removed })
	for i := range item.Facts {
		item.Facts[i].Doubtful = true
	}
}

// RejectionRecord is the fact that keeps a replay from trying this message again. There
// is none for a malformed message, which no change of rules or model could let in.
func (item *Item) RejectionRecord() (fact.Fact, bool) {
	record := fact.Fact{Key: fact.RejectedKey(item.Fingerprint())}
	return record, item.Rejection != nil && item.malformed == nil
}

// Outcome is what became of an item whose facts are merged.
func (item *Item) Outcome(v project.View) events.Outcome {
	if item.Rejection != nil {
		return events.Rejected
	}
	said := false
	for _, f := range item.Facts {
		if f.Kind == fact.Named {
			continue
		}
		if said = true; !v.Outranked(f) {
			return events.Applied
		}
	}
	if said {
		return events.Superseded
	}
	return events.Applied
}

// Receipt answers the item's publisher.
func (item *Item) Receipt(outcome events.Outcome) events.Receipt {
	receipt := events.Receipt{ID: item.Event.ID, Outcome: outcome}
	if item.Rejection != nil {
		receipt.Error = item.Rejection.Error()
	}
	return receipt
}
