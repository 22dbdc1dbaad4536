package cedarpolicy

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/cedar-policy/cedar-go/types"
	"github.com/cedar-policy/cedar-go/x/exp/ast"
	"github.com/go-json-experiment/json"

	"github.com/tuplesync/tuplesync/internal/core/residual"
)

// Cedar's two comparisons that a residual says in other words.
const (
	notEqual    residual.Op = "ne"
	containsAll residual.Op = "contains_all"
)

func comparison(n ast.IsNode) (op residual.Op, operands ast.BinaryNode, is bool) {
	switch n := n.(type) {
	case ast.NodeTypeEquals:
		return residual.OpEq, n.BinaryNode, true
	case ast.NodeTypeNotEquals:
		return notEqual, n.BinaryNode, true
	case ast.NodeTypeLessThan:
		return residual.OpLt, n.BinaryNode, true
	case ast.NodeTypeLessThanOrEqual:
		return residual.OpLte, n.BinaryNode, true
	case ast.NodeTypeGreaterThan:
		return residual.OpGt, n.BinaryNode, true
	case ast.NodeTypeGreaterThanOrEqual:
		return residual.OpGte, n.BinaryNode, true
	case ast.NodeTypeContains:
		return residual.OpContains, n.BinaryNode, true
	case ast.NodeTypeContainsAny:
		return residual.OpContainsAny, n.BinaryNode, true
	case ast.NodeTypeContainsAll:
		return containsAll, n.BinaryNode, true
	}
	return "", ast.BinaryNode{}, false
}

var builders = map[residual.Op]func(left, right ast.Node) ast.Node{
	residual.OpEq:          ast.Node.Equal,
	residual.OpLt:          ast.Node.LessThan,
	residual.OpLte:         ast.Node.LessThanOrEqual,
	residual.OpGt:          ast.Node.GreaterThan,
	residual.OpGte:         ast.Node.GreaterThanOrEqual,
	residual.OpContains:    ast.Node.Contains,
	residual.OpContainsAny: ast.Node.ContainsAny,
	containsAll:            ast.Node.ContainsAll,
}

// plain returns a value as a residual holds it, if a field can hold it too.
func plain(value types.Value) (converted any, fits bool) {
	switch value := value.(type) {
	case types.String:
		return string(value), true
	case types.Long:
		return int64(value), true
	case types.Boolean:
		return bool(value), true
	case types.Set:
		items := []any{}
		for item := range value.All() {
			converted, fits := plain(item)
			if !fits || residual.KindOf(converted) == residual.List {
				return nil, false
			}
			items = append(items, converted)
		}
		// A set has no order, and one question should get one answer.
		slices.SortFunc(items, func(a, b any) int {
			return cmp.Or(cmp.Compare(residual.KindOf(a), residual.KindOf(b)),
				cmp.Compare(fmt.Sprint(a), fmt.Sprint(b)))
		})
		return items, true
	}
	return nil, false
}

// compare may take it that a field is present, since reading it has succeeded.
func (e *evaluation) compare(op residual.Op, a, b term) verdict {
	switch {
	case op == notEqual:
		return e.compare(residual.OpEq, a, b).negated()
	case a.isResource() || b.isResource():
		return e.compareResource(op, a, b)
	case a.field != "" && b.field != "":
		return e.compareFields(op, a.field, b.field)
	case a.field == "" && b.field == "":
		return e.evaluatedTest(builders[op](ast.Value(a.value), ast.Value(b.value)))
	}
	fieldFirst := a.field != ""
	if !fieldFirst {
		a, b = b, a
	}
	value, fits := plain(b.value)
	switch {
	case !fits:
		return e.refuse(errForeign)
	case fieldFirst:
		return fieldAgainst(op, a.field, value)
	}
	return againstField(op, value, a.field)
}

func fieldAgainst(op residual.Op, field string, value any) verdict {
	items, isSet := value.([]any)
	isList := residual.Is(field, residual.List)
	switch {
	case op == residual.OpEq && isSet:
		same := residual.And(hasAll(field, items), residual.Test(residual.OpWithin, field, items))
		return whereValid(residual.Constant(true), same)
	case op == residual.OpEq:
		return whereValid(residual.Constant(true), residual.Test(op, field, value))
	case op == residual.OpContains && isSet:
		return verdict{no: isList}
	case op == residual.OpContains, op == residual.OpContainsAny && isSet:
		return whereValid(isList, residual.Test(op, field, value))
	case op == containsAll && isSet:
		return whereValid(isList, hasAll(field, items))
	case op.Orders() && residual.KindOf(value) == residual.Number:
		return verdict{
			yes: residual.Test(op, field, value),
			no:  residual.Test(op.Opposite(), field, value),
		}
	}
	return verdict{}
}

func againstField(op residual.Op, value any, field string) verdict {
	_, isSet := value.([]any)
	switch {
	case op != residual.OpContains && op != containsAll:
		return fieldAgainst(op.Mirrored(), field, value)
	case !isSet:
		return verdict{}
	case op == residual.OpContains:
		return whereValid(residual.Constant(true), residual.Test(residual.OpIn, field, value))
	}
	within := residual.Test(residual.OpWithin, field, value)
	return whereValid(residual.Is(field, residual.List), within)
}

func hasAll(field string, items []any) residual.Node {
	if len(items) == 0 {
		return residual.Is(field, residual.List)
	}
	tests := make([]residual.Node, len(items))
	for i, item := range items {
		tests[i] = residual.Test(residual.OpContains, field, item)
	}
	return residual.And(tests...)
}

func (e *evaluation) compareFields(op residual.Op, a, b string) verdict {
	test := residual.TestFields(op, a, b)
	switch op {
	case residual.OpEq:
		e.doubt = residual.Or(e.doubt, residual.Both(a, b, residual.Object))
		sameSet := residual.And(
			residual.TestFields(residual.OpWithin, a, b),
			residual.TestFields(residual.OpWithin, b, a))
		return whereValid(residual.Constant(true), residual.Or(test, sameSet))
	case residual.OpContains:
		return whereValid(residual.Is(a, residual.List), test)
	case residual.OpContainsAny:
		return whereValid(residual.Both(a, b, residual.List), test)
	case containsAll:
		within := residual.TestFields(residual.OpWithin, b, a)
		return whereValid(residual.Both(a, b, residual.List), within)
	}
	// Cedar orders no strings.
	numbers := residual.Is(a, residual.Number)
	return verdict{
		yes: residual.And(numbers, test),
		no:  residual.And(numbers, residual.TestFields(op.Opposite(), a, b)),
	}
}

func (e *evaluation) like(t term, pattern types.Pattern) verdict {
	if t.field == "" {
		text, isText := t.value.(types.String)
		if !isText {
			return verdict{}
		}
		return known(pattern.Match(text))
	}
	// A pattern shows its pieces only as JSON: each is "Wildcard" or {"Literal": text}.
	var pieces []any
	text, err := pattern.MarshalJSON()
	if err = cmp.Or(err, json.Unmarshal(text, &pieces)); err != nil {
		return e.refuse(err)
	}
	parts := []string{""}
	for _, piece := range pieces {
		if literal, isLiteral := piece.(map[string]any); isLiteral {
			parts[len(parts)-1] += literal["Literal"].(string)
		} else {
			parts = append(parts, "")
		}
	}
	return whereValid(residual.Is(t.field, residual.String), residual.Like(t.field, parts...))
}
