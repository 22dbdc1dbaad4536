package rulechange

import (
	"maps"
	"slices"

	"github.com/tuplesync/tuplesync/internal/fact"
	"github.com/tuplesync/tuplesync/internal/model"
	"github.com/tuplesync/tuplesync/internal/project"
	"github.com/tuplesync/tuplesync/internal/tuple"
)

// thing is one datasource or team whose tuples change.
type thing struct {
	name string
	// stored has when each tuple was stored.
	stored      map[tuple.Key]fact.Time
	add, remove map[tuple.Key]bool
}

func newThing(name string) *thing {
	return &thing{name: name, stored: map[tuple.Key]fact.Time{}, add: map[tuple.Key]bool{}, remove: map[tuple.Key]bool{}}
}

// layout is a thing's tuples at one moment, by their user. Its links are under "".
type layout map[string][]tuple.Key

// held is the tuples that can give a user something.
func (l layout) held(user string) []tuple.Key {
	held := slices.Concat(l[user], l[""])
	if _, userset := tuple.SplitUser(user); userset == "" {
		held = append(held, l[tuple.Type(user)+":*"]...)
	}
	return held
}

// assessment holds one thing's layouts against each other.
type assessment struct {
	*thing
	model         *model.Model
	old, target   project.View
	objects       []string
	before, after layout
}

func (t *thing) assess(v project.View, m *model.Model, effects *Effects) {
	old := v
	old.Rules, old.Former = v.Former[0], v.Former[1:]
	a := assessment{thing: t, model: m, old: old, target: v, objects: v.Objects(t.name), before: layout{}, after: layout{}}
	changed := a.lay()
	for _, user := range changed {
		for _, question := range a.differences(user, a.before, a.after) {
			a.guard(user, question, effects)
		}
		effects.Gains = append(effects.Gains, a.differences(user, a.before, a.after)...)
		effects.Losses = append(effects.Losses, a.differences(user, a.after, a.before)...)
	}
}

// lay fills in both layouts, and returns the users whose answers can differ.
func (a assessment) lay() []string {
	all := slices.Concat(slices.Collect(maps.Keys(a.stored)), slices.Collect(maps.Keys(a.add)))
	slices.SortFunc(all, tuple.Compare)
	everyone, changed := map[string]bool{}, map[string]bool{}
	for _, key := range slices.Compact(all) {
		user := key.User
		if slices.Contains(a.objects, user) {
			user = ""
		}
		if _, stored := a.stored[key]; stored {
			a.before[user] = append(a.before[user], key)
		}
		if !a.remove[key] {
			a.after[user] = append(a.after[user], key)
		}
		everyone[user] = true
		if a.add[key] || a.remove[key] {
			changed[user] = true
		}
	}
	if changed[""] {
		changed = everyone
	}
	delete(changed, "")
	return slices.Sorted(maps.Keys(changed))
}

// differences returns the questions about a user that one layout answers with no, and the other with yes.
func (a assessment) differences(user string, no, yes layout) (questions []tuple.Key) {
	heldNo, heldYes := no.held(user), yes.held(user)
	for _, asker := range a.askers(user, yes[user]) {
		for _, object := range a.objects {
			for _, relation := range a.permissions(tuple.Type(object)) {
				question := tuple.Key{User: asker, Relation: relation, Object: object}
				if a.model.Answers(question, heldYes) && !a.model.Answers(question, heldNo) {
					questions = append(questions, question)
				}
			}
		}
	}
	return questions
}

// askers is a user, and where it is a parent, its usersets that have access through that.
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

// permissions are the relations that applications ask about: the computed ones, where the rules name any.
func (a assessment) permissions(objectType string) []string {
	all := a.model.Relations(objectType)
	computed := slices.DeleteFunc(slices.Clone(all), func(relation string) bool { return !a.target.Rules.NeverGranted(relation) })
	if len(computed) == 0 {
		return all
	}
	return computed
}

// guard deals with a gain that an event took away, and that no later one gave.
func (a assessment) guard(user string, gain tuple.Key, effects *Effects) {
	removal, removed := a.removalOf(user, gain)
	if !removed {
		return
	}
	givers := slices.DeleteFunc(slices.Clone(a.after[user]), func(key tuple.Key) bool { return !a.gives(key, gain, a.after) })
	if slices.ContainsFunc(givers, func(key tuple.Key) bool { return a.givenSince(key, removal.By) }) {
		return
	}
	for _, key := range givers {
		found := Return{Tuple: key, Access: gain, Removal: removal}
		switch {
		case !a.add[key]:
			if !slices.ContainsFunc(effects.Blocked, func(other Return) bool { return other.Tuple == key }) {
				effects.Blocked = append(effects.Blocked, found)
			}
		case !a.old.Judge(key).Present:
			effects.Withheld = append(effects.Withheld, found)
			a.after[user] = slices.DeleteFunc(a.after[user], func(other tuple.Key) bool { return other == key })
		}
	}
}

func (a assessment) gives(key, question tuple.Key, l layout) bool {
	return a.model.Answers(question, append([]tuple.Key{key}, l[""]...))
}

// removalOf returns the latest removal, under the old rules, of a tuple that gave a user some access.
func (a assessment) removalOf(user string, access tuple.Key) (latest project.Removal, found bool) {
	for _, object := range a.objects {
		for _, relation := range a.model.Writable(tuple.Type(object)) {
			key := tuple.Key{User: user, Relation: relation, Object: object}
			removal, removed := a.old.RemovalOf(key)
			if !removed || (found && removal.By.Time <= latest.By.Time) {
				continue
			}
			if verdict := a.old.Judge(key); !verdict.Present && !verdict.Precaution && a.gives(key, access, a.before) {
				latest, found = removal, true
			}
		}
	}
	return latest, found
}

// givenSince reports whether a tuple was given after a removal, or by the very event that made it.
func (a assessment) givenSince(key tuple.Key, removal fact.Fact) bool {
	if backer, backed := a.target.Backer(key); backed {
		return backer.Time > removal.Time || backer.Stamp == removal.Stamp
	}
	return a.stored[key] > removal.Time
}
