package paths

import (
	"maps"
	"slices"

	openfga "github.com/openfga/go-sdk"

	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// Excluding returns the relations that have an exclusion, or rest on one that has. In any other,
// a subject has all that its usersets and its wildcard have.
func Excluding(m *model.Model) map[Target]bool {
	var forms []string
	for _, objectType := range m.TypeNames() {
		for _, relation := range m.Relations(objectType) {
			if hasExclusion(m.Rewrite(objectType, relation)) {
				forms = append(forms, Target{objectType, relation}.form())
			}
		}
	}
	targets := map[Target]bool{}
	for form := range newShape(m).above(forms) {
		objectType, relation := tuple.SplitUser(form)
		targets[Target{objectType, relation}] = true
	}
	return targets
}

func hasExclusion(rewrite openfga.Userset) bool {
	return rewrite.Difference != nil || slices.ContainsFunc(model.Operands(rewrite), hasExclusion)
}

// Exceptions takes a question whose subject is a wildcard. It has a Finding, in order, for each
// subject to whom an exclusion leaves less than the wildcard has.
func (w Walk) Exceptions(question tuple.Key) ([]Finding, error) {
	g := newGraph(w, "", []string{tuple.Type(question.User), question.User})
	root := g.node(question.Object, question.Relation)
	if err := g.grow(); err != nil {
		return nil, err
	}
	everyone := g.circuit(question.User).finding(root)
	var exceptions []Finding
	for _, subject := range subtracted(root) {
		if f := g.circuit(subject).finding(root); f.Verdict < everyone.Verdict {
			exceptions = append(exceptions, f)
		}
	}
	return exceptions, nil
}

// subtracted lists the users of the leaves under the blocks of a gate.
func subtracted(root *gate) []string {
	var blocks []*gate
	for g := range closure([]*gate{root}, (*gate).below) {
		if g.operator == butNot {
			blocks = append(blocks, g.inputs[1])
		}
	}
	users := map[string]bool{}
	for g := range closure(blocks, (*gate).below) {
		if g.operator == through && len(g.inputs) == 0 {
			users[g.tuple.User] = true
		}
	}
	return slices.Sorted(maps.Keys(users))
}

func (g *gate) below() []*gate { return g.inputs }
