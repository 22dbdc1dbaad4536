package chronicle

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/intake"
	"github.com/tuplesync/tuplesync/internal/query/explain"
)

// spelledOut is how many of an event's facts are put in words. The rest are counted.
const spelledOut = 4

// describe fills in all but the event's fate. about has its facts that name the thing.
func (s *search) describe(item *intake.Item, about []fact.Fact) Event {
	event := Event{
		ID:      item.Event.ID,
		Source:  item.Event.Source,
		Type:    strings.TrimPrefix(item.Subject, s.Broker.EventSubject("")),
		Time:    item.Stamp().Time.UTC(),
		Arrived: item.Arrived.UTC(),
		Says:    says(about),
	}
	if item.Event.Data == nil {
		event.Says = "a message that is no valid event mentions it"
		event.Time = item.FirstArrival().UTC()
	}
	for _, f := range about {
		event.Origin = cmp.Or(event.Origin, explain.Describe(f).Origin)
		if event.Origin != "" {
			break
		}
	}
	if part := item.Part(); part.Count > 0 {
		event.Says += fmt.Sprintf(" (part %d of %d)", part.Number, part.Count)
	}
	return event
}

// says puts some facts of one event in words.
func says(facts []fact.Fact) string {
	var lists, entries []string
	unsaid := 0
	for _, f := range facts {
		switch {
		case f.Kind == fact.List:
			lists = append(lists, completeList(f.Object, f.Relation))
		case f.Kind == fact.Parts:
			list := f.PartedList()
			for _, relation := range list.Relations {
				lists = append(lists, completeList(list.Object, relation))
			}
		case len(entries) < spelledOut:
			entries = append(entries, explain.Describe(f).SaysUntil())
		default:
			unsaid++
		}
	}
	if unsaid > 0 {
		entries = append(entries, fmt.Sprintf("and %d more", unsaid))
	}
	return cmp.Or(strings.Join(append(lists, entries...), "; "), "it mentions it")
}

func completeList(object, relation string) string {
	return "a complete list of " + cmp.Or(relation, "roles") + " for " + object
}
