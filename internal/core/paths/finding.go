package paths

import (
	"slices"

	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// MaxDepth is the most usersets and parents in a row that OpenFGA follows, unless its
// OPENFGA_RESOLVE_NODE_LIMIT is changed.
const MaxDepth = 24

// Verdict is a walk's answer.
type Verdict int

// The verdicts, least first.
const (
	No Verdict = iota
	// Maybe rests on an undecided condition, or on a relation that blocks itself.
	Maybe
	Yes
)

func (v Verdict) String() string { return [...]string{"no", "maybe", "yes"}[v] }

// Step is a tuple of a path.
type Step struct {
	*Tuple
	// Lifts is set where the tuple only keeps a block from holding.
	Lifts bool
}

// Path has tuples that are enough by themselves, from the subject to the object. Under an
// intersection it has one branch after the other. It is empty where the model needs no tuple, as
// from team:a#admin to a relation of team:a that includes its admins.
type Path []Step

// Finding is what a walk found for one question. Findings of one walk share their work, and so
// are not safe for concurrent use.
type Finding struct {
	Question tuple.Key
	Verdict  Verdict

	circuit *circuit
	gate    *gate
	// root is nil where nothing of the subject's leads to the gate.
	root *wire
}

func (c *circuit) finding(g *gate) Finding {
	f := Finding{
		Question: tuple.Key{User: c.subject, Relation: g.at.relation, Object: g.at.object},
		circuit:  c,
		gate:     g,
		root:     c.wireOf[g],
	}
	switch {
	case c.given.sure.holds(f.root):
		f.Verdict = Yes
	case c.given.possible.holds(f.root):
		f.Verdict = Maybe
	}
	return f
}

// proofsUnder asks for the proofs that are sure, or failing that for those that are possible.
func proofsUnder(b *bounds, w *wire, limit int) proverKey {
	key := proverKey{holding: &b.sure, blocking: &b.possible, limit: limit, withWildcard: true}
	if !b.sure.holds(w) {
		key.holding, key.blocking = key.blocking, key.holding
	}
	return key
}

// Paths returns the shortest paths, and whether there are more. Those of a Maybe give the relation
// only if its conditions turn out so.
func (f Finding) Paths(limit int) (paths []Path, more bool) {
	list := f.circuit.prove(f.root, proofsUnder(&f.circuit.given, f.root, limit))
	withinDepth := func(p proof) bool { return p.depth <= MaxDepth }
	anyWithin := slices.ContainsFunc(list.proofs, withinDepth)
	for _, p := range list.proofs {
		if withinDepth(p) || !anyWithin {
			paths = append(paths, p.steps)
		}
	}
	return paths, list.more
}

// Best returns one path: with no condition if there is such, and then one that needs no wildcard.
// own reports whether it needs none.
func (f Finding) Best() (path Path, own bool) {
	b := &f.circuit.given
	if f.circuit.open.sure.holds(f.root) {
		b = &f.circuit.open
	}
	key := proofsUnder(b, f.root, 1)
	for _, withWildcard := range []bool{false, true} {
		key.withWildcard = withWildcard
		if list := f.circuit.prove(f.root, key); len(list.proofs) > 0 {
			return list.proofs[0].steps, !withWildcard
		}
	}
	return nil, false
}

// Conditions names those that the answer rests on: with other values, it may be another.
func (f Finding) Conditions() []string {
	return f.doubts(f.circuit.open, func(t *Tuple) []string {
		return []string{t.Condition.Decode().Name}
	})
}

// Missing names the parameters that a Maybe waits for.
func (f Finding) Missing() []string {
	return f.doubts(f.circuit.given, func(t *Tuple) []string { return t.Missing })
}

// Failed names the conditions of a Maybe that have their parameters, and cannot be evaluated.
func (f Finding) Failed() []string {
	return f.doubts(f.circuit.given, func(t *Tuple) []string {
		if len(t.Missing) > 0 {
			return nil
		}
		return []string{t.Condition.Decode().Name}
	})
}

// doubts collects names from the tuples that keep the root between two bounds.
func (f Finding) doubts(b bounds, namesIn func(*Tuple) []string) (names []string) {
	if b.sure.size == b.possible.size {
		return nil
	}
	descend(f.root, func(w *wire) []*wire {
		if b.sure.holds(w) || !b.possible.holds(w) {
			return nil
		}
		if w.tuple != nil && !b.sure.counts(w.tuple) {
			names = append(names, namesIn(w.tuple)...)
		}
		return w.ins
	})
	slices.Sort(names)
	return slices.Compact(names)
}
