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
		case fact.Parts:
			return v.partLeavesOut(s.PartedList(), statements)
		default:
			return false
		}
	})
}

// entry is a subject in a list. A role has no relation.
type entry struct{ relation, subject string }

func entriesOf(statements []Statement) map[entry]bool {
	listed := make(map[entry]bool, len(statements))
	for _, s := range statements {
		if s.Kind == fact.Grant || s.Kind == fact.Role {
			listed[entry{s.Relation, s.Subject}] = true
		}
	}
	return listed
}

// leavesOut reports whether a complete list omits someone whom a standing fact gives access.
func (v View) leavesOut(list fact.Fact, statements []Statement) bool {
	listed := entriesOf(statements)
	for f := range v.Affected(list) {
		if v.wouldEnd(f, listed) {
			return true
		}
	}
	return false
}

// partLeavesOut reports whether a standing fact is neither in a part nor in those of its list that
// are merged. Any part may be the one that finishes the list, and the others may name any relation.
func (v View) partLeavesOut(list fact.PartedList, statements []Statement) bool {
	listed := entriesOf(statements)
	whole := fact.Fact{Lists: list.Digest()}
	kind := fact.Grant
	if list.OfRoles {
		kind = fact.Role
	}
	for _, object := range v.current().withCopy(list.Object) {
		for f := range v.Facts.About(object) {
			ofOrigin := f.Kind == kind && f.Object == list.Object && f.Origin == list.Origin
			inScope := ofOrigin || f.Kind == fact.Adopted
			if inScope && !whole.Includes(f) && v.wouldEnd(f, listed) {
				return true
			}
		}
	}
	return false
}

// wouldEnd reports whether a fact in a list's scope stands, and would not after that list.
func (v View) wouldEnd(f fact.Fact, listed map[entry]bool) bool {
	// An adopted fact ends even if it is listed, and its tuple may be a higher role's.
	omitted := !listed[entry{f.Relation, f.Subject}] || f.Kind == fact.Adopted
	return omitted && f.Level != fact.Removed && !v.Expired(f) && !v.Ended(f)
}
