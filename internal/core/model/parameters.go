package model

import (
	"slices"

	openfga "github.com/openfga/go-sdk"
)

// ParameterTypes returns the types that the model's conditions give a parameter, each once, such
// as "int". For a list or a map it is the type of the items.
func (m *Model) ParameterTypes(parameter string) []string {
	var types []string
	for _, condition := range m.conditions {
		if kind, declared := condition.GetParameters()[parameter]; declared {
			types = append(types, typeText(itemType(kind)))
		}
	}
	slices.Sort(types)
	return slices.Compact(types)
}

func itemType(kind openfga.ConditionParamTypeRef) openfga.ConditionParamTypeRef {
	if inner := kind.GetGenericTypes(); len(inner) > 0 {
		return itemType(inner[0])
	}
	return kind
}
