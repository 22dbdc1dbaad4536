package paths

import (
	"slices"

	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// wire is a gate that one subject's tuples lead to. No other gate can hold for that subject.
type wire struct {
	*gate
	index     int
	ins, outs []*wire
	// base and block are the inputs of a butNot, where they have wires.
	base, block *wire
}

// circuit is the part of a graph that concerns one subject.
type circuit struct {
	graph   *graph
	subject string
	wires   []*wire
	wireOf  map[*gate]*wire
	// starts has the subject's leaves, its wildcard's, or the node that a userset subject is.
	starts []*wire
	// own counts the first wires, which the subject leads to without its wildcard.
	own int

	// given takes conditions as they were judged, and open takes each as undecided.
	given, open bounds
	provers     map[proverKey]*prover
}

func (g *graph) circuit(subject string) *circuit {
	c := &circuit{graph: g, subject: subject, wireOf: map[*gate]*wire{}}
	starts := g.leaves[subject]
	object, relation := tuple.SplitUser(subject)
	if itself := g.nodes[place{object, relation}]; itself != nil {
		starts = []*gate{itself}
	}
	c.start(starts)
	c.own = len(c.wires)
	c.start(g.leaves[Wildcard(subject)])

	conditional := false
	for _, w := range c.wires {
		if w.operator == butNot {
			w.base, w.block = c.wireOf[w.inputs[0]], c.wireOf[w.inputs[1]]
		}
		conditional = conditional || (w.tuple != nil && w.tuple.Condition != "")
	}
	c.given = c.solve(inState(Holds), inState(Holds, Undecided))
	c.open = c.given
	if conditional {
		c.open = c.solve(holdsAlways, holdsSometimes)
	}
	return c
}

// start adds some gates, and all that they lead to.
func (c *circuit) start(gates []*gate) {
	next := len(c.wires)
	for _, g := range gates {
		c.starts = append(c.starts, c.wire(g))
	}
	for ; next < len(c.wires); next++ {
		from := c.wires[next]
		for _, output := range from.outputs {
			to := c.wire(output)
			from.outs = append(from.outs, to)
			to.ins = append(to.ins, from)
		}
	}
}

func (c *circuit) wire(g *gate) *wire {
	w := c.wireOf[g]
	if w == nil {
		w = &wire{gate: g, index: len(c.wires)}
		c.wireOf[g] = w
		c.wires = append(c.wires, w)
	}
	return w
}

func (c *circuit) isOwn(g *gate) bool {
	w := c.wireOf[g]
	return w != nil && w.index < c.own
}

// test says which tuples count.
type test func(*Tuple) bool

func inState(states ...State) test {
	return func(t *Tuple) bool { return slices.Contains(states, t.State) }
}

func holdsAlways(t *Tuple) bool    { return t.State == Holds && t.Condition == "" }
func holdsSometimes(t *Tuple) bool { return t.State != Forbidden && t.State != Gone }

// solution says which wires hold.
type solution struct {
	counts test
	// causes has, for each wire that holds, the input that made it hold. A start is its own cause.
	causes []*wire
	size   int
}

func (s solution) holds(w *wire) bool { return w != nil && s.size > 0 && s.causes[w.index] != nil }

// bounds has what surely holds, and what may. They differ where a condition is undecided, or where
// a relation blocks itself by way of a cycle.
type bounds struct{ sure, possible solution }

// solve narrows the bounds in turn: a wire surely holds if its blocks cannot, and may hold unless
// they surely do. This is the well-founded semantics of logic programs.
func (c *circuit) solve(surely, possibly test) bounds {
	b := bounds{possible: c.spread(possibly, solution{}, false)}
	for {
		b.sure = c.spread(surely, b.possible, false)
		before := b.possible.size
		b.possible = c.spread(possibly, b.sure, false)
		if b.possible.size == before {
			return b
		}
	}
}

// spread finds the wires that hold, if the blocks are as in another solution. With partial, one
// input is enough for an allOf.
func (c *circuit) spread(counts test, blocks solution, partial bool) solution {
	s := solution{counts: counts, causes: make([]*wire, len(c.wires))}
	heard := make([]int, len(c.wires))
	var queue []*wire
	hold := func(w, cause *wire) {
		if s.causes[w.index] == nil && (w.tuple == nil || counts(w.tuple)) {
			s.causes[w.index] = cause
			s.size++
			queue = append(queue, w)
		}
	}
	for _, w := range c.starts {
		hold(w, w)
	}
	for ; len(queue) > 0; queue = queue[1:] {
		from := queue[0]
		for _, w := range from.outs {
			heard[w.index]++
			waits := w.operator == allOf && !partial && heard[w.index] < len(w.inputs)
			barred := w.operator == butNot && (from != w.base || blocks.holds(w.block))
			if !waits && !barred {
				hold(w, from)
			}
		}
	}
	return s
}

// descend visits, once each, a wire and those that next leads to.
func descend(root *wire, next func(*wire) []*wire) {
	seen := map[*wire]bool{nil: true}
	for queue := []*wire{root}; len(queue) > 0; queue = queue[1:] {
		if w := queue[0]; !seen[w] {
			seen[w] = true
			queue = append(queue, next(w)...)
		}
	}
}
