package projection

import (
	"slices"

	"github.com/tuplesync/tuplesync/internal/core/fact"
)

// WouldDisplace reports whether an event's complete list, owner or creator would end a standing
// fact, if the event were the latest. One that repeats what is so already displaces nothing.
func (v View) WouldDisplace(statements []Statement) bool {
	return slices.ContainsFunc(statements, func(s Statement) bool {
		switch s.Kind {
		case fact.Holder:
			holder, held := v.Facts.LatestHolder(s.Object, s.Relation)
			return held && holder.Subject != s.Subject && holder.Subject != ""
		case fact.List:
			return v.leavesOut(s.Fact, statements)
		default:
			return false
		}
	})
}

// leavesOut reports whether a complete list omits someone whom a standing fact gives access.
func (v View) leavesOut(list fact.Fact, statements []Statement) bool {
	listed := make(map[string]bool, len(statements))
	for _, s := range statements {
		if s.Kind == fact.Grant || s.Kind == fact.Role {
			listed[s.Subject] = true
		}
	}
	for f := range v.Affected(list) {
		// An adopted fact ends even if it is listed, and its tuple may be a higher role's.
		wouldEnd := !listed[f.Subject] || f.Kind == fact.Adopted
		if wouldEnd && f.Level != fact.Removed && !v.Ended(f) {
			return true
		}
	}
	return false
}
