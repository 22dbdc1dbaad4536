package paths

import (
	"cmp"
	"slices"

	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// lackCost ranks a way that lacks part of an intersection behind those that had every part.
const lackCost = 1000

// proof is one way in which a wire holds. It is never changed.
type proof struct {
	// steps runs from the subject to the object.
	steps []Step
	// obstacles has the gates that bar a broken path.
	obstacles []*wire
	// ids has those of the steps, and a negative one for each obstacle, sorted.
	ids  []int
	cost int
	// depth is the most usersets and parents in a row.
	depth int
}

func (p proof) has(id int) bool {
	_, found := slices.BinarySearch(p.ids, id)
	return found
}

func (p proof) within(other proof) bool {
	return !slices.ContainsFunc(p.ids, func(id int) bool { return !other.has(id) })
}

func obstacleID(w *wire) int { return -1 - w.index }

// plus returns a proof with some more steps and obstacles.
func (p proof) plus(steps []Step, obstacles ...*wire) proof {
	sum := p
	sum.steps, sum.obstacles = slices.Clip(p.steps), slices.Clip(p.obstacles)
	sum.ids = slices.Clone(p.ids)
	for _, step := range steps {
		if !p.has(step.id) {
			sum.steps = append(sum.steps, step)
			sum.ids = append(sum.ids, step.id)
			sum.cost++
		}
	}
	for _, obstacle := range obstacles {
		if p.has(obstacleID(obstacle)) {
			continue
		}
		sum.obstacles = append(sum.obstacles, obstacle)
		sum.ids = append(sum.ids, obstacleID(obstacle))
		sum.cost++
		if obstacle.operator == allOf {
			sum.cost += lackCost
		}
	}
	slices.Sort(sum.ids)
	return sum
}

// shortlist has the shortest proofs of a wire. None is part of another, which leaves out those
// that go round a cycle.
type shortlist struct {
	proofs []proof
	// more is set where some were left out, here or on the way.
	more bool
}

// add reports whether the list has changed.
func (l *shortlist) add(p proof, limit int) bool {
	if slices.ContainsFunc(l.proofs, func(held proof) bool { return held.within(p) }) {
		return false
	}
	l.proofs = slices.DeleteFunc(slices.Clone(l.proofs), p.within)
	at, _ := slices.BinarySearchFunc(l.proofs, p.cost+1, func(held proof, cost int) int {
		return cmp.Compare(held.cost, cost)
	})
	l.proofs = slices.Insert(l.proofs, at, p)
	l.more = l.more || len(l.proofs) > limit
	l.proofs = l.proofs[:min(len(l.proofs), limit)]
	return at < limit
}

// prover passes shortlists up the wires that hold, until none gets better.
type prover struct {
	solution
	limit int
	// cross returns a proof of the base of a butNot as one of the whole.
	cross func(*wire, proof) proof
	lists []shortlist
}

func (p *prover) run(c *circuit, withWildcard bool) {
	p.lists = make([]shortlist, len(c.wires))
	queued := make([]bool, len(c.wires))
	var queue []*wire
	offer := func(w *wire, offered shortlist) {
		if p.take(w, offered) && !queued[w.index] {
			queued[w.index] = true
			queue = append(queue, w)
		}
	}
	for _, w := range c.starts {
		if p.holds(w) && (withWildcard || w.tuple == nil || !tuple.IsWildcard(w.tuple.User)) {
			offer(w, shortlist{proofs: []proof{{}}})
		}
	}
	for ; len(queue) > 0; queue = queue[1:] {
		from := queue[0]
		queued[from.index] = false
		for _, w := range from.outs {
			switch {
			case !p.holds(w), w.operator == butNot && from != w.base:
			case w.operator == allOf:
				offer(w, p.product(w))
			default:
				offer(w, p.lists[from.index])
			}
		}
	}
}

// take extends the proofs of a wire's inputs, and reports whether its list has changed.
func (p *prover) take(w *wire, offered shortlist) (changed bool) {
	list := &p.lists[w.index]
	hadMore := list.more
	list.more = list.more || offered.more
	for _, extended := range offered.proofs {
		switch w.operator {
		case through:
			extended = extended.plus([]Step{{Tuple: w.tuple}})
			extended.depth += len(w.inputs)
		case butNot:
			extended = p.cross(w, extended)
		default:
		}
		changed = list.add(extended, p.limit) || changed
	}
	return changed || list.more != hadMore
}

// product joins a proof of each input of an allOf.
func (p *prover) product(w *wire) shortlist {
	joined, parts := shortlist{proofs: []proof{{}}}, 0
	for _, input := range w.inputs {
		at := slices.IndexFunc(w.ins, func(in *wire) bool { return in.gate == input })
		if at >= 0 && p.holds(w.ins[at]) {
			joined = p.join(joined, p.lists[w.ins[at].index])
			parts++
		}
	}
	for i := 0; parts < len(w.inputs) && i < len(joined.proofs); i++ {
		joined.proofs[i] = joined.proofs[i].plus(nil, w)
	}
	return joined
}

func (p *prover) join(left, right shortlist) shortlist {
	joined := shortlist{more: left.more || right.more}
	for _, a := range left.proofs {
		for _, b := range right.proofs {
			both := a.plus(b.steps, b.obstacles...)
			both.depth = max(a.depth, b.depth)
			joined.add(both, p.limit)
		}
	}
	return joined
}

// proverKey says which proofs are wanted.
type proverKey struct {
	// holding and blocking are the two sides of some bounds.
	holding, blocking *solution
	limit             int
	withWildcard      bool
}

// prove returns the shortlist of a wire. One run serves all the wires.
func (c *circuit) prove(w *wire, key proverKey) shortlist {
	if !key.holding.holds(w) {
		return shortlist{}
	}
	if c.provers == nil {
		c.provers = map[proverKey]*prover{}
	}
	if c.provers[key] == nil {
		lifts := lifter{holding: *key.holding, blocking: *key.blocking, of: map[*wire][]Step{}}
		c.provers[key] = &prover{solution: *key.holding, limit: key.limit, cross: lifts.cross}
		c.provers[key].run(c, key.withWildcard)
	}
	return c.provers[key].lists[w.index]
}
