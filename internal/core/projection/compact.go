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

// Traced reports whether a fact that was compacted away spoke of a tuple, which is then not foreign.
func (v View) Traced(key tuple.Key) bool {
	for l := range v.lenses {
		grant := fact.Key{Kind: fact.Grant, Object: key.Object, Relation: key.Relation, Subject: key.User}
		if l.facts.HasTrace(grant) {
			return true
		}
		var mirrored bool
		if grant.Object, mirrored = l.mirrorSource(key.Object); mirrored && l.facts.HasTrace(grant) {
			return true
		}
		if slices.Contains(l.rules.Team.Relations, key.Relation) && l.facts.HasTrace(fact.Key{Kind: fact.Role, Object: key.Object, Subject: key.User}) {
			return true
		}
	}
	return false
}
