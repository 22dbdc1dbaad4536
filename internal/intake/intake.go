package intake

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
)

// Item is one message on its way in.
type Item struct {
	broker.Message
	Event events.Event
	// Rejection is nil for an event that is accepted.
	Rejection error
	// Facts is what to merge and settle. A rejected event has only its doubtful revocations.
	Facts []fact.Fact
	// Redelivered is set where a replica may have judged this very message, and stopped before
	// it answered.
	Redelivered bool
	// OnlyPostponed is set where every earlier delivery is known to have gone unjudged.
	OnlyPostponed bool

	// malformed is the rejection that needs neither rules nor a model.
	malformed error
	// doubt is a rejection that the first release did not make, as in events.Reading.
	doubt  error
	format int
	// uncleared is set on an item that needs a clearance and has none.
	uncleared, awaitsClearance bool
	// withheld has the facts that a clearance would give it.
	withheld []fact.Fact
	// firstTried is when it first came to be decided. A model read since then is new enough for it.
	firstTried time.Time
	// rules are those of the event's arrival.
	rules *rules.Rules
	// lessens is set on a rejected event that would have lowered a role or shortened an expiry.
	lessens bool
	// unsure is set on a rejected event that a replica with a stale model may have accepted.
	unsure     bool
	statements []projection.Statement
	// at is the effective time.
	at fact.Time
}

// Parse reads a message, as far as that needs neither rules nor a model.
func Parse(namespace events.Namespace, m broker.Message) *Item {
	reading, malformed := events.Inspect(m.Header, m.Body)
	item := &Item{
		Message:   m,
		Event:     reading.Event,
		malformed: malformed,
		doubt:     reading.Doubt,
		format:    reading.Format,
	}
	if item.malformed == nil && m.Subject != namespace.EventSubject(item.Event.Type()) {
		item.malformed = &events.InvalidError{
			Field:   "type",
			Value:   item.Event.Type(),
			Problem: "is not the last token of the subject " + m.Subject,
			Remedy:  "publish it on " + namespace.EventSubject(item.Event.Type()),
		}
	}
	item.Rejection = item.malformed
	return item
}

// Copy returns the item as Parse left it, so that the two can be decided apart.
func (item *Item) Copy() *Item {
	return &Item{
		Message:   item.Message,
		Event:     item.Event,
		Rejection: item.malformed,
		malformed: item.malformed,
		doubt:     item.doubt,
		format:    item.format,
	}
}

// Stamp is the event as its facts name it, once it is decided.
func (item *Item) Stamp() fact.Stamp {
	return fact.Stamp{Time: item.at, Source: item.Event.Source, ID: item.Event.ID}
}

// Part is the event's place in a list in parts, and is zero for any other event.
func (item *Item) Part() events.Part {
	switch data := item.Event.Data.(type) {
	case events.TeamMembershipChanged:
		return data.Part
	case events.GrantsSet:
		return data.Part
	}
	return events.Part{}
}

// Intake judges messages for one ledger and one store.
type Intake struct {
	Ledger *ledger.Ledger
	Store  *fga.Store
	// Finished is the stream sequence up to which every event was judged before. Those
	// stay accepted unless their rejection is on record, whatever the model says now.
	Finished uint64
	// Reached is the highest sequence that a ledger which is now lost had merged. Of the events
	// between Finished and that, any may have been accepted, and any may be unjudged.
	Reached uint64
	// Delivered is the sequence up to which a ledger that is now lost may have taken events.
	Delivered uint64
	// Unsent is set for messages that are in no stream, so that no earlier release has seen them.
	Unsent bool
}

// Decide fills in each item's Facts or Rejection, and changes nothing else. An error
// is an outage, and rejects nothing. The clocks that it returns must be merged with the facts.
//
// earlier has the first times of events that are not merged yet, of which an item may be a copy.
func (in Intake) Decide(
	ctx context.Context, items []*Item, earlier ...fact.FirstTime,
) (clocks []fact.Fact, err error) {
	if err := in.markUncleared(items); err != nil {
		return nil, err
	}
	now := time.Now()
	in.Ledger.Read(func(v projection.View) {
		clocks = assignTimes(v, items, earlier)
		for _, item := range items {
			item.firstTried = cmp.Or(item.firstTried, now)
			item.rules = v.RulesAt(fact.At(item.Arrived))
		}
	})
	// The check calls OpenFGA and reads the ledger itself, so it must run outside any Read.
	check := &modelCheck{Intake: in}
	for _, item := range items {
		item.translate(in.mayBeFinished(item))
		if item.Rejection == nil {
			item.Rejection = in.doubtOf(item)
		}
		if item.Rejection != nil {
			continue
		}
		if err := check.admit(ctx, item); err != nil {
			return nil, err
		}
	}
	in.Ledger.Read(func(v projection.View) {
		for _, item := range items {
			item.holdToRecord(v)
			item.holdToFormat(v)
		}
	})
	return clocks, nil
}

