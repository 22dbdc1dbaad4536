package projection

import (
	"slices"

	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// DeadWeight reports whether a fact can be replaced by its fact.Trace. That holds for a
// grant or a role that a later deletion or List has ended: those only move forward, so it can
// never back a tuple again, and they outrank all that it did.
//
// A list in parts can move back, so it counts here only once it is sealed: stored as List facts.
func (v View) DeadWeight(f fact.Fact) bool {
	switch f.Kind {
	case fact.Grant, fact.Role:
		subject, _ := tuple.SplitUser(f.Subject)
		return !f.Doubtful && (v.listedAfter(listKeyOf(f), f.Time) ||
			v.deletedAfter(f.Object, f.Time) || v.deletedAfter(subject, f.Time))
	case fact.Parts:
		// No later list makes a set of grants useless, since another part may name more relations.
		list := f.PartedList()
		roster := fact.Key{Kind: fact.List, Object: list.Object, Origin: list.Origin}
		replaced := list.OfRoles && v.listedAfter(roster, f.Time)
		return replaced || v.deletedAfter(list.Object, f.Time)
	default:
		return false
	}
}

func (v View) listedAfter(scope fact.Key, at fact.Time) bool {
	list, found := v.Facts.Get(scope)
	return found && list.Time > at
}

func (v View) deletedAfter(object string, at fact.Time) bool {
	deletion, found := v.deletionOf(object, at)
	return found && deletion.Time > at
}

// Seals returns the List facts that would seal a finished list in parts, and that the ledger lacks.
// Merging them changes no verdict, but keeps the list's time from moving back.
func (v View) Seals(parts fact.Fact) []fact.Fact {
	return slices.DeleteFunc(v.ListsOf(parts), func(list fact.Fact) bool {
		held, found := v.Facts.Get(list.Key)
		return found && fact.Merge(held, list) == held
	})
}

// Traced reports whether a fact that was compacted away spoke of a tuple. If so, the tuple is not
// foreign.
func (v View) Traced(key tuple.Key) bool {
	grant := fact.Key{
		Kind:     fact.Grant,
		Object:   key.Object,
		Relation: key.Relation,
		Subject:  key.User,
	}
	role := fact.Key{Kind: fact.Role, Object: key.Object, Subject: key.User}
	for l := range v.lenses {
		if l.facts.HasTrace(grant) {
			return true
		}
		if source, mirrored := l.mirrorSource(key.Object); mirrored {
			original := grant
			original.Object = source
			if l.facts.HasTrace(original) {
				return true
			}
		}
		if slices.Contains(l.rules.Team.Relations, key.Relation) && l.facts.HasTrace(role) {
			return true
		}
	}
	return false
}
