package paths

import "slices"

// lifter finds the tuples that keep a block from holding. In "reader but not (banned but not
// pardoned)", the path of someone who is banned needs the pardon. With these tuples a path is
// enough by itself, and stays so whichever of the store's other tuples are added to it.
type lifter struct {
	// A path's wires hold in holding, and its blocks do not hold in blocking.
	holding, blocking solution
	// of has the tuples that each butNot needs.
	of map[*wire][]Step
}

func (l lifter) cross(w *wire, base proof) proof {
	steps, known := l.of[w]
	if !known {
		search := liftSearch{lifter: l, seen: map[claim]bool{}}
		search.whyNot(w.block)
		steps = search.steps
		l.of[w] = steps
	}
	return base.plus(steps)
}

// claim is that a wire holds, or that it does not.
type claim struct {
	wire  *wire
	holds bool
}

type liftSearch struct {
	lifter
	seen  map[claim]bool
	steps []Step
}

func (s *liftSearch) isNew(c claim) bool {
	seen := s.seen[c]
	s.seen[c] = true
	return c.wire != nil && !seen
}

func (s *liftSearch) whyNot(w *wire) {
	if !s.isNew(claim{w, false}) {
		return
	}
	switch {
	case w.operator == through && !s.blocking.counts(w.tuple):
	case w.operator == allOf && len(w.ins) < len(w.inputs):
	case w.operator == allOf:
		fails := func(in *wire) bool { return !s.blocking.holds(in) }
		s.whyNot(w.ins[slices.IndexFunc(w.ins, fails)])
	case w.operator == butNot && s.blocking.holds(w.base):
		s.why(w.block)
	case w.operator == butNot:
		s.whyNot(w.base)
	default:
		for _, in := range w.ins {
			s.whyNot(in)
		}
	}
}

func (s *liftSearch) why(w *wire) {
	if !s.isNew(claim{w, true}) {
		return
	}
	s.why(s.holding.causes[w.index])
	switch w.operator {
	case allOf:
		for _, in := range w.ins {
			s.why(in)
		}
	case butNot:
		s.whyNot(w.block)
	case through:
		step := Step{Tuple: w.tuple, Lifts: true}
		if !slices.Contains(s.steps, step) {
			s.steps = append(s.steps, step)
		}
	default:
	}
}
