package paths

import (
	"slices"

	openfga "github.com/openfga/go-sdk"

	"github.com/tuplesync/tuplesync/internal/core/model"
)

// use is a way in which a form of user, such as "user" or "team#member", bears on a relation.
type use struct {
	by Target
	// tuples is the relation of the tuples in between. It is "" where one relation is computed
	// from another of the same object.
	tuples string
	// parent is set where those tuples name an object, and not its userset.
	parent bool
}

// shape has the uses of each form. It keeps a walk from reading what cannot matter.
type shape map[string][]use

func newShape(m *model.Model) shape {
	s := shape{}
	for _, objectType := range m.TypeNames() {
		for _, relation := range m.Relations(objectType) {
			s.add(m, Target{objectType, relation}, m.Rewrite(objectType, relation))
		}
	}
	return s
}

func (s shape) add(m *model.Model, by Target, rewrite openfga.Userset) {
	operands := model.Operands(rewrite)
	switch {
	case len(operands) > 0:
		for _, operand := range operands {
			s.add(m, by, operand)
		}
	case rewrite.ComputedUserset != nil:
		form := Target{by.Type, rewrite.ComputedUserset.GetRelation()}.form()
		s[form] = append(s[form], use{by: by})
	case rewrite.TupleToUserset != nil:
		tupleset := rewrite.TupleToUserset.Tupleset.GetRelation()
		for _, parent := range m.FormsTaken(by.Type, tupleset) {
			form := Target{parent, rewrite.TupleToUserset.ComputedUserset.GetRelation()}.form()
			s[form] = append(s[form], use{by: by, tuples: tupleset, parent: true})
		}
	default:
		for _, form := range m.FormsTaken(by.Type, by.Relation) {
			s[form] = append(s[form], use{by: by, tuples: by.Relation})
		}
	}
}

// above returns some forms, and all the relations that they bear on.
func (s shape) above(forms []string) map[string]bool {
	return closure(forms, func(form string) (next []string) {
		for _, u := range s[form] {
			next = append(next, u.by.form())
		}
		return next
	})
}

// below returns some relations, and all the forms that bear on them.
func (s shape) below(targets []Target) map[string]bool {
	inputs := map[string][]string{}
	for form, uses := range s {
		for _, u := range uses {
			inputs[u.by.form()] = append(inputs[u.by.form()], form)
		}
	}
	forms := make([]string, len(targets))
	for i, target := range targets {
		forms[i] = target.form()
	}
	return closure(forms, func(form string) []string { return inputs[form] })
}

func closure[T comparable](start []T, next func(T) []T) map[T]bool {
	seen := map[T]bool{}
	for queue := slices.Clone(start); len(queue) > 0; queue = queue[1:] {
		if !seen[queue[0]] {
			seen[queue[0]] = true
			queue = append(queue, next(queue[0])...)
		}
	}
	return seen
}
