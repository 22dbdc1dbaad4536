package residual

import (
	"math"
	"math/big"
	"regexp"
	"slices"
	"strings"
)

// Holds reports whether the tree allows a row. The row's values are of the types that KindOf knows.
func (n Node) Holds(row map[string]any) bool {
	switch n.Op {
	case OpTrue:
		return true
	case OpAnd:
		return !slices.ContainsFunc(n.Of, func(operand Node) bool { return !operand.Holds(row) })
	case OpOr:
		return slices.ContainsFunc(n.Of, func(operand Node) bool { return operand.Holds(row) })
	case OpNot:
		return !n.Of[0].Holds(row)
	}
	if n.Other != "" {
		return passes(n.Op, row[n.Field], row[n.Other])
	}
	return passes(n.Op, row[n.Field], n.Value)
}

func passes(op Op, left, right any) bool {
	items, isList := left.([]any)
	others, againstList := right.([]any)
	switch op {
	case OpHas:
		return left != nil
	case OpIs:
		return slices.Contains(right.([]Kind), KindOf(left))
	case OpEq:
		return equal(left, right)
	case OpLt, OpLte, OpGt, OpGte:
		sign, ordered := compare(left, right)
		return ordered && op.Accepts(sign)
	case OpIn:
		return among(others, left)
	case OpLike:
		text, isText := left.(string)
		return isText && regexp.MustCompile("(?s)"+likePattern(right.([]string))).MatchString(text)
	case OpContains:
		return among(items, right)
	case OpContainsAny:
		return slices.ContainsFunc(items, func(item any) bool { return among(others, item) })
	case OpWithin:
		strays := slices.ContainsFunc(items, func(item any) bool { return !among(others, item) })
		return isList && againstList && !strays
	}
	return false
}

// Accepts reports whether an ordering holds where its left side compares to its right as sign.
func (op Op) Accepts(sign int) bool {
	switch {
	case sign < 0:
		return op == OpLt || op == OpLte
	case sign > 0:
		return op == OpGt || op == OpGte
	}
	return op == OpLte || op == OpGte
}

// likePattern is a regular expression that reads alike in Go, Java and Postgres, once a dot
// matches a line end.
func likePattern(parts []string) string {
	return "^" + strings.Join(each(parts, regexp.QuoteMeta), ".*") + "$"
}

func among(items []any, value any) bool {
	return slices.ContainsFunc(items, func(item any) bool { return equal(item, value) })
}

func equal(left, right any) bool {
	if KindOf(left) == Boolean {
		return left == right
	}
	sign, ordered := compare(left, right)
	return ordered && sign == 0
}

func compare(left, right any) (sign int, ordered bool) {
	if KindOf(left) == String && KindOf(right) == String {
		return strings.Compare(left.(string), right.(string)), true
	}
	a, b := exactly(left), exactly(right)
	if a == nil || b == nil {
		return 0, false
	}
	return a.Cmp(b), true
}

// exactly returns nil for what is no number.
func exactly(value any) *big.Float {
	switch number := value.(type) {
	case int:
		return new(big.Float).SetInt64(int64(number))
	case int64:
		return new(big.Float).SetInt64(number)
	case float64:
		if !math.IsNaN(number) {
			return big.NewFloat(number)
		}
	}
	return nil
}
