package residual

import (
	"cmp"
	"fmt"
	"slices"
)

// Simplify returns a tree that allows the same rows, without the tests that others settle.
func Simplify(n Node) Node {
	known := knowledge{holds: map[string]bool{}}
	return known.simplify(n)
}

// knowledge is what may be taken for granted at one place in a tree.
type knowledge struct {
	holds map[string]bool
	// learned has the keys of holds in order, so that a branch can forget its own.
	learned []string
}

func (n Node) key() string {
	if n.Value == nil {
		return string(n.Op) + " " + n.Field + " " + n.Other
	}
	return fmt.Sprintf("%s %s %#v", n.Op, n.Field, n.Value)
}

func (n Node) fields() []string {
	switch {
	case n.Field == "":
		return nil
	case n.Other == "":
		return []string{n.Field}
	}
	return []string{n.Field, n.Other}
}

func (k *knowledge) simplify(n Node) Node {
	switch n.Op {
	case OpAnd, OpOr:
		return k.simplifyOperands(n)
	case OpNot:
		return Not(k.simplify(n.Of[0]))
	}
	if holds, known := k.holds[n.key()]; known {
		return Constant(holds)
	}
	for _, field := range n.fields() {
		if present, known := k.holds[Has(field).key()]; known && !present {
			return Constant(false)
		}
	}
	return n
}

// An operand of an and matters only where those before it hold, and one of an or only where they
// do not.
func (k *knowledge) simplifyOperands(n Node) Node {
	defer k.forgetSince(len(k.learned))
	operands := slices.Clone(n.Of)
	slices.SortStableFunc(operands, func(a, b Node) int {
		return cmp.Compare(turn(n.Op, a), turn(n.Op, b))
	})
	for i, operand := range operands {
		operands[i] = k.simplify(operand)
		k.assume(operands[i], n.Op == OpAnd)
	}
	return join(n.Op, operands)
}

// turn puts first the operands that tell the most about the others.
func turn(parent Op, operand Node) int {
	assumed := parent == OpAnd
	if operand.Op == OpNot {
		operand = operand.Of[0]
		assumed = !assumed
	}
	switch {
	case len(operand.Of) > 0:
		return 3
	case operand.Op == OpHas && !assumed:
		return 0
	case operand.Op == OpHas:
		return 2
	}
	return 1
}

func (k *knowledge) assume(n Node, holds bool) {
	switch {
	case n.Op == OpNot:
		k.assume(n.Of[0], !holds)
	case n.Op == OpAnd && holds, n.Op == OpOr && !holds:
		for _, operand := range n.Of {
			k.assume(operand, holds)
		}
	case n.Field != "":
		k.learn(n.key(), holds)
		if holds {
			for _, field := range n.fields() {
				k.learn(Has(field).key(), true)
			}
		}
	}
}

func (k *knowledge) learn(key string, holds bool) {
	if _, known := k.holds[key]; !known {
		k.holds[key] = holds
		k.learned = append(k.learned, key)
	}
}

func (k *knowledge) forgetSince(count int) {
	for _, key := range k.learned[count:] {
		delete(k.holds, key)
	}
	k.learned = k.learned[:count]
}

// Compact joins the alternatives for one field into a single test. It comes after Simplify, which
// can tell less from the joined tests.
func Compact(n Node) Node {
	if n.Op != OpAnd && n.Op != OpOr {
		return n
	}
	n = join(n.Op, each(n.Of, Compact))
	if n.Op != OpOr {
		return n
	}
	var kept []Node
	places := map[string]int{}
	for _, operand := range n.Of {
		if operand.Other != "" || operand.Op != OpEq {
			kept = append(kept, operand)
			continue
		}
		place, seen := places[operand.Field]
		switch {
		case !seen:
			places[operand.Field] = len(kept)
			kept = append(kept, operand)
		case kept[place].Op == OpEq:
			kept[place] = Test(OpIn, operand.Field, []any{kept[place].Value, operand.Value})
		default:
			kept[place].Value = append(kept[place].Value.([]any), operand.Value)
		}
	}
	return Or(kept...)
}
