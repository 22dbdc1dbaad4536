package filters

import (
	"fmt"
	"slices"
)

// vectorStore reads a filter as Pinecone's manual describes it: numbers are floats, only numbers
// have an order, and a test of a list is a test of its items. It panics on any other filter.
type vectorStore struct {
	// negationMatchesMissing is the point on which stores differ.
	negationMatchesMissing bool
}

func (v vectorStore) matches(filter map[string]any, metadata row) bool {
	if len(filter) != 1 {
		panic(fmt.Sprintf("%v is not one clause", filter))
	}
	matched := true
	for key, clause := range filter {
		if key == "$and" || key == "$or" {
			var results []bool
			for _, inner := range nonEmpty(clause) {
				results = append(results, v.matches(inner.(map[string]any), metadata))
			}
			return key == "$and" && !slices.Contains(results, false) ||
				key == "$or" && slices.Contains(results, true)
		}
		for operator, operand := range clause.(map[string]any) {
			matched = matched && v.passes(metadata[key], operator, operand)
		}
	}
	return matched
}

func nonEmpty(list any) []any {
	if len(list.([]any)) == 0 {
		panic("a list is empty")
	}
	return list.([]any)
}

func (v vectorStore) passes(stored any, operator string, operand any) bool {
	if integer, isInteger := stored.(int64); isInteger {
		stored = float64(integer)
	}
	items, isList := stored.([]any)
	if !isList {
		items = []any{stored}
	}
	number, isNumber := stored.(float64)
	switch operator {
	case "$exists":
		return operand.(bool) == (stored != nil)
	case "$eq":
		return stored != nil && slices.Contains(items, operand)
	case "$in":
		return slices.ContainsFunc(nonEmpty(operand), func(wanted any) bool {
			if wanted == true || wanted == false {
				panic("a list has a boolean")
			}
			return slices.Contains(items, wanted)
		})
	case "$ne", "$nin":
		positive := map[string]string{"$ne": "$eq", "$nin": "$in"}[operator]
		return !v.passes(stored, positive, operand) && (stored != nil || v.negationMatchesMissing)
	case "$lt":
		return number < operand.(float64) && isNumber
	case "$lte":
		return number <= operand.(float64) && isNumber
	case "$gt":
		return number > operand.(float64) && isNumber
	case "$gte":
		return number >= operand.(float64) && isNumber
	}
	panic("unknown operator " + operator)
}
