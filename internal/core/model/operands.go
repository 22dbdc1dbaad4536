package model

import (
	"maps"
	"slices"

	openfga "github.com/openfga/go-sdk"
)

// ConditionalOperands returns each "type#relation" that can rest on a condition, and that is read
// by a definition with an "and" or a "but not" on the way to a relation.
func (m *Model) ConditionalOperands(objectType, relation string) []string {
	asked := node{objectType, relation}
	operands := map[string]bool{}
	for operand := range m.graph.conditional {
		for _, reader := range m.graph.feeds[operand] {
			if operand == asked || !narrows(m.types[reader.objectType][reader.relation].rewrite) {
				continue
			}
			reached := map[node]bool{}
			m.graph.visit(reader, reached)
			if reached[asked] {
				operands[operand.objectType+"#"+operand.relation] = true
			}
		}
	}
	return slices.Sorted(maps.Keys(operands))
}

func narrows(rewrite openfga.Userset) bool {
	return rewrite.Intersection != nil || rewrite.Difference != nil ||
		slices.ContainsFunc(children(rewrite), narrows)
}
