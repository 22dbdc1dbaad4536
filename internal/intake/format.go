package intake

import (
	"slices"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
)

// Format is the first format of the ledger whose workers read the message.
func (item *Item) Format() int { return item.format }

// NeedsClearance reports whether a worker of an earlier format would reject the message as
// malformed. That leaves no record once the dead letter is dropped, so the message counts only
// under a ledger.Clearance. It reads only what Parse set.
func (item *Item) NeedsClearance() bool {
	return item.malformed == nil && item.format > ledger.FirstFormat
}

// AwaitsClearance reports whether a decided item would have facts, if it had a clearance.
func (item *Item) AwaitsClearance() bool { return item.awaitsClearance }

// Withheld returns the facts of an item that awaits a clearance. They must not be merged.
func (item *Item) Withheld() []fact.Fact { return item.withheld }

// WaitingClock is Clock for an item whose judgement is put off. A removal that has no clearance
// keeps no time yet: it may never count, and a copy of it is safer with its own.
func (item *Item) WaitingClock() (_ fact.FirstTime, needed bool) {
	if item.uncleared && item.OnlyRemoves() {
		return fact.FirstTime{}, false
	}
	return item.Clock()
}

// Uncleared returns the items that need a clearance and have none.
func (in Intake) Uncleared(items []*Item) ([]*Item, error) {
	var uncleared []*Item
	for _, item := range items {
		if item.NeedsClearance() {
			uncleared = append(uncleared, item)
		}
	}
	if len(uncleared) == 0 {
		return nil, nil
	}
	named := map[string]bool{}
	for clearance, err := range in.Ledger.Clearances() {
		if err != nil {
			return nil, err
		}
		for _, fingerprint := range clearance.Messages {
			named[fingerprint] = true
		}
		if clearance.IsOpen() {
			uncleared = slices.DeleteFunc(uncleared, openTo(clearance))
		}
		if len(uncleared) == 0 {
			return nil, nil
		}
	}
	isNamed := func(item *Item) bool { return named[item.Fingerprint()] }
	return slices.DeleteFunc(uncleared, isNamed), nil
}

func openTo(c ledger.Clearance) func(*Item) bool {
	return func(item *Item) bool {
		isLater := item.Sequence > c.After || item.Arrived.After(c.Since)
		return isLater && item.format <= c.Format
	}
}

func (in Intake) markUncleared(items []*Item) error {
	if in.Unsent {
		return nil
	}
	uncleared, err := in.Uncleared(items)
	for _, item := range items {
		item.uncleared = false
	}
	for _, item := range uncleared {
		item.uncleared = true
	}
	return err
}

// holdToFormat leaves of an item without a clearance what an earlier worker would have: nothing.
func (item *Item) holdToFormat(v projection.View) {
	item.awaitsClearance, item.withheld = false, nil
	if !item.uncleared {
		return
	}
	_, recorded := v.Facts.Get(fact.RejectedKey(item.Fingerprint()))
	item.awaitsClearance = !recorded && (item.Rejection == nil || len(item.Facts) > 0)
	if item.awaitsClearance {
		item.withheld = item.Facts
	}
	item.Facts = nil
	if item.Rejection == nil {
		item.Rejection = &events.InvalidError{
			Field:   "event",
			Value:   item.Event.ID,
			Problem: "is in a form that an earlier release may have rejected it for",
			Remedy:  "redrive it",
		}
	}
}
