package intake

import (
	"slices"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
)

// ParseUntimed is Parse for a message that needs its Clock, and returns nil for any other. Most
// messages state a usable time, and then nothing else of them is parsed.
func ParseUntimed(namespace events.Namespace, m broker.Message) *Item {
	var envelope struct {
		Time time.Time `json:"time"`
	}
	if json.Unmarshal(m.Body, &envelope) == nil && usable(envelope.Time, m) {
		return nil
	}
	item := Parse(namespace, m)
	if _, needed := item.Clock(); !needed {
		return nil
	}
	return item
}

// usable reports whether an event states a time, and one that is not after its arrival.
func usable(stated time.Time, m broker.Message) bool {
	return !stated.IsZero() && !stated.After(m.FirstArrival())
}

// Clock returns the item's time of arrival, if it states no time that can be used.
// It reads only what Parse set, so it is safe beside a Decide.
func (item *Item) Clock() (_ fact.FirstTime, needed bool) {
	if item.malformed != nil || usable(item.Event.Time, item.Message) {
		return fact.FirstTime{}, false
	}
	first := item.ClockName()
	first.Time = fact.At(item.FirstArrival())
	return first, true
}

// ClockName is what the first times of the item, and of its list, are kept under.
func (item *Item) ClockName() fact.FirstTime {
	event := item.Event
	return fact.FirstTime{
		Source: event.Source,
		ID:     event.ID,
		Type:   event.Type(),
		List:   projection.ListID(event),
	}
}

// Remember returns the facts that keep some first times, and an index of the ledger with those
// facts laid over it.
func Remember(v projection.View, firsts []fact.FirstTime) (clocks []fact.Fact, with *fact.Index) {
	if len(firsts) == 0 {
		return nil, v.Facts
	}
	with = v.Facts.Overlay()
	for _, first := range firsts {
		for _, clock := range with.Remember(first) {
			with.Merge(clock)
			clocks = append(clocks, clock)
		}
	}
	return clocks, with
}

// assignTimes gives each event the earliest time that any copy of it had, or any part of its list.
// It returns the facts that keep the first times of untimed events.
func assignTimes(v projection.View, items []*Item, earlier []fact.FirstTime) []fact.Fact {
	firsts := slices.Clone(earlier)
	for _, item := range items {
		item.at = fact.At(item.Event.Time)
		if first, needed := item.Clock(); needed {
			item.at = first.Time
			if !item.uncleared {
				firsts = append(firsts, first)
			}
		}
	}
	clocks, known := Remember(v, firsts)
	for _, item := range items {
		first, found := known.Earliest(item.ClockName())
		if found {
			item.at = min(item.at, first)
		}
	}
	return clocks
}
