package model

import (
	"fmt"
	"slices"
	"strings"

	openfga "github.com/openfga/go-sdk"
)

// Definitions has each type, relation and condition as text in which order and layout
// make no difference, so that two models can be compared part by part.
func (m *Model) Definitions() map[string]string {
	definitions := map[string]string{}
	for objectType, relations := range m.types {
		definitions["type "+objectType] = "defined"
		for name, r := range relations {
			definitions[objectType+"#"+name] = r.text(r.rewrite, "")
		}
	}
	for name, condition := range m.conditions {
		definitions["condition "+name] = conditionText(condition)
	}
	return definitions
}

func conditionText(condition openfga.Condition) string {
	var parameters []string
	for parameter, kind := range condition.GetParameters() {
		parameters = append(parameters, parameter+": "+typeText(kind))
	}
	expression := strings.Join(strings.Fields(condition.Expression), " ")
	return fmt.Sprintf("(%s) %s", sortedList(parameters, ", "), expression)
}

func typeText(kind openfga.ConditionParamTypeRef) string {
	text := strings.ToLower(strings.TrimPrefix(string(kind.TypeName), "TYPE_NAME_"))
	for _, inner := range kind.GetGenericTypes() {
		text += "<" + typeText(inner) + ">"
	}
	return text
}

func sortedList(items []string, separator string) string {
	slices.Sort(items)
	return strings.Join(slices.Compact(items), separator)
}

func operator(rewrite openfga.Userset) string {
	switch {
	case rewrite.Union != nil:
		return " or "
	case rewrite.Intersection != nil:
		return " and "
	case rewrite.Difference != nil:
		return " but not "
	}
	return ""
}

// text writes a rewrite as the modelling language does. within is the operator that it stands in,
// if any, and then a rewrite with an operator of its own is put in brackets.
func (r relation) text(rewrite openfga.Userset, within string) string {
	var text string
	own := operator(rewrite)
	switch {
	case rewrite.ComputedUserset != nil:
		return rewrite.ComputedUserset.GetRelation()
	case rewrite.TupleToUserset != nil:
		from := rewrite.TupleToUserset
		return from.ComputedUserset.GetRelation() + " from " + from.Tupleset.GetRelation()
	case own == "":
		return "[" + sortedList(names(r.direct), ", ") + "]"
	case rewrite.Difference != nil:
		text = r.text(rewrite.Difference.Base, own) + own + r.text(rewrite.Difference.Subtract, own)
	case len(children(rewrite)) == 1:
		return r.text(children(rewrite)[0], within)
	default:
		text = sortedList(r.terms(rewrite, own), own)
	}
	if within != "" {
		return "(" + text + ")"
	}
	return text
}

// terms flattens nested uses of one operator, so that "a or (b or c)" reads as "a or b or c".
func (r relation) terms(rewrite openfga.Userset, joiner string) (terms []string) {
	if operator(rewrite) != joiner {
		return []string{r.text(rewrite, joiner)}
	}
	for _, child := range children(rewrite) {
		terms = append(terms, r.terms(child, joiner)...)
	}
	return terms
}
