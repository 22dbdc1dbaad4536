package projection

import (
	"slices"

	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// DeadWeight reports whether a fact can be replaced by its fact.Trace. That holds for a
// grant or a role that a later deletion or complete list has ended: marks only move
// forward, so it can never back a tuple again, and the mark outranks all that it did.
func (v View) DeadWeight(f fact.Fact) bool {
	if (f.Kind != fact.Grant && f.Kind != fact.Role) || f.Doubtful {
		return false
	}
	by, ended := v.endedBy(f)
	return ended && by.Time > f.Time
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
