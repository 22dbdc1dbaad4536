package paths

import (
	"slices"

	openfga "github.com/openfga/go-sdk"

	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// place is one relation of one object.
type place struct{ object, relation string }

func (p place) userset() string { return p.object + "#" + p.relation }
func (p place) target() Target  { return Target{tuple.Type(p.object), p.relation} }

type operator uint8

const (
	anyOf operator = iota
	allOf
	// butNot has two inputs: the base, and the block.
	butNot
	// through is a tuple. Its input is the userset or the parent that it names. With none it is a
	// leaf, and holds for the user that it names.
	through
)

// gate is a part of a relation's definition on one object, or a tuple.
type gate struct {
	operator        operator
	at              place
	inputs, outputs []*gate
	tuple           *Tuple
	// operands has the definition of each input of an allOf.
	operands []openfga.Userset
}

func (g *gate) connect(input *gate) {
	g.inputs = append(g.inputs, input)
	input.outputs = append(input.outputs, g)
}

// graph has the gates under some places.
type graph struct {
	walk  Walk
	reads *reads
	// subject is the only one whose leaves are read, or "" for all.
	subject string
	// matters has the forms that the subjects can be among.
	matters map[string]bool

	nodes  map[place]*gate
	leaves map[string][]*gate
	tuples map[tuple.Key]*Tuple
}

func newGraph(w Walk, subject string, forms []string) *graph {
	return &graph{
		walk:    w,
		reads:   newReads(w),
		subject: subject,
		matters: newShape(w.Model).above(forms),
		nodes:   map[place]*gate{},
		leaves:  map[string][]*gate{},
		tuples:  map[tuple.Key]*Tuple{},
	}
}

// grow reads all that the nodes lead to.
func (g *graph) grow() error { return g.reads.finish() }

// node returns the gate of a place. It has its tuples after grow.
func (g *graph) node(object, relation string) *gate {
	at := place{object, relation}
	if known := g.nodes[at]; known != nil {
		return known
	}
	node := &gate{operator: anyOf, at: at}
	g.nodes[at] = node
	// A userset always has its own relation, so nothing under it is needed.
	if g.matters[at.target().form()] && at.userset() != g.subject {
		g.define(node, g.walk.Model.Rewrite(tuple.Type(object), relation))
	}
	return node
}

// define makes a rewrite one of the ways in which an anyOf holds.
func (g *graph) define(into *gate, rewrite openfga.Userset) {
	switch {
	case rewrite.Union != nil:
		for _, operand := range model.Operands(rewrite) {
			g.define(into, operand)
		}
	case rewrite.Intersection != nil:
		into.connect(g.combine(allOf, into.at, model.Operands(rewrite)))
	case rewrite.Difference != nil:
		into.connect(g.combine(butNot, into.at, model.Operands(rewrite)))
	case rewrite.ComputedUserset != nil:
		into.connect(g.node(into.at.object, rewrite.ComputedUserset.GetRelation()))
	case rewrite.TupleToUserset != nil:
		g.addParents(into, *rewrite.TupleToUserset)
	default:
		g.addUsers(into)
	}
}

func (g *graph) combine(how operator, at place, operands []openfga.Userset) *gate {
	combined := &gate{operator: how, at: at, operands: operands}
	for _, operand := range operands {
		input := &gate{operator: anyOf, at: at}
		g.define(input, operand)
		combined.connect(input)
	}
	return combined
}

func (g *graph) addParents(into *gate, from openfga.TupleToUserset) {
	tupleset, followed := from.Tupleset.GetRelation(), from.ComputedUserset.GetRelation()
	matters := func(parentType string) bool {
		return g.matters[Target{parentType, followed}.form()]
	}
	if !slices.ContainsFunc(g.walk.Model.FormsTaken(into.at.target().Type, tupleset), matters) {
		return
	}
	filter := tuple.Key{Relation: tupleset, Object: into.at.object}
	g.reads.want(filter, func(t tuple.Stored, gone bool) {
		if matters(model.FormOf(t.User)) {
			g.addTuple(into, t, gone).connect(g.node(t.User, followed))
		}
	})
}

func (g *graph) addUsers(into *gate) {
	for _, user := range g.usersToRead(into.at.target()) {
		filter := tuple.Key{User: user, Relation: into.at.relation, Object: into.at.object}
		g.reads.want(filter, func(t tuple.Stored, gone bool) {
			object, userset := tuple.SplitUser(t.User)
			switch {
			case !g.matters[model.FormOf(t.User)]:
			case userset != "":
				g.addTuple(into, t, gone).connect(g.node(object, userset))
			case !IsType(user):
				g.leaves[t.User] = append(g.leaves[t.User], g.addTuple(into, t, gone))
			}
		})
	}
}

// usersToRead gives the users of the filters that find a relation's tuples. For one subject, it
// leaves out everybody else, so that a large team costs as little as a small one.
func (g *graph) usersToRead(target Target) (users []string) {
	for _, form := range g.walk.Model.FormsTaken(target.Type, target.Relation) {
		userType, userset := tuple.SplitUser(form)
		switch {
		case !g.matters[form]:
		case g.subject == "":
			return []string{""}
		case userset != "":
			users = append(users, userType+":")
		case tuple.IsWildcard(form):
			users = append(users, form)
		default:
			users = append(users, g.subject)
		}
	}
	return slices.Compact(users)
}

func (g *graph) addTuple(into *gate, stored tuple.Stored, gone bool) *gate {
	t := g.tuples[stored.Key]
	if t == nil {
		t = &Tuple{Stored: stored, id: len(g.tuples) + 1}
		t.State, t.Missing = g.judge(stored, gone)
		g.tuples[stored.Key] = t
	}
	added := &gate{operator: through, at: into.at, tuple: t}
	into.connect(added)
	return added
}

func (g *graph) judge(t tuple.Stored, gone bool) (state State, missing []string) {
	switch {
	case gone:
		return Gone, nil
	case g.walk.Model.Forbids(t.Key, t.Condition) != nil:
		return Forbidden, nil
	case t.Condition == "":
		return Holds, nil
	case g.walk.Judge == nil:
		return Undecided, nil
	}
	return g.walk.Judge(t)
}
