package opa

import (
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/tuplesync/tuplesync/internal/core/residual"
)

// translation turns a UCAST tree into a residual, with the meaning that Rego gives each test.
type translation struct {
	refuse          func(format string, args ...any) error
	fields, unequal []string
	// doubt holds for rows on which a residual cannot tell the outcome. They are left out.
	doubt residual.Node
}

// ascending is how Rego orders values of different kinds: 3 < "2" is true. Null comes first, and no
// field is null.
var ascending = []residual.Kind{
	residual.Boolean, residual.Number, residual.String, residual.List, residual.Object,
}

func (t *translation) node(tree any) (residual.Node, error) {
	node, _ := tree.(map[string]any)
	if node["type"] == "field" {
		return t.test(node, false)
	}
	operands, _ := node["value"].([]any)
	if node["type"] != "compound" || len(operands) == 0 {
		return residual.Node{}, unavailable("its query has a node that is empty or not UCAST")
	}
	if negated, _ := operands[0].(map[string]any); node["operator"] == "not" &&
		len(operands) == 1 && negated["type"] == "field" {
		return t.test(negated, true)
	}
	translated := make([]residual.Node, len(operands))
	for i, operand := range operands {
		var err error
		translated[i], err = t.node(operand)
		if err != nil {
			return residual.Node{}, err
		}
	}
	switch node["operator"] {
	case "and":
		return residual.And(translated...), nil
	case "or":
		return residual.Or(translated...), nil
	}
	return residual.Node{}, t.refuse("OPA's filter joins tests with %q, which has no translation",
		node["operator"])
}

func (t *translation) test(node map[string]any, negated bool) (residual.Node, error) {
	operator, _ := node["operator"].(string)
	value, hasValue := node["value"]
	if !hasValue {
		return residual.Node{}, unavailable("its query has a test with no value")
	}
	names := []any{node["field"]}
	if reference, isObject := value.(map[string]any); isObject && operator != "in" {
		names = append(names, reference["field"])
	}
	fields, err := t.readFields(names)
	if err != nil {
		return residual.Node{}, err
	}
	present := residual.And(residual.Has(fields[0]), residual.Has(fields[len(fields)-1]))
	// != is the one test that is the negation of another.
	unnegated := operator
	if operator == "ne" {
		unnegated = "eq"
	}
	var test residual.Node
	if len(fields) == 2 {
		test, err = t.betweenFields(residual.Op(unnegated), fields[0], fields[1])
	} else {
		test, err = t.againstValue(unnegated, fields[0], value)
	}
	switch {
	case negated && operator == "eq":
		t.unequal = append(t.unequal, fields...)
		return residual.Not(test), err
	case negated != (operator == "ne"):
		// Rego reads the operands of every test but == before the not, and stops at a missing one.
		return residual.And(present, residual.Not(test)), err
	}
	return test, err
}

func (t *translation) readFields(names []any) (fields []string, err error) {
	for _, name := range names {
		text, _ := name.(string)
		field, ofRow := strings.CutPrefix(text, "resource.")
		// OPA writes a variable key as if it were a field, under a name of its own making.
		if !ofRow || strings.HasPrefix(field, "__local") || strings.HasPrefix(field, "$") {
			return nil, t.refuse("it reads %q, and a filter reads only named fields", text)
		}
		if err := residual.CheckField(field); err != nil {
			return nil, t.refuse("%v", err)
		}
		fields = append(fields, field)
	}
	t.fields = append(t.fields, fields...)
	return fields, nil
}

func (t *translation) againstValue(operator, field string, value any) (residual.Node, error) {
	if operator == "in" {
		return t.membership(field, value)
	}
	value, err := t.scalar(field, value)
	if err != nil {
		return residual.Node{}, err
	}
	text, isText := value.(string)
	pattern, isPattern := map[string][]string{
		"startswith": {text, ""}, "endswith": {"", text}, "contains": {"", text, ""},
	}[operator]
	op := residual.Op(operator)
	switch {
	case isPattern && value == nil:
		return residual.Node{}, t.refuse("it calls %s on %s with another field or null, and OPA's "+
			"filter takes only a known string there", operator, field)
	case isPattern:
		return residual.And(residual.Constant(isText), residual.Like(field, pattern...)), nil
	case op == residual.OpEq:
		return residual.And(residual.Constant(value != nil), residual.Test(op, field, value)), nil
	case op.Orders():
		return ordered(op, field, value), nil
	}
	return residual.Node{}, t.refuse("OPA's filter tests %s with %q, which has no translation",
		field, operator)
}

