// Package residual holds what an attribute policy still asks of each row once the principal is
// known, and turns it into filters for Postgres, Cypher and a vector store.
//
// A tree is true or false for every row, and never unknown. A test of a field is false if the field
// is missing, is null, or holds a kind of value that the test does not take. So Not holds there.
package residual

import (
	"fmt"
	"regexp"
)

// Op says what a node tests.
type Op string

// The operations. A scalar is a string, a number or a boolean.
const (
	OpTrue  Op = "true"
	OpFalse Op = "false"
	OpAnd   Op = "and"
	OpOr    Op = "or"
	OpNot   Op = "not"
	// OpHas holds if the field has a value.
	OpHas Op = "has"
	// OpIs holds if the field is of one of the kinds in Value.
	OpIs Op = "is"
	// OpEq holds between two equal scalars.
	OpEq Op = "eq"
	// These hold between two numbers, or between two strings by code point.
	OpLt  Op = "lt"
	OpLte Op = "lte"
	OpGt  Op = "gt"
	OpGte Op = "gte"
	// OpIn holds if the field is one of the scalars in Value.
	OpIn Op = "in"
	// OpLike holds if the field is the strings in Value, with any text between each two.
	OpLike Op = "like"
	// OpContains holds if the field is a list that has a scalar.
	OpContains Op = "contains"
	// OpContainsAny holds if the field is a list that shares an item with another list.
	OpContainsAny Op = "contains_any"
	// OpWithin holds if the field is a list whose every item is in another list.
	OpWithin Op = "within"
)

// Kind is a type of value, by JSON's division.
type Kind string

// The kinds.
const (
	Boolean Kind = "boolean"
	Number  Kind = "number"
	String  Kind = "string"
	List    Kind = "list"
	Object  Kind = "object"
)

// Node is a tree. Build it with this package's functions. The zero value holds for no row.
type Node struct {
	Op Op `json:"op"`
	// Of has the operands of and, or and not.
	Of    []Node `json:"of,omitzero"`
	Field string `json:"field,omitzero"`
	// Value is a string, a bool, an int64, a float64 with a fraction, or a []any of those.
	// It is a []Kind for OpIs, and a []string for OpLike.
	Value any `json:"value,omitzero"`
	// Other names a second field, in place of Value.
	Other string `json:"other,omitzero"`
}

// MaxSize is the most nodes that a tree may have.
const MaxSize = 10_000

// Constant holds for every row, or for none.
func Constant(holds bool) Node {
	if holds {
		return Node{Op: OpTrue}
	}
	return Node{Op: OpFalse}
}

// IsTrue reports whether the tree is the constant that allows every row.
func (n Node) IsTrue() bool { return n.Op == OpTrue }

// IsFalse reports whether the tree is the constant that allows no row.
func (n Node) IsFalse() bool { return n.Op == OpFalse || n.Op == "" }

// And holds if every operand does, and so with none.
func And(operands ...Node) Node { return join(OpAnd, operands) }

// Or holds if any operand does, and so never with none.
func Or(operands ...Node) Node { return join(OpOr, operands) }

func join(op Op, operands []Node) Node {
	neutral := op == OpAnd
	var kept []Node
	for _, operand := range operands {
		switch {
		case operand.Op == op:
			kept = append(kept, operand.Of...)
		case !operand.IsTrue() && !operand.IsFalse():
			kept = append(kept, operand)
		case operand.IsTrue() != neutral:
			return Constant(!neutral)
		}
	}
	switch len(kept) {
	case 0:
		return Constant(neutral)
	case 1:
		return kept[0]
	}
	return Node{Op: op, Of: kept}
}

// Not holds wherever n does not. The negation goes down to the tests of fields.
func Not(n Node) Node {
	switch {
	case n.IsTrue() || n.IsFalse():
		return Constant(n.IsFalse())
	case n.Op == OpNot:
		return n.Of[0]
	case n.Op == OpAnd:
		return Or(each(n.Of, Not)...)
	case n.Op == OpOr:
		return And(each(n.Of, Not)...)
	}
	return Node{Op: OpNot, Of: []Node{n}}
}

// Has holds if the field has a value.
func Has(field string) Node { return Node{Op: OpHas, Field: field} }

// Is holds if the field is of one of these kinds.
func Is(field string, kinds ...Kind) Node {
	if len(kinds) == 0 {
		return Constant(false)
	}
	return Node{Op: OpIs, Field: field, Value: kinds}
}

// Like holds if the field is these parts, with any text between each two.
func Like(field string, parts ...string) Node {
	if len(parts) == 1 {
		return Test(OpEq, field, parts[0])
	}
	return Node{Op: OpLike, Field: field, Value: parts}
}

// Test holds a field against a value.
func Test(op Op, field string, value any) Node {
	list, isList := value.([]any)
	switch {
	case isList && len(list) == 0 && op != OpWithin:
		return Constant(false)
	case len(list) == 1 && op == OpIn:
		return Test(OpEq, field, list[0])
	case len(list) == 1 && op == OpContainsAny:
		return Test(OpContains, field, list[0])
	case op.Orders() && KindOf(value) == Boolean:
		return Constant(false)
	}
	return Node{Op: op, Field: field, Value: value}
}

// TestFields holds a field against another.
func TestFields(op Op, field, other string) Node { return Node{Op: op, Field: field, Other: other} }

// Both holds if two fields are of one kind, and that is among these.
func Both(field, other string, kinds ...Kind) Node {
	return Or(each(kinds, func(k Kind) Node { return And(Is(field, k), Is(other, k)) })...)
}

// Orders reports whether op is one of the four orderings.
func (op Op) Orders() bool { return op == OpLt || op == OpLte || op == OpGt || op == OpGte }

// Mirrored is the comparison that holds with its two sides swapped.
func (op Op) Mirrored() Op {
	return either(op, map[Op]Op{OpLt: OpGt, OpLte: OpGte, OpGt: OpLt, OpGte: OpLte})
}

// Opposite is the ordering that holds between two numbers wherever op does not.
func (op Op) Opposite() Op {
	return either(op, map[Op]Op{OpLt: OpGte, OpLte: OpGt, OpGt: OpLte, OpGte: OpLt})
}

func either(op Op, replacements map[Op]Op) Op {
	if replacement, found := replacements[op]; found {
		return replacement
	}
	return op
}

// KindOf returns "" for null, and for what is no value.
func KindOf(value any) Kind {
	switch value.(type) {
	case bool:
		return Boolean
	case int, int64, float64:
		return Number
	case string:
		return String
	case []any:
		return List
	case map[string]any:
		return Object
	}
	return ""
}

// Size counts the nodes.
func (n Node) Size() int {
	size := 0
	n.walk(func(Node) { size++ })
	return size
}

func (n Node) walk(visit func(Node)) {
	visit(n)
	for _, operand := range n.Of {
		operand.walk(visit)
	}
}

// Postgres cuts a longer name at 63 bytes, and would then read another column.
var fieldName = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_]{0,62}$`)

// CheckField refuses a name that cannot go into every filter.
func CheckField(name string) error {
	if !fieldName.MatchString(name) {
		return fmt.Errorf("%q cannot name a field: use up to 63 ASCII letters, digits and _, "+
			"with no digit first", name)
	}
	return nil
}

func each[From, To any](items []From, convert func(From) To) []To {
	converted := make([]To, len(items))
	for i, item := range items {
		converted[i] = convert(item)
	}
	return converted
}
