package paths

import (
	"slices"

	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// Cut finds tuples without which no path is left, whatever values the conditions get. It takes
// those nearest the subject, since their removal touches nobody else.
//
// It calls remove with them, which returns any others that would go too. Taking a tuple away can
// lift a block and open another path, so there may be several calls. Cut reports false where the
// model gives the relation with no tuple.
func (f Finding) Cut(remove func([]tuple.Key) ([]tuple.Key, error)) (bool, error) {
	c := f.circuit
	free := c.spread(func(*Tuple) bool { return false }, solution{}, false)
	if free.holds(f.root) {
		return false, nil
	}
	removed := map[tuple.Key]bool{}
	surely := func(t *Tuple) bool { return holdsAlways(t) && !removed[t.Key] }
	possibly := func(t *Tuple) bool { return holdsSometimes(t) && !removed[t.Key] }
	for {
		left := c.solve(surely, possibly).possible
		if !left.holds(f.root) {
			return true, nil
		}
		keys := firstTuples(f.root, left, free)
		others, err := remove(keys)
		if err != nil {
			return false, err
		}
		for _, key := range slices.Concat(keys, others) {
			removed[key] = true
		}
	}
}

// firstTuples returns the first tuple of each path that is left. free has the wires that hold with
// no tuple.
func firstTuples(root *wire, left, free solution) (keys []tuple.Key) {
	descend(root, func(w *wire) []*wire {
		switch {
		case !left.holds(w):
		case w.operator == through && (len(w.ins) == 0 || free.holds(w.ins[0])):
			keys = append(keys, w.tuple.Key)
		case w.operator == butNot:
			return []*wire{w.base}
		case w.operator == allOf:
			return []*wire{branchToCut(w, left, free)}
		default:
			return w.ins
		}
		return nil
	})
	slices.SortFunc(keys, tuple.Compare)
	return slices.Compact(keys)
}

// branchToCut picks one input of an allOf: the first in the model that starts with no wildcard.
func branchToCut(w *wire, left, free solution) (branch *wire) {
	for _, input := range w.inputs {
		in := w.ins[slices.IndexFunc(w.ins, func(in *wire) bool { return in.gate == input })]
		if free.holds(in) {
			continue
		}
		branch = in
		start := in
		for left.causes[start.index] != start {
			start = left.causes[start.index]
		}
		if start.tuple == nil || !tuple.IsWildcard(start.tuple.User) {
			break
		}
	}
	return branch
}
