// Package model answers questions about an OpenFGA authorization model: which
// tuples it allows, and which answers a tuple can change. It does no I/O.
package model

import (
	"slices"
	"strings"
	"sync"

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
	// subtracted is worked out on first use, since most versions in a History are never asked.
	subtracted func() map[node]bool
}

type relation struct {
	// rewrite is the definition, as a tree.
	rewrite openfga.Userset
	// direct has the kinds of user that its tuples may have. A computed relation has none.
	direct []restriction
}

// restriction is a kind of user that a relation takes: "user", "user:*" or "team#member".
type restriction struct {
	form      string
	condition string
}

// New indexes a model.
func New(source openfga.AuthorizationModel) *Model {
	m := &Model{
		ID:         source.Id,
		types:      map[string]map[string]relation{},
		conditions: source.GetConditions(),
	}
	for _, definition := range source.TypeDefinitions {
		m.types[definition.Type] = relationsOf(definition)
	}
	m.graph = newGraph(m)
	m.subtracted = sync.OnceValue(func() map[node]bool { return findSubtracted(m) })
	return m
}

func relationsOf(definition openfga.TypeDefinition) map[string]relation {
	metadata := definition.GetMetadata()
	relations := map[string]relation{}
	for name, rewrite := range definition.GetRelations() {
		r := relation{rewrite: rewrite}
		described := metadata.GetRelations()[name]
		for _, reference := range described.GetDirectlyRelatedUserTypes() {
			r.direct = append(r.direct, restriction{
				form:      formOfReference(reference),
				condition: reference.GetCondition(),
			})
		}
		relations[name] = r
	}
	return relations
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
