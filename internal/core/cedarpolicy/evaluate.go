package cedarpolicy

import (
	"cmp"

	"github.com/cedar-policy/cedar-go/types"
	"github.com/cedar-policy/cedar-go/x/exp/ast"
	"github.com/cedar-policy/cedar-go/x/exp/eval"

	"github.com/tuplesync/tuplesync/internal/core/residual"
)

// evaluation works out one policy for every row at once. cedar-go evaluates whatever does not read
// the resource. Its partial evaluator is not used: its residuals leave open on which rows a policy
// fails, and that decides whether a forbid applies.
type evaluation struct {
	env          eval.Env
	resourceType types.EntityType
	idField      string
	// doubt holds for rows on which the policy's outcome cannot be told. They are left out.
	doubt residual.Node
	// err is the first reason to refuse the policy.
	err error
}

// term is a known value, a field of the row, or with neither the resource itself.
type term struct {
	value types.Value
	field string
}

func (t term) isResource() bool { return t.value == nil && t.field == "" }

// outcome is what an expression comes to on some rows. An expression's outcomes never overlap, and
// it fails on the rows that none of them covers.
type outcome struct {
	term
	where residual.Node
}

// verdict has the rows where a test is true and those where it is false. It fails on the rest, so
// the zero value fails on all.
type verdict struct{ yes, no residual.Node }

func known(holds bool) verdict {
	return verdict{yes: residual.Constant(holds), no: residual.Constant(!holds)}
}

// whereValid is the verdict of a test that fails unless valid holds.
func whereValid(valid, test residual.Node) verdict {
	return verdict{yes: test, no: residual.And(valid, residual.Not(test))}
}

func (v verdict) negated() verdict { return verdict{yes: v.no, no: v.yes} }

func (e *evaluation) refuse(err error) verdict {
	e.err = cmp.Or(e.err, err)
	return verdict{}
}

func (e *evaluation) simplify(n residual.Node) residual.Node {
	if n.Size() > 4*residual.MaxSize {
		return e.refuse(errTooLarge).yes
	}
	return residual.Simplify(n)
}

// verdictOf takes n for a boolean.
func (e *evaluation) verdictOf(n ast.IsNode) verdict {
	return e.over(n, func(t term) verdict {
		if t.field != "" {
			return verdict{
				yes: residual.Test(residual.OpEq, t.field, true),
				no:  residual.Test(residual.OpEq, t.field, false),
			}
		}
		if holds, isBoolean := t.value.(types.Boolean); isBoolean {
			return known(bool(holds))
		}
		return verdict{}
	})
}

// over applies a test to each outcome of n.
func (e *evaluation) over(n ast.IsNode, test func(term) verdict) verdict {
	return e.overOutcomes(e.outcomes(n), test)
}

func (e *evaluation) overOutcomes(outcomes []outcome, test func(term) verdict) verdict {
	var yes, no []residual.Node
	for _, o := range outcomes {
		if o.where.IsFalse() {
			continue
		}
		v := test(o.term)
		yes = append(yes, residual.And(o.where, v.yes))
		no = append(no, residual.And(o.where, v.no))
	}
	return verdict{yes: e.simplify(residual.Or(yes...)), no: e.simplify(residual.Or(no...))}
}

func (e *evaluation) overBoth(left, right ast.IsNode, test func(a, b term) verdict) verdict {
	rights := e.outcomes(right)
	return e.over(left, func(a term) verdict {
		return e.overOutcomes(rights, func(b term) verdict { return test(a, b) })
	})
}

func (e *evaluation) outcomes(n ast.IsNode) []outcome {
	if !readsResource(n) {
		return e.evaluated(n, residual.Constant(true))
	}
	switch n := n.(type) {
	case ast.NodeTypeVariable:
		return []outcome{{where: residual.Constant(true)}}
	case ast.NodeTypeAccess:
		return e.access(n)
	case ast.NodeTypeIfThenElse:
		choice := e.verdictOf(n.If)
		return append(e.branch(choice.yes, n.Then), e.branch(choice.no, n.Else)...)
	}
	v := e.test(n)
	return []outcome{{term{value: types.True}, v.yes}, {term{value: types.False}, v.no}}
}

// evaluated takes an expression that does not read the resource.
func (e *evaluation) evaluated(n ast.IsNode, where residual.Node) []outcome {
	value, err := eval.Eval(n, e.env)
	if err != nil {
		return nil
	}
	return []outcome{{term{value: value}, where}}
}

func (e *evaluation) evaluatedTest(n ast.Node) verdict {
	value, err := eval.Eval(n.AsIsNode(), e.env)
	if err != nil {
		return verdict{}
	}
	return known(value == types.True)
}

func (e *evaluation) branch(taken residual.Node, n ast.IsNode) []outcome {
	if taken.IsFalse() {
		return nil
	}
	outcomes := e.outcomes(n)
	for i := range outcomes {
		outcomes[i].where = residual.And(taken, outcomes[i].where)
	}
	return outcomes
}

func (e *evaluation) access(n ast.NodeTypeAccess) (outcomes []outcome) {
	for _, o := range e.outcomes(n.Arg) {
		switch {
		case o.isResource():
			field := string(n.Value)
			present := residual.And(o.where, residual.Has(field))
			outcomes = append(outcomes, outcome{term{field: field}, present})
		case o.field != "":
			e.refuse(errNested)
		default:
			read := ast.Value(o.value).Access(n.Value).AsIsNode()
			outcomes = append(outcomes, e.evaluated(read, o.where)...)
		}
	}
	return outcomes
}

func (e *evaluation) test(n ast.IsNode) verdict {
	if op, operands, is := comparison(n); is {
		return e.overBoth(operands.Left, operands.Right, func(a, b term) verdict {
			return e.compare(op, a, b)
		})
	}
	switch n := n.(type) {
	case ast.NodeTypeNot:
		return e.verdictOf(n.Arg).negated()
	case ast.NodeTypeAnd:
		return e.and(e.verdictOf(n.Left), func() verdict { return e.verdictOf(n.Right) })
	case ast.NodeTypeOr:
		right := func() verdict { return e.verdictOf(n.Right).negated() }
		return e.and(e.verdictOf(n.Left).negated(), right).negated()
	case ast.NodeTypeHas:
		return e.over(n.Arg, func(t term) verdict { return e.has(t, n.Value) })
	case ast.NodeTypeLike:
		return e.over(n.Arg, func(t term) verdict { return e.like(t, n.Value) })
	case ast.NodeTypeIsEmpty:
		empty := term{value: types.NewSet()}
		return e.over(n.Arg, func(t term) verdict { return e.compare(containsAll, empty, t) })
	case ast.NodeTypeIs:
		return e.over(n.Left, func(t term) verdict { return e.is(t, n.EntityType) })
	case ast.NodeTypeIn:
		return e.overBoth(n.Left, n.Right, e.in)
	case ast.NodeTypeIsIn:
		return e.and(e.test(n.NodeTypeIs), func() verdict {
			return e.overBoth(n.Left, n.Entity, e.in)
		})
	}
	return e.refuse(errComputed)
}

// and reads its right side only on rows where its left is true. Where the left fails, so does all.
func (e *evaluation) and(left verdict, evaluateRight func() verdict) verdict {
	if left.yes.IsFalse() {
		return left
	}
	right := evaluateRight()
	return verdict{
		yes: residual.And(left.yes, right.yes),
		no:  residual.Or(left.no, residual.And(left.yes, right.no)),
	}
}
