package mapping

import (
	"slices"

	"cel.dev/cel-go/common/ast"
	"cel.dev/cel-go/common/operators"
	"cel.dev/cel-go/common/types"
)

// accumulator is the variable in which a macro builds its result.
const accumulator = "@result"

// costOf is that of evaluating each part of an expression once.
func costOf(e ast.Expr) (cost int) {
	ast.PreOrderVisit(e, ast.NewExprVisitor(func(e ast.Expr) {
		cost += costOfAValue + len(textOf(e))/bytesInAUnit
	}))
	return cost
}

// chargeArguments makes a call pay before it runs. Most pay for the size of their arguments.
func (w *rewriter) chargeArguments(function string, args []ast.Expr) {
	// A macro adds to its result in place, if the step is left as the macro wrote it.
	if len(args) > 0 && args[0].AsIdent() == accumulator {
		return
	}
	switch function {
	case operators.LogicalAnd, operators.LogicalOr, operators.LogicalNot, operators.Conditional,
		operators.NotStrictlyFalse, operators.OptSelect, "or", "orValue", "hasValue", "value",
		"optional.of", "unlessNull", "type", "dyn", "first", "last":
	case operators.Index, operators.OptIndex:
		args[1] = w.charged(args[1], chargeText)
	case "size":
		args[0] = w.charged(args[0], chargeText)
	case operators.Equals, operators.NotEquals:
		if !slices.ContainsFunc(args, isConstant) {
			w.chargeSizes(args)
		}
	case operators.In:
		args[0] = w.charged(args[0], chargeSize)
		args[1] = w.charged(args[1], chargeSearch)
	case "distinct":
		args[0] = w.hooked(args[0], chargePairs)
	case "join", "indexOf", "lastIndexOf":
		w.chargeProduct(args, 1)
	case "replace":
		w.chargeProduct(args, 2)
	case "matches", "regex.extract":
		args[0] = w.hooked(args[0], chargeMatch(w.patternSize(args[1])))
	case "regex.extractAll", "regex.replace":
		// Each match may read the rest of the text, and may be replaced by any part of it.
		args[0] = w.hooked(w.hooked(args[0], chargeMatch(w.patternSize(args[1]))), chargeSquare)
		w.chargeProduct(args, 2)
	default:
		w.chargeSizes(args)
	}
}

// chargeResult is for the calls that make many small values from little.
func (w *rewriter) chargeResult(call ast.Expr) ast.Expr {
	switch call.AsCall().FunctionName() {
	case "split", "regex.extractAll", "lists.range", "parseJSON", "format":
		return w.hooked(call, chargeSize)
	}
	return call
}

func (w *rewriter) chargeSizes(args []ast.Expr) {
	for i, arg := range args {
		args[i] = w.charged(arg, chargeSize)
	}
}

// chargeProduct is for a call that may use one argument again at each place in the first.
func (w *rewriter) chargeProduct(args []ast.Expr, repeated int) {
	if repeated < len(args) {
		// A pointer that only this call has.
		call := new(int64)
		args[0] = w.hooked(args[0], noteSize(call))
		args[repeated] = w.hooked(args[repeated], chargeRepeats(call))
	}
	w.chargeSizes(args)
}

// charged leaves a constant alone. costOf counts it, and CEL builds it once.
func (w *rewriter) charged(e ast.Expr, h hook) ast.Expr {
	if isConstant(e) {
		return e
	}
	return w.hooked(e, h)
}

func isConstant(e ast.Expr) bool {
	if e.Kind() != ast.ListKind {
		return e.Kind() == ast.LiteralKind
	}
	varies := func(item ast.Expr) bool { return !isConstant(item) }
	return !slices.ContainsFunc(e.AsList().Elements(), varies)
}

// patternSize counts the instructions of a regular expression.
func (w *rewriter) patternSize(pattern ast.Expr) int {
	if pattern.Kind() != ast.LiteralKind {
		w.fail(pattern, "a pattern must be written out, so that no message can choose it: "+
			"to look for text from the message, use contains, startsWith or endsWith")
		return 0
	}
	size, err := types.RegexProgramSize(textOf(pattern))
	if err != nil {
		w.fail(pattern, err.Error()+": write the pattern in RE2's syntax")
	}
	return size
}
