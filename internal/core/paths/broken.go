package paths

import (
	"slices"

	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// Broken is a path that does not give the relation: some step is not in the state Holds, it is
// blocked, or it lacks part of an intersection.
type Broken struct {
	Path   Path
	Blocks []Block
	Lacks  []Part
}

// Part is a piece of a relation's definition on one object.
type Part struct {
	Object, Relation string
	// Text is the piece in the modelling language.
	Text string
}

// Block is what an exclusion subtracts, with the path by which the subject is among it.
type Block struct {
	Part
	Path Path
}

// Broken returns the shortest paths that would give the relation if every tuple held and nothing
// blocked, and whether there are more. It is for a No.
func (f Finding) Broken(limit int) (all []Broken, more bool) {
	c := f.circuit
	always := func(*Tuple) bool { return true }
	p := prover{solution: c.spread(always, solution{}, true), limit: limit}
	if !p.holds(f.root) {
		return nil, false
	}
	p.cross = func(w *wire, base proof) proof {
		if c.given.sure.holds(w.block) {
			return base.plus(nil, w)
		}
		return base
	}
	p.run(c, true)
	for _, found := range p.lists[f.root.index].proofs {
		broken := Broken{Path: found.steps}
		for _, w := range found.obstacles {
			if w.operator == butNot {
				broken.Blocks = append(broken.Blocks, c.blockAt(w))
			} else {
				broken.Lacks = append(broken.Lacks, c.lacksAt(w, p.solution)...)
			}
		}
		all = append(all, broken)
	}
	return all, p.lists[f.root.index].more
}

func (c *circuit) blockAt(w *wire) Block {
	list := c.prove(w.block, proofsUnder(&c.given, w.block, 1))
	return Block{Part: c.part(w.gate, 1), Path: list.proofs[0].steps}
}

func (c *circuit) lacksAt(w *wire, s solution) (parts []Part) {
	for i, input := range w.inputs {
		if !s.holds(c.wireOf[input]) {
			parts = append(parts, c.part(w.gate, i))
		}
	}
	return parts
}

func (c *circuit) part(g *gate, operand int) Part {
	text := c.graph.walk.Model.RewriteText(g.at.target().Type, g.at.relation, g.operands[operand])
	return Part{Object: g.at.object, Relation: g.at.relation, Text: text}
}

// Circle returns a block that stands over a cycle of tuples, with that cycle as its path. OpenFGA
// may take such a block to hold, whether or not the subject is in it, and then says no to a Yes.
// It needs a Finding of Ask.
func (f Finding) Circle() (circle Block, found bool) {
	search := cycleSearch{cleared: map[*gate]bool{}, depth: map[*gate]int{}}
	descend(f.root, func(w *wire) []*wire {
		if found || !f.circuit.given.possible.holds(w) {
			return nil
		}
		if w.operator == butNot && search.from(w.inputs[1]) {
			circle, found = Block{Part: f.circuit.part(w.gate, 1), Path: search.path()}, true
		}
		return w.ins
	})
	return circle, found
}

// cycleSearch is a search in depth. Once it finds a cycle, that is its trail.
type cycleSearch struct {
	cleared map[*gate]bool
	trail   []*gate
	// depth has the place of each gate on the trail.
	depth map[*gate]int
}

func (s *cycleSearch) from(g *gate) bool {
	if s.cleared[g] || (g.tuple != nil && !inState(Holds, Undecided)(g.tuple)) {
		return false
	}
	if depth, onTrail := s.depth[g]; onTrail {
		s.trail = s.trail[depth:]
		return true
	}
	s.depth[g] = len(s.trail)
	s.trail = append(s.trail, g)
	if slices.ContainsFunc(g.inputs, s.from) {
		return true
	}
	s.trail = s.trail[:len(s.trail)-1]
	s.cleared[g] = true
	return false
}

func (s *cycleSearch) path() (path Path) {
	seen := map[tuple.Key]bool{}
	for _, g := range slices.Backward(s.trail) {
		if g.tuple != nil && !seen[g.tuple.Key] {
			seen[g.tuple.Key] = true
			path = append(path, Step{Tuple: g.tuple})
		}
	}
	return path
}
