package intake

import (
	"maps"
	"slices"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// setList is one of the lists of a grants-set.
type setList struct {
	object, relation string
	// word is the relation as the publisher wrote it.
	word string
}

// listsOfSet returns none for any other kind of event.
func listsOfSet(r *rules.Rules, data events.Data) (lists []setList) {
	set, _ := data.(events.GrantsSet)
	for _, word := range slices.Sorted(maps.Keys(set.Grants)) {
		relation := r.Relation(word, tuple.Type(set.Resource))
		lists = append(lists, setList{object: set.Resource, relation: relation, word: word})
	}
	return lists
}

// check returns why a model takes no tuple of the list, whoever its subject is.
func (l setList) check(m *model.Model) error {
	forbidden := m.ForbidsAlways(tuple.Key{Relation: l.relation, Object: l.object})
	if forbidden == nil || forbidden.Part == model.PartUser {
		return nil
	}
	invalid := &events.InvalidError{
		Field:   "data.grants",
		Value:   l.word,
		Problem: "is refused, since " + forbidden.Problem,
		Remedy:  forbidden.Remedy,
	}
	if forbidden.Part == model.PartObject {
		invalid.Field, invalid.Value = "data.resource", l.object
	}
	return invalid
}

// wasGranted reports whether the ledger has ever had a grant that the list speaks of.
func (l setList) wasGranted(v projection.View) bool {
	for f := range v.Facts.About(l.object) {
		if f.Relation == l.relation && f.Peak != fact.Removed {
			return true
		}
	}
	return false
}

// checkRelations rejects a grants-set that names a relation which the model lacks. An empty list
// would otherwise pass, and leave all that its publisher meant to remove. As with a revoke, that
// is no typo where an earlier model let the relation be granted, and the ledger shows it.
func (c *modelCheck) checkRelations(item *Item) error {
	for _, list := range listsOfSet(item.rules, item.Event.Data) {
		err := list.check(c.Store.Model())
		if err == nil {
			continue
		}
		var granted bool
		c.Ledger.Read(func(v projection.View) { granted = list.wasGranted(v) })
		if !granted {
			return err
		}
	}
	return nil
}

// hasRelationsIn reports whether a model has every relation that the item has a list for.
func (item *Item) hasRelationsIn(m *model.Model) bool {
	lacks := func(list setList) bool { return list.check(m) != nil }
	return !slices.ContainsFunc(listsOfSet(item.rules, item.Event.Data), lacks)
}
