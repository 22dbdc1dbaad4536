package warn

import (
	"slices"

	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
)

const maxOvertaken = 100_000

// Overtaken has the facts that a later event of the stream replaced before they were merged.
// The ledger never shows them, and they are what that event would have displaced in its turn.
// The zero value is empty.
type Overtaken struct {
	byScope map[fact.Key]fact.Fact
}

// Replaces reports whether a fact's warnings depend on the one before it.
func Replaces(f fact.Fact) bool {
	lesserRole := f.Kind == fact.Role && f.Level == fact.Granted
	return isList(f) || f.Kind == fact.Holder || lesserRole
}

// Note takes each fact in the order of the stream, once its event has been corrected.
func (o *Overtaken) Note(v projection.View, f fact.Fact) {
	var (
		held  fact.Fact
		found bool
	)
	switch f.Kind {
	case fact.Holder:
		held, found = v.Facts.LatestHolder(f.Object, f.Relation)
	case fact.List, fact.Role, fact.Grant:
		held, found = v.Facts.Get(f.Key)
	default:
		return
	}
	scope := projection.Scope(f)
	if found && held.Stamp == f.Stamp && !settles(held) {
		delete(o.byScope, scope)
		return
	}
	if o.byScope == nil || len(o.byScope) >= maxOvertaken {
		o.byScope = map[fact.Key]fact.Fact{}
	}
	if noted, found := o.byScope[scope]; !found || fact.Compare(f, noted) > 0 {
		o.byScope[scope] = f
	}
}

// settles holds for a list and for a demotion, after which the same again takes nothing. They are
// kept even if they were merged in their turn, since a scout may have looked just before that. So
// are a list's entries, or Correct would take them for subjects that the list left out.
func settles(f fact.Fact) bool {
	demotion := f.Kind == fact.Role && f.Level == fact.Granted && f.Peak == fact.Admin
	return f.Kind == fact.List || f.Lists != "" || demotion
}

// Forget is for when no event is ahead of its turn.
func (o *Overtaken) Forget() { o.byScope = nil }

func (o *Overtaken) before(f fact.Fact) (fact.Fact, bool) {
	earlier, found := o.byScope[projection.Scope(f)]
	return earlier, found && fact.Compare(earlier, f) < 0
}

// Demotes reports whether an event has a role of member that overtook one of admin.
func (o *Overtaken) Demotes(facts []fact.Fact) bool {
	return slices.ContainsFunc(facts, func(f fact.Fact) bool {
		earlier, found := o.before(f)
		return found && displaces(f, earlier)
	})
}

// Correct makes the finding what it would have been in the event's turn.
func (c *Check) Correct(v projection.View, o *Overtaken) {
	if !c.Fresh {
		return
	}
	c.Displaced, c.Stood = slices.Clone(c.Displaced), slices.Clone(c.Stood)
	// Both are by relation.
	lists, listMoved := map[string]fact.Fact{}, map[string]bool{}
	for _, f := range c.Facts {
		if !Replaces(f) {
			continue
		}
		displaced, moved := c.correctDisplaced(f, o)
		if f.Kind == fact.List {
			lists[f.Relation], listMoved[f.Relation] = displaced, moved
		}
	}
	for i, f := range c.Facts[:min(len(c.Facts), len(c.Stood))] {
		if earlier, found := o.before(f); found {
			c.Stood[i] = stood(v, f, earlier, lists[f.Relation])
		} else if listMoved[f.Relation] {
			c.Stood[i] = 0
		}
	}
}

// correctDisplaced returns what came before a fact, and whether that is an overtaken one.
func (c *Check) correctDisplaced(f fact.Fact, o *Overtaken) (before fact.Fact, moved bool) {
	scope := projection.Scope(f)
	sameScope := func(other fact.Fact) bool { return projection.Scope(other) == scope }
	earlier, found := o.before(f)
	if at := slices.IndexFunc(c.Displaced, sameScope); at >= 0 {
		before = c.Displaced[at]
	}
	if !found || (before.Kind != "" && fact.Compare(before, earlier) >= 0) {
		return before, false
	}
	c.Displaced = slices.DeleteFunc(c.Displaced, sameScope)
	if displaces(f, earlier) {
		c.Displaced = append(c.Displaced, earlier)
	}
	return earlier, true
}
