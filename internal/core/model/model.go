// Package model answers questions about an OpenFGA authorization model: which
// tuples it allows, and which answers a tuple can change. It does no I/O.
package model

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	openfga "github.com/openfga/go-sdk"

	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// Model is one immutable version of a store's model.
type Model struct {
	// ID is OpenFGA's id for this version. A later version has a greater id.
	ID string

	types      map[string]map[string]relation
	conditions map[string]openfga.Condition
	graph      graph
}

type relation struct {
	rewrite openfga.Userset
	direct  []restriction
}

// restriction is a kind of user that a relation takes: "user", "user:*" or "team#member".
type restriction struct {
	form      string
	condition string
}

// New indexes a model.
func New(source openfga.AuthorizationModel) *Model {
	m := &Model{ID: source.Id, types: map[string]map[string]relation{}, conditions: source.GetConditions()}
	for _, definition := range source.TypeDefinitions {
		metadata := definition.GetMetadata()
		relations := map[string]relation{}
		for name, rewrite := range definition.GetRelations() {
			r := relation{rewrite: rewrite}
			described := metadata.GetRelations()[name]
			for _, reference := range described.GetDirectlyRelatedUserTypes() {
				r.direct = append(r.direct, restriction{form: formOfReference(reference), condition: reference.GetCondition()})
			}
			relations[name] = r
		}
		m.types[definition.Type] = relations
	}
	m.graph = newGraph(m)
	return m
}

func formOfReference(reference openfga.RelationReference) string {
	switch {
	case reference.Wildcard != nil:
		return reference.Type + ":*"
	case reference.GetRelation() != "":
		return reference.Type + "#" + reference.GetRelation()
	}
	return reference.Type
}

func formOfUser(user string) string {
	object, userset := tuple.SplitUser(user)
	switch {
	case userset != "":
		return tuple.Type(object) + "#" + userset
	case tuple.IsWildcard(user):
		return user
	}
	return tuple.Type(user)
}

// HasType reports whether the model defines a type.
func (m *Model) HasType(name string) bool {
	_, found := m.types[name]
	return found
}

// TypeAlike returns the type that differs from a name at most in letter case, or "".
func (m *Model) TypeAlike(name string) string {
	for objectType := range m.types {
		if strings.EqualFold(objectType, name) {
			return objectType
		}
	}
	return ""
}

// HasRelation reports whether a type has a relation, writable or not.
func (m *Model) HasRelation(objectType, name string) bool {
	_, found := m.types[objectType][name]
	return found
}

// Writable lists the relations of a type that take tuples.
func (m *Model) Writable(objectType string) []string {
	var names []string
	for name, r := range m.types[objectType] {
		if len(r.direct) > 0 {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

// Part is the part of a tuple that a model objects to.
type Part int

// The parts.
const (
	PartObject Part = iota
	PartRelation
	PartUser
	PartCondition
)

// ForbiddenError says why a model does not allow a tuple.
type ForbiddenError struct {
	Part    Part
	Problem string
	Remedy  string
}

func (e *ForbiddenError) Error() string { return e.Problem + ": " + e.Remedy }

// Forbids returns nil when a tuple may be written with a condition, or with none.
func (m *Model) Forbids(key tuple.Key, condition tuple.Condition) *ForbiddenError {
	if forbidden := m.ForbidsAlways(key); forbidden != nil {
		return forbidden
	}
	objectType, form := tuple.Type(key.Object), formOfUser(key.User)
	direct := m.types[objectType][key.Relation].direct
	wanted := restriction{form: form}
	if decoded := condition.Decode(); decoded != nil {
		wanted.condition = decoded.Name
		if _, defined := m.conditions[decoded.Name]; !defined {
			return &ForbiddenError{PartCondition, "the model has no such condition", choices("use", slices.Sorted(maps.Keys(m.conditions)), "add it to the model first")}
		}
	}
	if slices.Contains(direct, wanted) {
		return nil
	}
	return &ForbiddenError{
		PartCondition, fmt.Sprintf("the model does not let %s be %s of %s", wanted, key.Relation, objectType),
		choices("it takes", names(direct), ""),
	}
}

// ForbidsAlways returns nil when a tuple may be written under some condition, or under none.
func (m *Model) ForbidsAlways(key tuple.Key) *ForbiddenError {
	objectType, form := tuple.Type(key.Object), formOfUser(key.User)
	relations, found := m.types[objectType]
	if !found {
		return &ForbiddenError{PartObject, "the model has no type " + objectType, "check the spelling, or add the type to the model first"}
	}
	direct := relations[key.Relation].direct
	if len(direct) == 0 {
		return &ForbiddenError{
			PartRelation, fmt.Sprintf("the model has no relation %s that can be written on %s", key.Relation, objectType),
			choices("use", m.Writable(objectType), "this type takes no tuples"),
		}
	}
	if !slices.ContainsFunc(direct, func(r restriction) bool { return r.form == form }) {
		return &ForbiddenError{
			PartUser, fmt.Sprintf("the model does not let %s be %s of %s", form, key.Relation, objectType),
			choices("it takes", names(direct), ""),
		}
	}
	if object, userset := tuple.SplitUser(key.User); userset != "" {
		if strings.Contains(object, "*") {
			return &ForbiddenError{PartUser, "OpenFGA takes no * in the id of a userset", "use another id"}
		}
		if object == key.Object && userset == key.Relation {
			return &ForbiddenError{PartUser, "a userset always has its own relation", "leave this one out"}
		}
	}
	return nil
}

func (r restriction) String() string {
	if r.condition == "" {
		return r.form
	}
	return r.form + " with " + r.condition
}

func names(restrictions []restriction) []string {
	all := make([]string, len(restrictions))
	for i, r := range restrictions {
		all[i] = r.String()
	}
	return all
}

func choices(verb string, options []string, otherwise string) string {
	if len(options) == 0 {
		return otherwise
	}
	return verb + " " + strings.Join(options, ", ")
}
