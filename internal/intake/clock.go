package intake

import (
	"time"

	"github.com/go-json-experiment/json"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/broker"
	"github.com/tuplesync/tuplesync/internal/fact"
	"github.com/tuplesync/tuplesync/internal/project"
)

// ClockOf is Clock for a message that nothing else is needed of. Most state a usable time, and are not parsed further.
func ClockOf(namespace events.Namespace, m broker.Message) (_ fact.Fact, needed bool) {
	var envelope struct {
		Time time.Time `json:"time"`
	}
	if json.Unmarshal(m.Body, &envelope) == nil && usable(envelope.Time, m) {
		return fact.Fact{}, false
	}
	return Parse(namespace, m).Clock()
}

func usable(stated time.Time, m broker.Message) bool {
	return !stated.IsZero() && !stated.After(m.FirstArrival())
}

// Clock returns the fact that keeps the item's effective time, if it states none that can be used.
// It reads only what Parse set, so it is safe beside a Decide.
func (item *Item) Clock() (_ fact.Fact, needed bool) {
	if item.malformed != nil || usable(item.Event.Time, item.Message) {
		return fact.Fact{}, false
	}
	return fact.Fact{Key: fact.ClockKey(item.Event.Source, item.Event.ID), Stamp: fact.Stamp{Time: fact.At(item.FirstArrival())}}, true
}

// assignTimes gives each event the earliest time that any copy of it had.
func assignTimes(v project.View, items []*Item) []fact.Fact {
	var clocks []fact.Fact
	earliest := map[fact.Key]fact.Time{}
	for _, item := range items {
		clock, needed := item.Clock()
		if item.at = fact.At(item.Event.Time); !needed {
			continue
		}
		item.at = clock.Time
		if first, seen := earliest[clock.Key]; !seen || item.at < first {
			earliest[clock.Key], clocks = item.at, append(clocks, clock)
		}
	}
	for _, item := range items {
		key := fact.ClockKey(item.Event.Source, item.Event.ID)
		if first, seen := earliest[key]; seen {
			item.at = min(item.at, first)
		}
		if clock, kept := v.Facts.Get(key); kept {
			item.at = min(item.at, clock.Time)
		}
	}
	return clocks
}
