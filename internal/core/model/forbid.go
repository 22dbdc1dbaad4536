package model

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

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

// Forbids returns nil when a tuple may be written with this condition. "" is no condition.
func (m *Model) Forbids(key tuple.Key, condition tuple.Condition) *ForbiddenError {
	if forbidden := m.ForbidsAlways(key); forbidden != nil {
		return forbidden
	}
	direct := m.types[tuple.Type(key.Object)][key.Relation].direct
	wanted := restriction{form: formOfUser(key.User)}
	decoded := condition.Decode()
	if decoded != nil {
		if _, defined := m.conditions[decoded.Name]; !defined {
			known := slices.Sorted(maps.Keys(m.conditions))
			return &ForbiddenError{
				Part:    PartCondition,
				Problem: "the model has no such condition",
				Remedy:  choices("use", known, "add it to the model first"),
			}
		}
		wanted.condition = decoded.Name
	}
	if !slices.Contains(direct, wanted) {
		return notTaken(PartCondition, key, wanted, direct)
	}
	if decoded != nil {
		return m.forbiddenContext(decoded)
	}
	return nil
}

// forbiddenContext objects to a key that is none of the condition's parameters.
func (m *Model) forbiddenContext(condition *events.Condition) *ForbiddenError {
	defined := m.conditions[condition.Name]
	parameters := defined.GetParameters()
	for _, name := range slices.Sorted(maps.Keys(condition.Context)) {
		if _, known := parameters[name]; !known {
			known := slices.Sorted(maps.Keys(parameters))
			return &ForbiddenError{
				Part:    PartCondition,
				Problem: fmt.Sprintf("its context has %q, which is no parameter of it", name),
				Remedy:  choices("it takes", known, "leave the context out"),
			}
		}
	}
	return nil
}

// tuplePreamble matches what OpenFGA puts before the reason why it refuses a tuple. It says that
// twice, and the first time with a nil in place of the tuple.
var tuplePreamble = regexp.MustCompile(`(?is)^((invalid tuple: )?invalid tuple '.*?'\. Reason: )+`)

// RefusedContext is the objection to a condition's context that OpenFGA has refused with a message.
func RefusedContext(message string) *ForbiddenError {
	// OpenFGA prints a null in the context as if it were a type.
	reason := strings.ReplaceAll(tuplePreamble.ReplaceAllString(message, ""), "%!s(<nil>)", "null")
	return &ForbiddenError{
		Part:    PartCondition,
		Problem: "OpenFGA says " + reason,
		Remedy:  "match the condition's parameters in the model",
	}
}

// ForbidsAlways returns nil when a tuple may be written under some condition, or under none.
func (m *Model) ForbidsAlways(key tuple.Key) *ForbiddenError {
	objectType := tuple.Type(key.Object)
	relations, found := m.types[objectType]
	if !found {
		return &ForbiddenError{
			Part:    PartObject,
			Problem: "the model has no type " + objectType,
			Remedy:  "check the spelling, or add the type to the model first",
		}
	}
	direct := relations[key.Relation].direct
	if len(direct) == 0 {
		return &ForbiddenError{
			Part: PartRelation,
			Problem: fmt.Sprintf("the model has no relation %s that can be written on %s",
				key.Relation, objectType),
			Remedy: choices("use", m.Writable(objectType), "this type takes no tuples"),
		}
	}
	form := formOfUser(key.User)
	if !slices.ContainsFunc(direct, func(r restriction) bool { return r.form == form }) {
		return notTaken(PartUser, key, restriction{form: form}, direct)
	}
	return forbiddenUserset(key)
}

// forbiddenUserset covers the usersets that OpenFGA refuses under every model.
func forbiddenUserset(key tuple.Key) *ForbiddenError {
	object, userset := tuple.SplitUser(key.User)
	switch {
	case userset == "":
		return nil
	case strings.Contains(object, "*"):
		return &ForbiddenError{
			Part:    PartUser,
			Problem: "OpenFGA takes no * in the id of a userset",
			Remedy:  "use another id",
		}
	case object == key.Object && userset == key.Relation:
		return &ForbiddenError{
			Part:    PartUser,
			Problem: "a userset always has its own relation",
			Remedy:  "leave this one out",
		}
	}
	return nil
}

// notTaken says that a tuple's relation takes other kinds of user than the wanted one.
func notTaken(part Part, key tuple.Key, wanted restriction, taken []restriction) *ForbiddenError {
	return &ForbiddenError{
		Part: part,
		Problem: fmt.Sprintf("the model does not let %s be %s of %s",
			wanted, key.Relation, tuple.Type(key.Object)),
		Remedy: choices("it takes", names(taken), ""),
	}
}

func choices(verb string, options []string, otherwise string) string {
	if len(options) == 0 {
		return otherwise
	}
	return verb + " " + strings.Join(options, ", ")
}
