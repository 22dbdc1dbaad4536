package model

import (
	"maps"
	"slices"

	openfga "github.com/openfga/go-sdk"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// node is one relation of one type.
type node struct{ objectType, relation string }

// graph says which relations a tuple of each relation can change the answers of.
type graph struct {
	// feeds leads from a relation to those whose answers are computed from it.
	feeds map[node][]node
	// tuplesets has the relations that others follow with "from".
	tuplesets map[node]bool
	// conditional has the relations that a tuple with a condition can feed.
	conditional map[node]bool
}

func newGraph(m *Model) graph {
	g := graph{feeds: map[node][]node{}, tuplesets: map[node]bool{}, conditional: map[node]bool{}}
	var conditioned []node
	for objectType, relations := range m.types {
		for name, r := range relations {
			to := node{objectType, name}
			for _, allowed := range r.direct {
				if allowed.condition != "" {
					conditioned = append(conditioned, to)
				}
				if userType, userset := tuple.SplitUser(allowed.form); userset != "" {
					g.connect(node{userType, userset}, to)
				}
			}
			g.addRewrite(m, r.rewrite, to)
		}
	}
	for _, from := range conditioned {
		g.visit(from, g.conditional)
	}
	return g
}

func (g graph) connect(from, to node) { g.feeds[from] = append(g.feeds[from], to) }

// addRewrite connects each relation that a rewrite reads to the one that it defines.
func (g graph) addRewrite(m *Model, rewrite openfga.Userset, to node) {
	for _, from := range m.readBy(rewrite, to) {
		g.connect(from, to)
	}
	if from := rewrite.TupleToUserset; from != nil {
		g.tuplesets[node{to.objectType, from.Tupleset.GetRelation()}] = true
	}
	for _, child := range children(rewrite) {
		g.addRewrite(m, child, to)
	}
}

// readBy returns the relations that one term in the definition of a relation names.
func (m *Model) readBy(term openfga.Userset, in node) []node {
	switch {
	case term.ComputedUserset != nil:
		return []node{{in.objectType, term.ComputedUserset.GetRelation()}}
	case term.TupleToUserset != nil:
		tupleset := term.TupleToUserset.Tupleset.GetRelation()
		followed := term.TupleToUserset.ComputedUserset.GetRelation()
		read := []node{{in.objectType, tupleset}}
		for _, parent := range m.types[in.objectType][tupleset].direct {
			read = append(read, node{parent.form, followed})
		}
		return read
	}
	return nil
}

func children(rewrite openfga.Userset) []openfga.Userset {
	switch {
	case rewrite.Union != nil:
		return rewrite.Union.Child
	case rewrite.Intersection != nil:
		return rewrite.Intersection.Child
	case rewrite.Difference != nil:
		return []openfga.Userset{rewrite.Difference.Base, rewrite.Difference.Subtract}
	}
	return nil
}

// visit adds a relation to seen, with all that it feeds.
func (g graph) visit(from node, seen map[node]bool) {
	if seen[from] {
		return
	}
	seen[from] = true
	for _, to := range g.feeds[from] {
		g.visit(to, seen)
	}
}

// Conditional reports whether an answer can rest on a condition.
func (m *Model) Conditional(objectType, relation string) bool {
	return m.graph.conditional[node{objectType, relation}]
}

// Bust names the answers that a change of these tuples can reach. A tuple of one
// plain subject changes only that subject's answers. A userset, a wildcard or a
// link can change anyone's, on the types that its relation feeds.
func (m *Model) Bust(keys []tuple.Key) events.Bust {
	subjects, reached := map[string]bool{}, map[node]bool{}
	for _, key := range keys {
		at := node{tuple.Type(key.Object), key.Relation}
		_, userset := tuple.SplitUser(key.User)
		reachesAnyone := userset != "" || tuple.IsWildcard(key.User) || m.graph.tuplesets[at]
		if reachesAnyone {
			m.graph.visit(at, reached)
		} else {
			subjects[key.User] = true
		}
	}
	types := map[string]bool{}
	for n := range reached {
		types[n.objectType] = true
	}
	return events.Bust{
		Subjects: slices.Sorted(maps.Keys(subjects)),
		Types:    slices.Sorted(maps.Keys(types)),
	}
}
