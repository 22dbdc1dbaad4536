// Package paths finds the tuples by which a subject has a relation to an object. It is pure, and
// its answers are to be confirmed by OpenFGA.
//
// A walk has three steps. It reads tuples and joins them, by the model's definitions, into a graph
// of gates (graph.go). It works out which gates hold for one subject, from that subject's tuples
// upwards (circuit.go). Then it collects the shortest paths to each gate (proof.go). Every step
// takes each gate a bounded number of times, so cycles and diamonds cost no more than their size.
package paths

import (
	"iter"
	"maps"
	"slices"

	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// State says whether a tuple counts.
type State string

// The states.
const (
	Holds State = "holds"
	// Undecided has a condition that cannot be worked out, as when it lacks a parameter.
	Undecided State = "undecided"
	// Unmet has a condition that is false.
	Unmet State = "unmet"
	// Forbidden is stored, and OpenFGA ignores it since the model does not allow it.
	Forbidden State = "forbidden"
	// Gone is not stored. It comes from Walk.Past.
	Gone State = "gone"
)

// Tuple is one that a walk has met.
type Tuple struct {
	tuple.Stored
	State State
	// Missing has the parameters that its condition lacks.
	Missing []string
	// id is its number in the walk, from 1.
	id int
}

// Walk asks questions of one model and one set of tuples.
type Walk struct {
	Model  *model.Model
	Source Source
	// Judge evaluates a tuple's condition. Without it, every condition is Undecided.
	Judge func(tuple.Stored) (state State, missing []string)
	// Past has tuples that may once have been stored, for Finding.Broken. It may be nil.
	Past Source
}

// Target is a relation of a type.
type Target struct{ Type, Relation string }

func (t Target) form() string { return t.Type + "#" + t.Relation }

// Ask walks from an object down to one subject.
func (w Walk) Ask(question tuple.Key) (Finding, error) {
	g := newGraph(w, question.User, formsOf(question.User))
	root := g.node(question.Object, question.Relation)
	if err := g.grow(); err != nil {
		return Finding{}, err
	}
	return g.circuit(question.User).finding(root), nil
}

// Reach has a Finding for each object of the targets that some tuple connects a subject to. The
// subject reaches no other. They are in order of object and relation.
func (w Walk) Reach(subject string, targets []Target) (iter.Seq[Finding], error) {
	tuples, reached, err := w.climb(subject, targets)
	if err != nil {
		return nil, err
	}
	w.Source = InMemory(tuples)
	g := newGraph(w, subject, formsOf(subject))
	roots := make([]*gate, len(reached))
	for i, at := range reached {
		roots[i] = g.node(at.object, at.relation)
	}
	if err := g.grow(); err != nil {
		return nil, err
	}
	c := g.circuit(subject)
	return func(yield func(Finding) bool) {
		for _, root := range roots {
			if !yield(c.finding(root)) {
				return
			}
		}
	}, nil
}

// Audience has a Finding for each subject that a tuple of its own connects to a relation of an
// object. Any other subject gets what its type's wildcard gets. The subjects are of some forms,
// such as "user" or "team#member". Wildcards come first, and then the others in order.
func (w Walk) Audience(object string, relations, forms []string) (iter.Seq[Finding], error) {
	forms = slices.Clone(forms)
	for _, form := range forms {
		if _, userset := tuple.SplitUser(form); userset == "" {
			forms = append(forms, form+":*")
		}
	}
	g := newGraph(w, "", forms)
	roots := make([]*gate, len(relations))
	for i, relation := range relations {
		roots[i] = g.node(object, relation)
	}
	if err := g.grow(); err != nil {
		return nil, err
	}
	return func(yield func(Finding) bool) {
		for _, subject := range g.subjects(forms) {
			c := g.circuit(subject)
			for _, root := range roots {
				if c.isOwn(root) && !yield(c.finding(root)) {
					return
				}
			}
		}
	}, nil
}

// subjects lists those of some forms that the graph names, with the wildcards first.
func (g *graph) subjects(forms []string) []string {
	named := slices.Collect(maps.Keys(g.leaves))
	for at := range g.nodes {
		named = append(named, at.userset())
	}
	slices.Sort(named)
	var wildcards, others []string
	for _, subject := range named {
		switch {
		case !slices.Contains(forms, model.FormOf(subject)):
		case tuple.IsWildcard(subject):
			wildcards = append(wildcards, subject)
		default:
			others = append(others, subject)
		}
	}
	return append(wildcards, others...)
}

// CanReach reports whether any tuples could give a subject a relation of a type.
func CanReach(m *model.Model, subject string, target Target) bool {
	return newShape(m).above(formsOf(subject))[target.form()]
}

// Wildcard returns the wildcard that a subject is part of, or "" for a userset or a wildcard.
func Wildcard(subject string) string {
	if model.FormOf(subject) != tuple.Type(subject) {
		return ""
	}
	return tuple.Type(subject) + ":*"
}

// namesOf lists the users whose tuples count for a subject.
func namesOf(subject string) []string {
	if wildcard := Wildcard(subject); wildcard != "" {
		return []string{subject, wildcard}
	}
	return []string{subject}
}

func formsOf(subject string) (forms []string) {
	for _, name := range namesOf(subject) {
		forms = append(forms, model.FormOf(name))
	}
	return forms
}
