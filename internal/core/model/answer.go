package model

import (
	"maps"
	"slices"

	openfga "github.com/openfga/go-sdk"

	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// Answers is what OpenFGA would answer in a store that held only a few tuples, with every
// condition met. It is for reasoning about a model where there is no server to ask.
func (m *Model) Answers(question tuple.Key, tuples []tuple.Key) bool {
	q := inquiry{model: m, user: question.User, tuples: tuples, open: map[step]bool{}}
	return q.has(question.Object, question.Relation)
}

// inquiry works out which relations one user has.
type inquiry struct {
	model  *Model
	user   string
	tuples []tuple.Key
	// open has the steps on the current path, to end cycles.
	open map[step]bool
}

// step asks whether the user has a relation on an object.
type step struct{ object, relation string }

func (q *inquiry) has(object, name string) bool {
	if q.user == object+"#"+name {
		return true
	}
	r, defined := q.model.types[tuple.Type(object)][name]
	asked := step{object, name}
	if !defined || q.open[asked] {
		return false
	}
	q.open[asked] = true
	defer delete(q.open, asked)
	return q.holds(r.rewrite, object, name)
}

// holds evaluates one part of a relation's definition, which OpenFGA calls a rewrite.
func (q *inquiry) holds(rewrite openfga.Userset, object, name string) bool {
	holds := func(child openfga.Userset) bool { return q.holds(child, object, name) }
	fails := func(child openfga.Userset) bool { return !holds(child) }
	switch {
	case rewrite.ComputedUserset != nil:
		return q.has(object, rewrite.ComputedUserset.GetRelation())
	case rewrite.TupleToUserset != nil:
		from := rewrite.TupleToUserset
		return q.anyUser(object, from.Tupleset.GetRelation(), func(parent string) bool {
			return q.has(parent, from.ComputedUserset.GetRelation())
		})
	case rewrite.Union != nil:
		return slices.ContainsFunc(rewrite.Union.Child, holds)
	case rewrite.Intersection != nil:
		return !slices.ContainsFunc(rewrite.Intersection.Child, fails)
	case rewrite.Difference != nil:
		return holds(rewrite.Difference.Base) && fails(rewrite.Difference.Subtract)
	}
	return q.anyUser(object, name, q.isAmong)
}

// isAmong reports whether a tuple's user is the asking one, or a wildcard or userset that has it.
func (q *inquiry) isAmong(user string) bool {
	if user == q.user || user == formOfUser(q.user)+":*" {
		return true
	}
	group, userset := tuple.SplitUser(user)
	return userset != "" && q.has(group, userset)
}

// anyUser reports whether the user of some tuple of a relation on an object matches. Like OpenFGA,
// it skips the tuples that the model forbids.
func (q *inquiry) anyUser(object, name string, matches func(user string) bool) bool {
	return slices.ContainsFunc(q.tuples, func(t tuple.Key) bool {
		if t.Object != object || t.Relation != name {
			return false
		}
		return q.model.ForbidsAlways(t) == nil && matches(t.User)
	})
}

// Relations lists the relations of a type.
func (m *Model) Relations(objectType string) []string {
	return slices.Sorted(maps.Keys(m.types[objectType]))
}

// Followed lists the relations that are looked up on the subjects of a tupleset, such as
// can_read in "can_read from parent".
func (m *Model) Followed(objectType, tupleset string) []string {
	var followed []string
	var walk func(openfga.Userset)
	walk = func(rewrite openfga.Userset) {
		from := rewrite.TupleToUserset
		if from != nil && from.Tupleset.GetRelation() == tupleset {
			followed = append(followed, from.ComputedUserset.GetRelation())
		}
		for _, child := range children(rewrite) {
			walk(child)
		}
	}
	for _, r := range m.types[objectType] {
		walk(r.rewrite)
	}
	slices.Sort(followed)
	return slices.Compact(followed)
}
