package mapping

import (
	"slices"

	"cel.dev/cel-go/common/ast"
	"cel.dev/cel-go/common/operators"
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/interpreter"
)

// rewriter puts hooks into a checked expression: around each value whose size decides what the
// next step costs, and around each id that is joined to a type.
//
// CEL's own cost tracking would not do. It slows every evaluation, and it charges for a call once
// that has returned, by when a join or a replace may have taken gigabytes.
type rewriter struct {
	source
	checked *ast.AST
	factory ast.ExprFactory
	nextID  int64
	hooks   map[int64]hook
	// locals are the variables that the enclosing macros declare.
	locals   []string
	mistakes []mistake
	// variables are those of the message that the expression reads.
	variables []string
}

func newRewriter(checked *ast.AST, s source) *rewriter {
	return &rewriter{
		source:  s,
		checked: checked,
		factory: ast.NewExprFactory(),
		nextID:  ast.MaxID(checked),
		hooks:   map[int64]hook{},
	}
}

func (w *rewriter) rewrite() *ast.AST {
	root := ast.NewAST(w.visit(w.checked.Expr(), w.joinsIDs), w.checked.SourceInfo())
	return ast.NewCheckedAST(root, w.checked.TypeMap(), w.checked.ReferenceMap())
}

func (w *rewriter) fail(at ast.Expr, says string) {
	place, _ := w.checked.SourceInfo().GetOffsetRange(at.ID())
	w.mistakes = append(w.mistakes, mistake{offset: place.Start, says: says})
}

// hooked passes an expression's value through a hook.
func (w *rewriter) hooked(e ast.Expr, h hook) ast.Expr {
	w.nextID++
	w.hooks[w.nextID] = h
	return w.factory.NewCall(w.nextID, hookFunction, e)
}

// decorate gives each call that hooked made its meaning.
func (w *rewriter) decorate(step interpreter.InterpretableV2) (interpreter.InterpretableV2, error) {
	call, isCall := step.(interpreter.InterpretableCall)
	if !isCall || call.Function() != hookFunction {
		return step, nil
	}
	return &hookStep{id: call.ID(), inner: call.Args()[0], hook: w.hooks[call.ID()]}, nil
}

// visit returns a copy with hooks. isNamed is set where the value may become a subject or object.
func (w *rewriter) visit(e ast.Expr, isNamed bool) ast.Expr {
	switch e.Kind() {
	case ast.IdentKind:
		w.checkVariable(e)
	case ast.SelectKind:
		selection := e.AsSelect()
		w.checkHeader(selection.Operand(), selection.FieldName())
		operand := w.visit(selection.Operand(), isNamed && !selection.IsTestOnly())
		if selection.IsTestOnly() {
			return w.factory.NewPresenceTest(e.ID(), operand, selection.FieldName())
		}
		return w.factory.NewSelect(e.ID(), operand, selection.FieldName())
	case ast.ListKind:
		var items []ast.Expr
		for _, item := range e.AsList().Elements() {
			items = append(items, w.visit(item, isNamed))
		}
		return w.factory.NewList(e.ID(), items, e.AsList().OptionalIndices())
	case ast.MapKind:
		return w.visitMap(e, isNamed)
	case ast.CallKind:
		return w.visitCall(e, isNamed)
	case ast.ComprehensionKind:
		return w.visitLoop(e, isNamed)
	case ast.StructKind:
		w.fail(e, "a mapping has no protobuf messages: write an object as {\"key\": value}")
	}
	return e
}

func (w *rewriter) checkVariable(e ast.Expr) {
	switch name := e.AsIdent(); {
	case slices.Contains(w.locals, name):
	case name == varItem && !w.hasItem:
		w.fail(e, "item is known only in the `emit` of an entry with `each`: "+
			"to pass over some items, write `each: body.list.filter(x, ...)`")
	case name == varBody || name == varHeaders || name == varSubject || name == varItem:
		w.variables = append(w.variables, name)
	}
}

func (w *rewriter) checkHeader(operand ast.Expr, name string) {
	if operand.AsIdent() == varHeaders && IsCredential(name) {
		w.fail(operand, "the header "+quote(name)+" may hold a credential, so it is hidden")
	}
}

func (w *rewriter) visitMap(e ast.Expr, isNamed bool) ast.Expr {
	var entries []ast.EntryExpr
	for _, entry := range e.AsMap().Entries() {
		pair := entry.AsMapEntry()
		key := w.charged(w.visit(pair.Key(), false), chargeText)
		isContext := textOf(pair.Key()) == "context"
		value := w.visit(pair.Value(), isNamed && !isContext)
		entries = append(entries, w.factory.NewMapEntry(entry.ID(), key, value, pair.IsOptional()))
	}
	return w.factory.NewMap(e.ID(), entries)
}

func (w *rewriter) visitLoop(e ast.Expr, isNamed bool) ast.Expr {
	loop := e.AsComprehension()
	eachTurn := costOf(loop.LoopCondition()) + costOf(loop.LoopStep())
	over := w.hooked(w.visit(loop.IterRange(), isNamed), chargeLoop(eachTurn))
	start := w.visit(loop.AccuInit(), isNamed)
	outer := len(w.locals)
	w.locals = append(w.locals, loop.IterVar(), loop.IterVar2(), loop.AccuVar())
	condition := w.visit(loop.LoopCondition(), false)
	step := w.visit(loop.LoopStep(), isNamed)
	result := w.visit(loop.Result(), isNamed)
	w.locals = w.locals[:outer]
	return w.factory.NewComprehensionTwoVar(e.ID(), over,
		loop.IterVar(), loop.IterVar2(), loop.AccuVar(), start, condition, step, result)
}

func (w *rewriter) visitCall(e ast.Expr, isNamed bool) ast.Expr {
	call := e.AsCall()
	function := call.FunctionName()
	written := argumentsOf(e)
	isNamed = isNamed && w.passesOn(e)
	args := make([]ast.Expr, len(written))
	for i, arg := range written {
		if isNamed {
			args[i] = w.visitNamed(e, i)
		} else {
			args[i] = w.visit(arg, false)
		}
	}
	switch function {
	case operators.Index, operators.OptIndex, operators.OptSelect:
		w.checkHeader(written[0], textOf(written[1]))
	}
	w.chargeArguments(function, args)
	result := w.factory.NewCall(e.ID(), function, args...)
	if call.IsMemberFunction() {
		result = w.factory.NewMemberCall(e.ID(), function, args[0], args[1:]...)
	}
	result = w.chargeResult(result)
	if isNamed && putsInAType(e) {
		return w.hooked(result, refuseUserset)
	}
	return result
}

// argumentsOf has the target of a method first.
func argumentsOf(e ast.Expr) []ast.Expr {
	call := e.AsCall()
	if call.IsMemberFunction() {
		return append([]ast.Expr{call.Target()}, call.Args()...)
	}
	return call.Args()
}

// textOf is "" for anything but a literal string.
func textOf(e ast.Expr) string {
	text, _ := e.AsLiteral().(types.String)
	return string(text)
}
