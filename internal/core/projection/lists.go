package projection

import (
	"cmp"
	"slices"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/fact"
)

// listNameOf returns the list that an event is a part of, and whether it is one.
func listNameOf(event events.Event, object string) (fact.ListName, bool) {
	name := fact.ListName{Object: object, Source: event.Source}
	switch data := event.Data.(type) {
	case events.TeamMembershipChanged:
		name.Origin = originOrDefault(data.Origin)
		name.Count = data.Part.Count
		name.OfRoles = true
	case events.GrantsSet:
		name.Origin = originOrDefault(data.Origin)
		name.Count = data.Part.Count
	}
	if name.Count == 0 {
		return fact.ListName{}, false
	}
	name.Stated = fact.StatedTime(event.Time)
	return name, true
}

// ListID is the fact.FirstTime's List of an event: the same for all parts of one list, and "" for
// an event that is no part. It needs no rules.
func ListID(event events.Event) string {
	var listed string
	switch data := event.Data.(type) {
	case events.TeamMembershipChanged:
		listed = data.Team
	case events.GrantsSet:
		listed = data.Resource
	}
	name, isPart := listNameOf(event, listed)
	if !isPart {
		return ""
	}
	return name.Key().Object + " " + name.Origin
}

// ListsOf returns the List facts that a merged fact amounts to. A List is itself. A part gives
// those of its whole list, and none while that is unfinished.
func (v View) ListsOf(f fact.Fact) []fact.Fact { return v.current().listsOf(f) }

func (l lens) listsOf(f fact.Fact) []fact.Fact {
	switch f.Kind {
	case fact.List:
		return []fact.Fact{f}
	case fact.Parts:
		return l.partedList(f).Lists()
	default:
		return nil
	}
}

// partedList returns the list of a part, as far as its parts have come.
func (l lens) partedList(part fact.Fact) fact.PartedList {
	if held, found := l.facts.Get(part.Key); found {
		part = fact.Merge(held, part)
	}
	return part.PartedList()
}

// Unfinished returns the lists that lack a part, oldest first. It leaves out those that could end
// nothing more, since a deletion or other lists are at least as new.
func (v View) Unfinished() []fact.PartedList {
	var lists []fact.PartedList
	for f := range v.Facts.UnfinishedParts() {
		if list := f.PartedList(); !v.outdone(list, list.Time) {
			lists = append(lists, list)
		}
	}
	slices.SortFunc(lists, func(a, b fact.PartedList) int {
		return cmp.Or(cmp.Compare(a.Time, b.Time), cmp.Compare(a.Key().Object, b.Key().Object))
	})
	return lists
}

// outdone reports whether a list's object was deleted, or each of its relations listed, at some
// time or later. One that has named no relation so far is outdone by any list of its origin.
func (v View) outdone(list fact.PartedList, since fact.Time) bool {
	if _, deleted := v.deletionOf(list.Object, since); deleted {
		return true
	}
	listed := map[string]bool{}
	for other := range v.Facts.ListsOn(list.Object) {
		if other.Origin == list.Origin && other.Time >= since {
			listed[other.Relation] = true
		}
	}
	stands := func(relation string) bool { return !listed[relation] }
	return len(listed) > 0 && !slices.ContainsFunc(list.Relations, stands)
}
