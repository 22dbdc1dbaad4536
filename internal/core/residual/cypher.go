package residual

import (
	"slices"
	"strings"
)

// Cypher has a predicate on the node n, and one on both ends of an edge, a and b.
type Cypher struct {
	Node       string         `json:"node"`
	Edge       string         `json:"edge"`
	Parameters map[string]any `json:"parameters"`
}

type cypherWriter struct {
	parameters
	// node is the variable whose properties are read.
	node string
}

func (s selection) cypher() Cypher {
	var w cypherWriter
	filter := Cypher{
		Node: group("AND", w.terms(s, "n")...),
		Edge: group("AND", append(w.terms(s, "a"), w.terms(s, "b")...)...),
	}
	filter.Parameters = w.named("p")
	filter.Parameters["allowed_ids"] = s.ids
	if s.tenant != "" {
		filter.Parameters["tenant"] = s.tenant
	}
	return filter
}

func (w *cypherWriter) terms(s selection, node string) []string {
	w.node = node
	terms := []string{w.property(s.fields.ID) + " IN $allowed_ids"}
	if s.tenant != "" {
		terms = append(terms, w.property(s.fields.Tenant)+" = $tenant")
	}
	cypher := syntax{
		and: "AND", or: "OR", not: "NOT coalesce(%s, false)",
		always: "true", never: "false", test: w.test,
	}
	return append(terms, cypher.conjuncts(s.residual)...)
}

func (w *cypherWriter) property(field string) string { return w.node + ".`" + field + "`" }

// is rests on a comparison across kinds being null, since openCypher has no test of a type.
func (w *cypherWriter) is(field string, kinds ...Kind) string {
	property := w.property(field)
	return group("OR", each(kinds, func(kind Kind) string {
		switch kind {
		case Boolean:
			return property + " IN [true, false]"
		case Number:
			return group("OR", property+" < 0", property+" >= 0")
		case String:
			return property + " STARTS WITH ''"
		case List:
			return property + " >= []"
		}
		// No property holds a map.
		return "false"
	})...)
}

func (w *cypherWriter) test(n Node) string {
	property := w.property(n.Field)
	switch n.Op {
	case OpHas:
		return property + " IS NOT NULL"
	case OpIs:
		return w.is(n.Field, n.Value.([]Kind)...)
	case OpLike:
		return property + w.like(n.Value.([]string))
	}
	var guards []string
	left, right := operandKinds(n.Op)
	if left[0] == List {
		guards = append(guards, w.is(n.Field, List))
	}
	other := w.property(n.Other)
	if n.Other == "" {
		other = w.value(n.Value)
	} else {
		guards = append(guards, w.is(n.Other, right...))
	}
	if len(guards) == 0 {
		return cypherComparison(n.Op, property, other)
	}
	// Only CASE fixes the order of evaluation, and IN fails on what is no list.
	return "CASE WHEN " + group("AND", guards...) +
		" THEN " + cypherComparison(n.Op, property, other) + " ELSE false END"
}

func cypherComparison(op Op, left, right string) string {
	switch op {
	case OpEq:
		return left + " = " + right
	case OpIn:
		return left + " IN " + right
	case OpContains:
		return right + " IN " + left
	case OpContainsAny:
		return "any(_item IN " + left + " WHERE _item IN " + right + ")"
	case OpWithin:
		return "all(_item IN " + left + " WHERE _item IN " + right + ")"
	}
	return left + orderings[op] + right
}

func (w *cypherWriter) like(parts []string) string {
	switch {
	case len(parts) == 2 && parts[1] == "":
		return " STARTS WITH " + w.value(parts[0])
	case len(parts) == 2 && parts[0] == "":
		return " ENDS WITH " + w.value(parts[1])
	case len(parts) == 3 && parts[0] == "" && parts[2] == "":
		return " CONTAINS " + w.value(parts[1])
	}
	return " =~ " + w.value("(?s)"+likePattern(parts))
}

func (w *cypherWriter) value(value any) string {
	if list, _ := value.([]any); slices.ContainsFunc(list, isHuge) {
		return "[" + strings.Join(each(list, w.value), ", ") + "]"
	}
	if isHuge(value) {
		return "toInteger($p" + w.number(digits(value)) + ")"
	}
	return "$p" + w.number(value)
}