func (in Intake) finished(item *Item) bool {
	return item.Sequence > 0 && item.Sequence <= in.Finished
}

func (in Intake) mayBeFinished(item *Item) bool {
	return item.Sequence > 0 && item.Sequence <= max(in.Finished, in.Reached)
}

// translate turns the event into statements, or rejects it under its rules.
//
// A finished event keeps its deletion even if those rules refuse it. Unless its rejection is on
// record, it was accepted under earlier rules, from before the journal began.
func (item *Item) translate(finished bool) {
	item.Facts = nil
	item.statements = nil
	item.lessens = false
	item.unsure = false
	item.Rejection = item.malformed
	if item.malformed != nil {
		return
	}
	item.statements, item.Rejection = projection.Translate(item.rules, item.Event, item.at)
	if item.Rejection == nil || !finished {
		return
	}
	for _, s := range item.statements {
		if s.Kind == fact.Deleted {
			item.Facts = append(item.Facts, s.Fact)
		}
	}
}

// holdToRecord keeps to an earlier rejection of this very message, whatever the model says now.
func (item *Item) holdToRecord(v projection.View) {
	_, recorded := v.Facts.Get(fact.RejectedKey(item.Fingerprint()))
	switch {
	case recorded && item.Rejection == nil:
		item.Rejection = &events.InvalidError{
			Field:   "event",
			Value:   item.Event.ID,
			Problem: "was rejected when it was first read",
			Remedy:  "redrive it",
		}
		item.Facts = item.certainDoubts()
	case recorded:
		item.Facts = slices.DeleteFunc(item.Facts, func(f fact.Fact) bool { return !f.Doubtful })
	}
	item.lessens = item.Rejection != nil && item.givesLess(v)
}

func (item *Item) givesLess(v projection.View) bool {
	return slices.ContainsFunc(item.statements, func(s projection.Statement) bool {
		held, found := v.Facts.Get(s.Key)
		demotes := found && s.Kind == fact.Role && held.Level > s.Level
		return demotes || shortens(v, s.Fact)
	})
}

// certainDoubts returns the doubtful removal of a rejected event that names only one subject,
// which must then have been the reason. Among several subjects, only the model of that time could
// tell which it was.
func (item *Item) certainDoubts() []fact.Fact {
	named := slices.DeleteFunc(slices.Clone(item.statements), func(s projection.Statement) bool {
		return s.Subject == ""
	})
	if len(named) != 1 || named[0].Level != fact.Removed {
		return nil
	}
	return []fact.Fact{doubted(named[0].Fact)}
}

// UncertainDoubts returns those of a rejected item's facts that a rebuilt ledger could not work
// out from its event.
func (item *Item) UncertainDoubts() []fact.Fact {
	if item.Rejection == nil || len(item.certainDoubts()) > 0 {
		return nil
	}
	return item.Facts
}

func doubted(removal fact.Fact) fact.Fact {
	removal.Doubtful = true
	removal.Lists = ""
	return removal
}

// RejectionRecord is the fact that keeps a replay from trying this message again. There
// is none for a malformed message, which no change of rules or model could let in.
func (item *Item) RejectionRecord() (fact.Fact, bool) {
	if item.Rejection == nil || item.malformed != nil {
		return fact.Fact{}, false
	}
	return fact.Fact{Key: fact.RejectedKey(item.Fingerprint())}, true
}

// Outcome is what became of an item whose facts are merged.
func (item *Item) Outcome(v projection.View) events.Outcome {
	if item.Rejection != nil {
		return events.Rejected
	}
	outcome := events.Applied
	for _, f := range item.Facts {
		// That a datasource was named is a side effect, and not what the event said.
		if f.Kind == fact.Named {
			continue
		}
		if !v.Outranked(f) {
			return events.Applied
		}
		outcome = events.Superseded
	}
	return outcome
}

// Receipt answers the item's publisher.
func (item *Item) Receipt(outcome events.Outcome) events.Receipt {
	receipt := events.Receipt{ID: item.Event.ID, Outcome: outcome}
	if item.Rejection != nil {
		receipt.Error = item.Rejection.Error()
	}
	return receipt
}