func (t *translation) scalar(field string, value any) (any, error) {
	switch value := value.(type) {
	case []any, map[string]any:
		return nil, t.refuse("it compares %s with an array, a set or an object: compare it with "+
			"strings, numbers or booleans", field)
	case float64:
		if math.Abs(value) > residual.MaxSafeInteger {
			return nil, t.refuse("it compares %s with a number of 2^53 or more, which OPA rounds "+
				"in a filter: store and compare such values as strings", field)
		}
		if value == math.Trunc(value) {
			return int64(value), nil
		}
	}
	return value, nil
}

func (t *translation) membership(field string, collection any) (residual.Node, error) {
	if collection == nil {
		return residual.Node{}, t.refuse("it looks for %s in another field or in null, and OPA's "+
			"filter takes only a known collection there", field)
	}
	// Rego looks among an object's values, and finds nothing in a scalar.
	items, _ := collection.([]any)
	if object, isObject := collection.(map[string]any); isObject {
		for _, key := range slices.Sorted(maps.Keys(object)) {
			items = append(items, object[key])
		}
	}
	values := []any{}
	for _, item := range items {
		value, err := t.scalar(field, item)
		if err != nil {
			return residual.Node{}, err
		}
		if value != nil {
			values = append(values, value)
		}
	}
	return residual.Test(residual.OpIn, field, values), nil
}

// kindsBeyond are the kinds whose every value stands in the order op to a value of this kind.
func kindsBeyond(op residual.Op, kind residual.Kind) []residual.Kind {
	rank := slices.Index(ascending, kind)
	if op.Accepts(1) {
		return ascending[rank+1:]
	}
	return ascending[:max(rank, 0)]
}

func ordered(op residual.Op, field string, value any) residual.Node {
	if value == nil {
		return residual.And(residual.Constant(op.Accepts(1)), residual.Has(field))
	}
	sameKind := residual.Test(op, field, value)
	if limit, isBoolean := value.(bool); isBoolean {
		sameKind = residual.Test(residual.OpIn, field, booleansBeyond(op, limit))
	}
	return residual.Or(sameKind, residual.Is(field, kindsBeyond(op, residual.KindOf(value))...))
}

func booleansBeyond(op residual.Op, limit bool) []any {
	rank := map[bool]int{false: 0, true: 1}
	booleans := []any{}
	for _, value := range []bool{false, true} {
		if op.Accepts(rank[value] - rank[limit]) {
			booleans = append(booleans, value)
		}
	}
	return booleans
}

func (t *translation) betweenFields(op residual.Op, field, other string) (residual.Node, error) {
	if op != residual.OpEq && !op.Orders() {
		return residual.Node{}, t.refuse("OPA's filter tests %s against %s with %q, which has no "+
			"translation", field, other, op)
	}
	// Rego compares two arrays item by item, in order, which no filter can.
	t.doubt = residual.Or(t.doubt, residual.Both(field, other, residual.List, residual.Object))
	cases := []residual.Node{residual.TestFields(op, field, other)}
	if op == residual.OpEq {
		return cases[0], nil
	}
	for _, kind := range ascending {
		beyond := residual.Is(field, kindsBeyond(op, kind)...)
		cases = append(cases, residual.And(residual.Is(other, kind), beyond))
	}
	for _, limit := range []bool{false, true} {
		beyond := residual.Test(residual.OpIn, field, booleansBeyond(op, limit))
		cases = append(cases, residual.And(residual.Test(residual.OpEq, other, limit), beyond))
	}
	return residual.Or(cases...), nil
}
