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
	return (&inquiry{model: m, user: question.User, tuples: tuples, open: map[[2]string]bool{}}).has(question.Object, question.Relation)
}

type inquiry struct {
	model  *Model
	user   string
	tuples []tuple.Key
	// open has the questions on the current path, to end cycles.
	open map[[2]string]bool
}

func (q *inquiry) has(object, name string) bool {
	if q.user == object+"#"+name {
		return true
	}
	r, defined := q.model.types[tuple.Type(object)][name]
	step := [2]string{object, name}
	if !defined || q.open[step] {
		return false
	}
	q.open[step] = true
	defer delete(q.open, step)
	return q.holds(r.rewrite, object, name)
}

func (q *inquiry) holds(rewrite openfga.Userset, object, name string) bool {
	holds := func(child openfga.Userset) bool { return q.holds(child, object, name) }
	switch {
	case rewrite.ComputedUserset != nil:
		return q.has(object, rewrite.ComputedUserset.GetRelation())
	case rewrite.TupleToUserset != nil:
		return q.anyUser(object, rewrite.TupleToUserset.Tupleset.GetRelation(), func(parent string) bool {
			return q.has(parent, rewrite.TupleToUserset.ComputedUserset.GetRelation())
		})
	case rewrite.Union != nil:
		return slices.ContainsFunc(rewrite.Union.Child, holds)
	case rewrite.Intersection != nil:
		return !slices.ContainsFunc(rewrite.Intersection.Child, func(child openfga.Userset) bool { return !holds(child) })
	case rewrite.Difference != nil:
		return holds(rewrite.Difference.Base) && !holds(rewrite.Difference.Subtract)
	}
	return q.anyUser(object, name, func(user string) bool {
		group, userset := tuple.SplitUser(user)
		return user == q.user || user == formOfUser(q.user)+":*" || (userset != "" && q.has(group, userset))
	})
}

func (q *inquiry) anyUser(object, name string, matches func(user string) bool) bool {
	return slices.ContainsFunc(q.tuples, func(t tuple.Key) bool {
		return t.Object == object && t.Relation == name && q.model.ForbidsAlways(t) == nil && matches(t.User)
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
		if from := rewrite.TupleToUserset; from != nil && from.Tupleset.GetRelation() == tupleset {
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
