package mapping

import (
	"slices"
	"strings"

	"cel.dev/cel-go/common/ast"
	"cel.dev/cel-go/common/operators"
)

// This file finds where an expression puts a message's value inside a subject or an object, so
// that only the mapping's author can make a userset.

// recodes lists the functions that take any text, since it does not come out as it went in.
var recodes = []string{"escape", "id", "parseJSON", "split", "base64.encode"}

// passesOn reports whether a call's result may hold the text of its arguments.
func (w *rewriter) passesOn(call ast.Expr) bool {
	switch kindOf(w.checked.GetType(call.ID())) {
	case kindFlag, kindNumber, kindTime:
		return false
	}
	return !slices.Contains(recodes, call.AsCall().FunctionName())
}

// visitNamed is visit for an argument of a call whose result may become a subject or an object.
func (w *rewriter) visitNamed(call ast.Expr, i int) ast.Expr {
	written := argumentsOf(call)
	arg := written[i]
	switch function := call.AsCall().FunctionName(); {
	case function == operators.Index && i == 1, function == operators.OptIndex && i == 1:
		return w.visit(arg, false)
	case function == operators.Add && isJoinedToType(arg, written[1-i]):
		return w.hooked(w.visit(arg, false), requireID)
	case function == operators.Add && i == 1 && w.mayFollowAType(call, arg):
		return w.hooked(w.visit(arg, true), refuseUserset)
	case function == "format" && i == 1, function == "join" && i == 0,
		isReplace(call) && i == 2:
		return w.visitInserted(call, arg)
	}
	return w.visit(arg, true)
}

// mayFollowAType reports whether the right side of a + is a value, and the left may be a type that
// the expression has from elsewhere, such as from cel.bind.
func (w *rewriter) mayFollowAType(sum, right ast.Expr) bool {
	return kindOf(w.checked.GetType(sum.ID())) != kindList &&
		isValue(right) && writes(w.checked.Expr(), ":")
}

// visitInserted is visit for the value, or the list of values, that a call puts into a text.
func (w *rewriter) visitInserted(call, arg ast.Expr) ast.Expr {
	switch {
	case arg.Kind() == ast.ListKind:
		var items []ast.Expr
		for _, item := range arg.AsList().Elements() {
			items = append(items, w.visitInserted(call, item))
		}
		return w.factory.NewList(arg.ID(), items, arg.AsList().OptionalIndices())
	case isValue(arg) && writes(call, ":"):
		return w.hooked(w.hooked(w.visit(arg, false), chargeSize), requireIDs)
	}
	return w.visit(arg, true)
}

func isReplace(call ast.Expr) bool {
	function := call.AsCall().FunctionName()
	return function == "replace" || function == "regex.replace"
}

// putsInAType reports whether a call makes a type:id of a text by replacing a part of it.
func putsInAType(call ast.Expr) bool {
	if !isReplace(call) {
		return false
	}
	return writes(argumentsOf(call)[2], ":") && !writes(call, "#")
}

// writes reports whether a literal anywhere in an expression holds a character.
func writes(e ast.Expr, char string) (found bool) {
	ast.PreOrderVisit(e, ast.NewExprVisitor(func(e ast.Expr) {
		found = found || strings.Contains(textOf(e), char)
	}))
	return found
}

// isJoinedToType reports whether one side of a + is a value that the other side makes part of a
// type:id.
func isJoinedToType(side, other ast.Expr) bool {
	return slices.ContainsFunc(termsOf(other), holds(":")) && isValue(side)
}

// isValue reports whether an expression should give a bare id. One in which the mapping's author
// wrote a : or a # does not.
func isValue(e ast.Expr) bool {
	varies := func(e ast.Expr) bool { return !isConstant(e) }
	terms := termsOf(e)
	return slices.ContainsFunc(terms, varies) && !slices.ContainsFunc(terms, holds(":#"))
}

func holds(chars string) func(ast.Expr) bool {
	return func(e ast.Expr) bool { return strings.ContainsAny(textOf(e), chars) }
}

// termsOf lists what a sum may be made of, through either branch of a condition.
func termsOf(e ast.Expr) []ast.Expr {
	args := e.AsCall().Args()
	switch e.AsCall().FunctionName() {
	case operators.Add:
		return append(termsOf(args[0]), termsOf(args[1])...)
	case operators.Conditional:
		return append(termsOf(args[1]), termsOf(args[2])...)
	}
	return []ast.Expr{e}
}
