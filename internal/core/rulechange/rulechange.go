// Package rulechange works out whose access a change of rules changes, and keeps it from
// giving back what an event took away. It does no I/O.
//
// It reasons about one subject's own tuples on one datasource or team at a time. So a team
// is one subject, and what its members gain through it is the team's gain.
package rulechange

import (
	"maps"
	"slices"

	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// Change is a change of rules, with what it does to the store.
type Change struct {
	// View calls its argument with the ledger held still, as projection.View.Toward shows it. That
	// has at least one set of former rules.
	View  func(func(projection.View))
	Model *model.Model
	// Wider has the earlier models that allow more. The store may return to one of them, so what
	// it would give back is stopped now.
	Wider []*model.Model
	// Stored has the store's tuples for which Concerns holds.
	Stored []tuple.Stored
	// Add includes the tuples that the model forbids for now.
	Add, Remove []tuple.Key
}

// Effects is what a change does to access. A gain or a loss is a question whose answer changes.
type Effects struct {
	Gains, Losses []tuple.Key
	// Withheld has the new tuples that would give back what an event took. Each is to be ended
	// before the change.
	Withheld []Return
	// Blocked has the stored tuples that would give it back through a new link. Only an operator
	// can say whether the tuple or the removal should hold.
	Blocked []Return
}

// Return is a tuple that would give back some access.
type Return struct {
	Tuple, Access tuple.Key
	Removal       projection.Removal
}

// Concerns reports whether the tuples of an object can differ between the rules of a view.
func Concerns(v projection.View, object string) bool {
	_, concerned := thingOf(v, object)
	return concerned
}

func allRules(v projection.View) []*rules.Rules {
	return append([]*rules.Rules{v.Rules}, v.Former...)
}

// thingOf returns the datasource or team that an object is, or is part of, and whether the change
// concerns it.
func thingOf(v projection.View, object string) (string, bool) {
	for _, r := range allRules(v) {
		if id, isDatasource := r.Datasource.ID(object); isDatasource {
			return fact.Datasource(id), true
		}
	}
	isTeam, rolesDiffer := false, false
	for _, r := range allRules(v) {
		isTeam = isTeam || tuple.Type(object) == r.Team.Type
		rolesDiffer = rolesDiffer || !sameRoles(r, v.Rules)
	}
	return object, isTeam && rolesDiffer
}

func sameRoles(a, b *rules.Rules) bool {
	return slices.Equal(a.Team.Member, b.Team.Member) && slices.Equal(a.Team.Admin, b.Team.Admin)
}

// Effects works out what the change does to access.
func (c Change) Effects() Effects {
	effects := c.assess()
	if awake, differs := c.awakened(); differs {
		eventual := awake.assess()
		effects.Withheld = eventual.Withheld
		effects.Blocked = eventual.Blocked
	}
	return effects
}

// assess takes one thing at a time, so that the ledger is never held still for long.
func (c Change) assess() Effects {
	var things map[string]*thing
	c.View(func(v projection.View) { things = c.things(v) })
	var effects Effects
	for _, name := range slices.Sorted(maps.Keys(things)) {
		c.View(func(v projection.View) { things[name].assess(c, v, &effects) })
	}
	return effects
}

// things groups the tuples of the change by the datasource or team that they are on.
func (c Change) things(v projection.View) map[string]*thing {
	things := map[string]*thing{}
	of := func(key tuple.Key) *thing {
		name, concerned := thingOf(v, key.Object)
		if !concerned {
			// This one is not kept, so the tuple is left out.
			return newThing(name)
		}
		if things[name] == nil {
			things[name] = newThing(name)
		}
		return things[name]
	}
	for _, key := range c.Add {
		of(key).add[key] = true
	}
	for _, key := range c.Remove {
		of(key).remove[key] = true
	}
	for _, stored := range c.Stored {
		if name, _ := thingOf(v, stored.Object); things[name] != nil {
			things[name].stored[stored.Key] = fact.At(stored.At)
		}
	}
	return things
}

// Ending is a tuple to end at a time.
type Ending struct {
	Tuple tuple.Key
	Time  fact.Time
}

// Carried returns the tuples of one object's facts that stay ended only because the ledger
// remembers its former rules. A version of the worker that does not would write them again.
func Carried(v projection.View, object string) (endings []Ending) {
	forgetful := v.Under(v.Rules)
	forgetful.Timeline = projection.Timeline{}
	for key := range forgetful.Favoured(object) {
		if backer, backed := forgetful.Backer(key); backed && !v.Judge(key).Present {
			endings = append(endings, Ending{Tuple: key, Time: backer.Time})
		}
	}
	return endings
}
