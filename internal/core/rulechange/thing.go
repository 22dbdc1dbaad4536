package rulechange

import (
	"maps"
	"slices"

	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// thing is one datasource or team whose tuples change.
type thing struct {
	name string
	// stored has when each tuple was stored.
	stored      map[tuple.Key]fact.Time
	add, remove map[tuple.Key]bool
}

func newThing(name string) *thing {
	return &thing{
		name:   name,
		stored: map[tuple.Key]fact.Time{},
		add:    map[tuple.Key]bool{},
		remove: map[tuple.Key]bool{},
	}
}

// layout is a thing's tuples at one moment, by their user.
type layout map[string][]tuple.Key

// linkUser is where a layout keeps the thing's links, which serve every user.
const linkUser = ""

// own is a user's tuples, and the links that pass them on.
func (l layout) own(user string) []tuple.Key { return slices.Concat(l[user], l[linkUser]) }

// held is the tuples that can give a user something.
func (l layout) held(user string) []tuple.Key {
	held := l.own(user)
	if _, userset := tuple.SplitUser(user); userset == "" {
		held = append(held, l[tuple.Type(user)+":*"]...)
	}
	return held
}

// assessment holds one thing's layouts against each other.
type assessment struct {
	*thing
	model       *model.Model
	old, target projection.View
	objects     []string

	// before has the tuples that are stored.
	before layout
	// due is before, with what the old rules call for and the store lacks.
	due layout
	// during has the tuples of both sets of rules, as an interrupted change leaves the store.
	during layout
	// after has the tuples that the finished change leaves.
	after layout
}

// formerOf returns a view as it was before its change of rules.
func formerOf(v projection.View) projection.View {
	v.Rules = v.Former[0]
	v.Former = v.Former[1:]
	return v
}

// assess adds to effects what the change does on this thing.
func (t *thing) assess(c Change, v projection.View, effects *Effects) {
	a := assessment{
		thing:   t,
		model:   c.Model,
		old:     formerOf(v),
		target:  v,
		objects: v.Objects(t.name),
		before:  layout{},
		due:     layout{},
		during:  layout{},
		after:   layout{},
	}
	for _, user := range a.fillLayouts() {
		// The guard goes first, since what it withholds is no gain.
		for _, m := range append([]*model.Model{c.Model}, c.Wider...) {
			a.under(m).guard(user, effects)
		}
		before := a.before.held(user)
		during := a.during.held(user)
		after := a.after.held(user)
		gains := slices.Concat(a.gained(user, before, after), a.gained(user, before, during))
		effects.Gains = append(effects.Gains, distinct(gains)...)
		effects.Losses = append(effects.Losses, a.gained(user, after, before)...)
	}
}

func (a assessment) under(m *model.Model) assessment {
	a.model = m
	return a
}

func distinct(keys []tuple.Key) (once []tuple.Key) {
	for _, key := range keys {
		if !slices.Contains(once, key) {
			once = append(once, key)
		}
	}
	return once
}

// fillLayouts fills in the layouts, and returns the users whose answers can differ.
func (a assessment) fillLayouts() []string {
	all := slices.Concat(slices.Collect(maps.Keys(a.stored)), slices.Collect(maps.Keys(a.add)))
	slices.SortFunc(all, tuple.Compare)
	everyone, changed := map[string]bool{}, map[string]bool{}
	for _, key := range slices.Compact(all) {
		user := key.User
		if slices.Contains(a.objects, user) {
			user = linkUser
		}
		_, stored := a.stored[key]
		if stored {
			a.before[user] = append(a.before[user], key)
		}
		if stored || a.old.Judge(key).Present {
			a.due[user] = append(a.due[user], key)
		}
		a.during[user] = append(a.during[user], key)
		if !a.remove[key] {
			a.after[user] = append(a.after[user], key)
		}
		everyone[user] = true
		if a.add[key] || a.remove[key] {
			changed[user] = true
		}
	}
	if changed[linkUser] {
		changed = everyone
	}
	delete(changed, linkUser)
	return slices.Sorted(maps.Keys(changed))
}

// gained returns the questions about a user whose answer turns from no to yes, when one set of
// tuples is replaced by another.
func (a assessment) gained(user string, from, to []tuple.Key) (questions []tuple.Key) {
	if slices.Equal(from, to) {
		return nil
	}
	for _, asker := range a.askers(user, a.during[user]) {
		for _, object := range a.objects {
			for _, relation := range a.permissions(tuple.Type(object)) {
				question := tuple.Key{User: asker, Relation: relation, Object: object}
				if a.model.Answers(question, to) && !a.model.Answers(question, from) {
					questions = append(questions, question)
				}
			}
		}
	}
	return questions
}

// askers returns whom to ask about: the user, and those of its usersets that get access because it
// is a parent, as tenant:t#member does from "member from owner_tenant".
func (a assessment) askers(user string, own []tuple.Key) []string {
	askers := []string{user}
	for _, key := range own {
		for _, followed := range a.model.Followed(tuple.Type(key.Object), key.Relation) {
			askers = append(askers, user+"#"+followed)
		}
	}
	slices.Sort(askers)
	return slices.Compact(askers)
}

// permissions returns the relations that applications ask about: the computed ones, where the
// rules name any.
func (a assessment) permissions(objectType string) []string {
	all := a.model.Relations(objectType)
	granted := func(relation string) bool { return !a.target.Rules.NeverGranted(relation) }
	computed := slices.DeleteFunc(slices.Clone(all), granted)
	if len(computed) == 0 {
		return all
	}
	return computed
}
