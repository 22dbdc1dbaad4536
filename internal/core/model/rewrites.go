package model

import (
	"maps"
	"slices"

	openfga "github.com/openfga/go-sdk"
)

// TypeNames lists the types.
func (m *Model) TypeNames() []string { return slices.Sorted(maps.Keys(m.types)) }

// Rewrite returns the definition of a relation, as a tree.
func (m *Model) Rewrite(objectType, name string) openfga.Userset {
	return m.types[objectType][name].rewrite
}

// Operands returns what a union, an intersection or an exclusion is made of. An exclusion has its
// base first.
func Operands(rewrite openfga.Userset) []openfga.Userset { return children(rewrite) }

// RewriteText writes a part of a relation's definition as the modelling language does.
func (m *Model) RewriteText(objectType, name string, part openfga.Userset) string {
	return m.types[objectType][name].text(part, " and ")
}

// FormsTaken lists the forms of user that a relation's tuples may have.
func (m *Model) FormsTaken(objectType, name string) []string {
	var forms []string
	for _, allowed := range m.types[objectType][name].direct {
		forms = append(forms, allowed.form)
	}
	slices.Sort(forms)
	return slices.Compact(forms)
}

// FormOf returns the form of a user: "user", "user:*" or "team#member".
func FormOf(user string) string { return formOfUser(user) }

// DefinedConditions returns the conditions by name. The caller must not change them.
func (m *Model) DefinedConditions() map[string]openfga.Condition { return m.conditions }
