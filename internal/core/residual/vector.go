package residual

import (
	"fmt"
	"slices"
)

// The vector filter keeps to Pinecone's comparisons, $exists, $and and $or. Those match no pattern
// and test no type, and $eq and $in look inside a list.
// So each key must hold the kind of value that the policy takes it for.

// maxVectorList is the most values that Pinecone takes in one $in or $nin.
const maxVectorList = 10_000

type vectorFilter = map[string]any

type vectorWriter struct {
	// kinds has the kind that the tree takes a field for, where it shows one.
	kinds map[string]Kind
	// never matches nothing. An empty $in or $or would be refused, or ignored.
	never vectorFilter
	err   error
}

func (s selection) emptyVector() vectorFilter {
	id := s.fields.ID
	return joinVector("$and", condition(id, "$exists", true), condition(id, "$exists", false))
}

func (s selection) vector() (vectorFilter, error) {
	w := vectorWriter{kinds: map[string]Kind{}, never: s.emptyVector()}
	s.residual.walk(w.noteKind)
	residual := Simplify(w.settleKinds(s.residual))
	if w.err != nil || len(s.ids) == 0 || residual.IsFalse() {
		return w.never, w.err
	}
	terms := []vectorFilter{oneOf(s.fields.ID, each(s.ids, func(id string) any { return id }))}
	if s.tenant != "" {
		terms = append(terms, condition(s.fields.Tenant, "$eq", s.tenant))
	}
	terms = append(terms, w.operands(OpAnd, residual.conjuncts(), nil)...)
	return joinVector("$and", terms...), nil
}

func (w *vectorWriter) refuse(format string, field string) {
	if w.err == nil {
		w.err = fmt.Errorf("a vector store's filter cannot "+format+
			", so this one matches nothing", field)
	}
}

func (w *vectorWriter) noteKind(n Node) {
	var kind Kind
	values, _ := n.Value.([]any)
	switch {
	case n.Other != "":
		w.refuse("compare %s with another field", n.Field)
	case n.Op == OpLike:
		w.refuse("match %s against a pattern", n.Field)
	case n.Op == OpWithin:
		w.refuse("test every item of %s", n.Field)
	case isHuge(n.Value) || slices.ContainsFunc(values, isHuge):
		w.refuse("compare %s with an integer past 2^53", n.Field)
	case n.Op.Orders() && KindOf(n.Value) == String:
		w.refuse("order the text in %s", n.Field)
	case n.Op == OpContains || n.Op == OpContainsAny:
		kind = List
	case n.Op.Orders():
		kind = Number
	case n.Op == OpEq || n.Op == OpIn:
		kind = anyScalar
	}
	earlier := w.kinds[n.Field]
	if kind != "" && earlier != "" && (kind == List) != (earlier == List) {
		w.refuse("take %s both for a list and for a single value", n.Field)
	}
	if kind != "" && (earlier == "" || earlier == anyScalar) {
		w.kinds[n.Field] = kind
	}
}

// anyScalar is the kind of a field that is only tested for equality.
const anyScalar Kind = "scalar"

// settleKinds replaces each test of a kind, by what the tree takes that field for.
func (w *vectorWriter) settleKinds(n Node) Node {
	switch n.Op {
	case OpAnd, OpOr:
		return join(n.Op, each(n.Of, w.settleKinds))
	case OpNot:
		return Not(w.settleKinds(n.Of[0]))
	case OpContains, OpContainsAny:
		// A store's lists hold only strings.
		return Test(OpContainsAny, n.Field, ofKind(listOf(n.Value), String))
	case OpIs:
		return w.settleIs(n.Field, n.Value.([]Kind))
	}
	return n
}

func (w *vectorWriter) settleIs(field string, kinds []Kind) Node {
	if kind := w.kinds[field]; kind == Number || kind == List {
		return And(Constant(slices.Contains(kinds, kind)), Has(field))
	}
	if !slices.Equal(kinds, []Kind{Boolean}) {
		w.refuse("test the type of %s", field)
	}
	return Test(OpIn, field, []any{false, true})
}

// operands writes the operands of an and or an or. present has the fields that are known to exist.
func (w *vectorWriter) operands(op Op, operands []Node, present []string) []vectorFilter {
	for _, operand := range operands {
		if op == OpAnd && operand.Op == OpHas {
			present = append(slices.Clip(present), operand.Field)
		}
	}
	return each(operands, func(operand Node) vectorFilter { return w.write(operand, present) })
}

func (w *vectorWriter) write(n Node, present []string) vectorFilter {
	switch n.Op {
	case OpAnd, OpOr:
		return joinVector("$"+string(n.Op), w.operands(n.Op, n.Of, present)...)
	case OpHas:
		return condition(n.Field, "$exists", true)
	case OpEq, OpLt, OpLte, OpGt, OpGte:
		return condition(n.Field, "$"+string(n.Op), n.Value)
	case OpIn, OpContains, OpContainsAny:
		return oneOf(n.Field, listOf(n.Value))
	case OpNot:
		return negated(n.Of[0], present)
	}
	return w.never
}

// negated says by $exists what becomes of a row that lacks the key, since stores differ on whether
// $ne and $nin match it.
func negated(n Node, present []string) vectorFilter {
	missing := condition(n.Field, "$exists", false)
	var fails vectorFilter
	switch {
	case n.Op == OpHas:
		return missing
	case n.Op == OpEq:
		fails = condition(n.Field, "$ne", n.Value)
	case n.Op.Orders():
		fails = condition(n.Field, "$"+string(n.Op.Opposite()), n.Value)
	default:
		fails = joinVector("$and", listConditions(n.Field, "$nin", "$ne", listOf(n.Value))...)
	}
	if slices.Contains(present, n.Field) {
		return fails
	}
	return joinVector("$or", missing, fails)
}

func oneOf(field string, values []any) vectorFilter {
	return joinVector("$or", listConditions(field, "$in", "$eq", values)...)
}

// listConditions splits values into lists of one kind. No list takes a boolean.
func listConditions(field, forList, forOne string, values []any) (terms []vectorFilter) {
	for _, kind := range []Kind{String, Number} {
		for chunk := range slices.Chunk(ofKind(values, kind), maxVectorList) {
			terms = append(terms, condition(field, forList, chunk))
		}
	}
	for _, value := range ofKind(values, Boolean) {
		terms = append(terms, condition(field, forOne, value))
	}
	return terms
}

func listOf(value any) []any {
	if list, isList := value.([]any); isList {
		return list
	}
	return []any{value}
}

func condition(field, operator string, value any) vectorFilter {
	return vectorFilter{field: vectorFilter{operator: value}}
}

func joinVector(operator string, terms ...vectorFilter) vectorFilter {
	if len(terms) == 1 {
		return terms[0]
	}
	return vectorFilter{operator: each(terms, func(term vectorFilter) any { return term })}
}
