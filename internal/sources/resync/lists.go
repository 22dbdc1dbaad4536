package resync

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/sources/eventfile"
)

// Lists reads an export of the whole database, as events. It covers each type of object that the
// export names, and moreTypes. The events' ids, times and order mean nothing.
func (r Resync) Lists(entries []eventfile.Entry, moreTypes []string) (*Truth, error) {
	e := &export{
		Resync: r,
		truth:  newTruth(),
		types:  map[string]bool{},
		listed: map[fact.Key]bool{},
		lists:  map[fact.Key]*list{},
	}
	e.truth.reach = e
	for _, objectType := range moreTypes {
		if !r.Store.Model().HasType(objectType) {
			return nil, fmt.Errorf("--type %s is not in the model: check the spelling", objectType)
		}
		e.types[objectType] = true
	}
	for _, entry := range entries {
		if err := e.read(entry); err != nil {
			return nil, fmt.Errorf("%s: %w", entry.Where, err)
		}
	}
	if len(e.truth.facts) == 0 {
		return nil, errors.New("the export gives nobody anything, as a failed one would: " +
			"check how it was made")
	}
	return e.truth, e.checkParts()
}

// export is the reach of some files.
type export struct {
	Resync
	truth *Truth
	// types has those whose every object is in the export.
	types map[string]bool
	// hasDatasources is set where it says which datasources exist, and who holds them.
	hasDatasources bool
	// listed has the scope of each complete list.
	listed map[fact.Key]bool
	lists  map[fact.Key]*list
}

// list is the parts of one complete list that were read. A whole list is its own one part.
type list struct {
	object, where string
	count         int
	// parts says where each was read.
	parts map[int]string
}

var errNotAState = errors.New("this event tells of a change: " +
	"export what the database holds, and leave out what it does not")

func (e *export) read(entry eventfile.Entry) error {
	if !statesWhatIs(entry.Data) {
		return errNotAState
	}
	data, part := withoutPart(entry.Data)
	facts, err := e.vet(data)
	if err != nil {
		return err
	}
	for _, f := range facts {
		if err := e.check(f); err != nil {
			return err
		}
		e.widen(f)
		if f.Kind != fact.List {
			continue
		}
		if err := e.countPart(f.Key, part, entry.Where); err != nil {
			return err
		}
	}
	e.take(e.truth, facts)
	return nil
}

func statesWhatIs(data events.Data) bool {
	switch data := data.(type) {
	case events.GrantChanged:
		return data.Action == events.ActionGrant
	case events.GrantsSet, events.TeamMembershipChanged, events.DatasourceCreated,
		events.TeamStatusChanged, events.SubjectStatusChanged:
		return true
	}
	return false
}

// check refuses a fact of another origin, and one that the export has stated otherwise.
func (e *export) check(f fact.Fact) error {
	if !e.speaksFor(f) {
		return fmt.Errorf("the origin %q is not among those to bring back: "+
			"name each with --origin, or leave the event out", f.Origin)
	}
	if holder, found := e.truth.holders[projection.Scope(f)]; found && holder != f.Subject {
		return contradiction("the " + f.Relation + " of " + f.Object)
	}
	if bar, barred, isStatus := statusOf(f); isStatus {
		if said, found := e.truth.barred[bar]; found && said != barred {
			return contradiction("the status of " + f.Object)
		}
	}
	if said, found := e.truth.facts[f.Key]; found && !sameValue(said, f) {
		return contradiction(f.Subject + " on " + f.Object)
	}
	return nil
}

func contradiction(about string) error {
	return fmt.Errorf("an earlier event says something else of %s: state each thing once", about)
}

// widen takes the type of a fact's object into the reach.
func (e *export) widen(f fact.Fact) {
	switch f.Kind {
	case fact.Created:
		e.hasDatasources = true
	case fact.Grant, fact.Role, fact.List:
		e.types[tuple.Type(f.Object)] = true
	default:
	}
}

// withoutPart returns a part as if it were a whole list, and its place in the real one.
func withoutPart(data events.Data) (events.Data, events.Part) {
	whole := events.Part{Number: 1, Count: 1}
	switch list := data.(type) {
	case events.GrantsSet:
		part := cmp.Or(list.Part, whole)
		list.Part = events.Part{}
		return list, part
	case events.TeamMembershipChanged:
		part := cmp.Or(list.Part, whole)
		list.Part = events.Part{}
		return list, part
	}
	return data, whole
}

// countPart refuses a second list of one scope, which is the sign of a history and not an export.
func (e *export) countPart(scope fact.Key, part events.Part, where string) error {
	e.listed[scope] = true
	if part.Count > 1 {
		// The parts of one list may each name other relations.
		scope.Relation = ""
	}
	l := e.lists[scope]
	if l == nil {
		l = &list{object: scope.Object, where: where, count: part.Count, parts: map[int]string{}}
		e.lists[scope] = l
	}
	earlier, repeated := l.parts[part.Number]
	if l.count != part.Count || (repeated && earlier != where) {
		return fmt.Errorf("%s has a list at %s already: export each list once", l.object, l.where)
	}
	l.parts[part.Number] = where
	return nil
}

func (e *export) checkParts() error {
	byPlace := func(a, b *list) int { return cmp.Compare(a.where, b.where) }
	for _, l := range slices.SortedFunc(maps.Values(e.lists), byPlace) {
		if len(l.parts) < l.count {
			return fmt.Errorf("%s: the list of %s has %d of its %d parts: export it again",
				l.where, l.object, len(l.parts), l.count)
		}
	}
	return nil
}

func (e *export) covers(v projection.View, f fact.Fact) bool {
	if f.Kind == fact.Holder {
		return e.hasDatasources
	}
	if id, isDatasource := datasourceOf(v, f); isDatasource && e.lost(v, id) {
		return true
	}
	if f.Kind != fact.Adopted {
		return e.types[tuple.Type(f.Object)]
	}
	// An adopted tuple has no origin. It yields to a list of its relation, as it does to any.
	scope := fact.Key{Kind: fact.List, Object: f.Object, Relation: f.Relation}
	if isMembership(v, f) {
		scope.Relation = ""
	}
	return slices.ContainsFunc(e.Origins, func(origin string) bool {
		scope.Origin = origin
		return e.listed[scope]
	})
}

func (e *export) lost(_ projection.View, id string) bool {
	return e.hasDatasources && !e.truth.datasources[id]
}

func (e *export) doubt(f fact.Fact) string {
	objectType := tuple.Type(f.Object)
	switch {
	case f.Kind == fact.Holder:
		return "the export has no datasource-created"
	case f.Kind != fact.Adopted:
		return "the export names no " + objectType + ": if none is left, add --type " + objectType
	case e.types[objectType]:
		return "it was adopted, and the export has no list for it: add an empty one to end it"
	}
	return ""
}
