package opa

import (
	"reflect"
	"slices"
)

// vetConflicts refuses a rule that may have two values for one row. OPA fails on such a row, but
// its filter joins the definitions as alternatives, and so would select it.
func (c *Client) vetConflicts(all rules) error {
	used := slices.DeleteFunc(all.reachable(c.rule), func(r rule) bool { return !r.setsValue() })
	for i, one := range used {
		conflicts := slices.ContainsFunc(used[:i], func(other rule) bool {
			return slices.Equal(one.path, other.path) &&
				!reflect.DeepEqual(one.head["value"], other.head["value"]) && !one.excludes(other)
		})
		if conflicts && readsRow(all, one.path) {
			return c.refuse("%s may have two values for one row, which is an error in Rego and "+
				"would pass OPA's filter: give all its definitions one value, besides a default, "+
				"and put each exception in their bodies", one.path)
		}
	}
	return nil
}

// setsValue is false of a default, a function, and a rule that adds to a set or an object.
func (r rule) setsValue() bool {
	ref := asTerms(r.head["ref"])
	return r.head["value"] != nil && r.head["args"] == nil && r.tree["default"] != true &&
		len(names(ref)) == len(ref)
}

// excludes reports whether two definitions plainly cannot both apply, since they want different
// things of one field.
func (r rule) excludes(other rule) bool {
	for _, a := range r.demands() {
		for _, b := range other.demands() {
			if slices.Equal(a.on, b.on) && a.contradicts(b) {
				return true
			}
		}
	}
	return false
}

// demand is a line that compares a part of the input with a constant, by ==.
type demand struct {
	on      path
	value   any
	negated bool
}

func (d demand) contradicts(other demand) bool {
	if d.value == other.value {
		return d.negated != other.negated
	}
	return !d.negated && !other.negated
}

func (r rule) demands() (demands []demand) {
	for _, line := range asTerms(r.tree["body"]) {
		operator, operands := expression(line).call()
		if operator.String() != "eq" || len(operands) != 2 || line["with"] != nil {
			continue
		}
		for i, operand := range operands {
			on, constant := reference(operand), operands[1-i]
			isFixed := len(on) > 0 && on[0] == "input" && len(on) == len(asTerms(operand["value"]))
			if isFixed && slices.Contains([]any{"string", "number", "boolean"}, constant["type"]) {
				demands = append(demands, demand{on, constant["value"], line["negated"] == true})
			}
		}
	}
	return demands
}
