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
		var parameters []string
		for parameter, kind := range condition.GetParameters() {
			parameters = append(parameters, parameter+": "+typeText(kind))
		}
		definitions["condition "+name] = fmt.Sprintf("(%s) %s", sortedList(parameters, ", "), strings.Join(strings.Fields(condition.Expression), " "))
	}
	return definitions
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

// text is in brackets where it stands within another operator.
func (r relation) text(rewrite openfga.Userset, within string) (text string) {
	switch own := operator(rewrite); {
	case rewrite.ComputedUserset != nil:
		return rewrite.ComputedUserset.GetRelation()
	case rewrite.TupleToUserset != nil:
		return rewrite.TupleToUserset.ComputedUserset.GetRelation() + " from " + rewrite.TupleToUserset.Tupleset.GetRelation()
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

func (r relation) terms(rewrite openfga.Userset, joiner string) (terms []string) {
	if operator(rewrite) != joiner {
		return []string{r.text(rewrite, joiner)}
	}
	for _, child := range children(rewrite) {
		terms = append(terms, r.terms(child, joiner)...)
	}
	return terms
}
