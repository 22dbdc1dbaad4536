package projection

import (
	"fmt"
	"strings"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// translator collects one event's statements. It keeps the first failure and carries on. Its
// methods take the field and the value that the publisher wrote, to name them in a failure.
type translator struct {
	rules      *rules.Rules
	stamp      fact.Stamp
	statements []Statement
	failure    error
}

func (t *translator) fail(field, value, problem, remedy string) {
	if t.failure == nil {
		t.failure = &events.InvalidError{
			Field:   field,
			Value:   value,
			Problem: problem,
			Remedy:  remedy,
		}
	}
}

// unsupported fails a field that needs a section which the rules lack.
func (t *translator) unsupported(field, value, section string) {
	problem := fmt.Sprintf("means nothing under the rules %q", t.rules.Name)
	t.fail(field, value, problem, "leave it out, or add "+section+" to the rules")
}

// add states a fact that has no subject, and so no field to name.
func (t *translator) add(f fact.Fact) {
	t.statements = append(t.statements, Statement{Fact: f})
}

func (t *translator) mark(kind fact.Kind, object string) {
	t.add(fact.Fact{Key: fact.Key{Kind: kind, Object: object}, Stamp: t.stamp})
}

// state states a fact about the subject that a field names.
func (t *translator) state(
	field, value string, key fact.Key, level fact.Level, condition *events.Condition,
) {
	f := fact.Fact{Key: key, Stamp: t.stamp, Level: level, Peak: level}
	if level != fact.Removed {
		f.Condition = tuple.NewCondition(condition)
	}
	t.checkLength(field, value, tuple.Key{User: key.Subject})
	t.statements = append(t.statements, Statement{Fact: f, Field: field, Value: value})
}

// complete makes the statements from index first on the whole list of a scope.
func (t *translator) complete(scope fact.Key, first int) {
	listed := t.statements[first:]
	subjects := make([]string, len(listed))
	for i, s := range listed {
		subjects[i] = s.Subject
	}
	lists := fact.ListOf(subjects)
	for i := range listed {
		listed[i].Lists = lists
	}
	t.add(fact.Fact{Key: scope, Stamp: t.stamp, Lists: lists})
}

func (t *translator) checkLength(field, value string, key tuple.Key) {
	if !key.TooLong() {
		return
	}
	problem := fmt.Sprintf("is too long for OpenFGA "+
		"(with its type, %d characters for an object, %d bytes for a subject)",
		tuple.MaxObjectRunes, tuple.MaxUserBytes)
	t.fail(field, value, problem, "use a shorter id")
}

// datasource checks a datasource's id, and returns the Object of the facts about it.
func (t *translator) datasource(field, id string) string {
	d := &t.rules.Datasource
	if len(d.Types) == 0 {
		t.unsupported(field, id, "datasource")
	}
	for _, objectType := range d.Types {
		t.checkLength(field, id, tuple.Key{Object: objectType + ":" + id})
	}
	t.checkLength(field, id, d.LinkOf(id))
	return fact.Datasource(id)
}

// team checks a team's id, and returns its object.
func (t *translator) team(id string) string {
	if t.rules.Team.Type == "" {
		t.unsupported("data.team", id, "team")
	}
	object := t.rules.Team.Type + ":" + id
	t.checkLength("data.team", id, tuple.Key{Object: object})
	return object
}

// subject resolves "public" to the rules' wildcard.
func (t *translator) subject(field, subject string) string {
	if !strings.EqualFold(subject, events.Public) {
		return subject
	}
	if t.rules.Public == "" {
		t.unsupported(field, subject, "public")
	}
	return t.rules.Public
}

func (t *translator) checkGrantable(objectField string, key tuple.Key) {
	if t.rules.NeverGranted(key.Relation) {
		t.fail("data.relation", key.Relation,
			"is computed, and never granted", "grant a relation that it is computed from")
	}
	if t.rules.Datasource.IsLink(key) {
		t.fail("data.relation", key.Relation,
			"is the link, which the worker writes", "send datasource-created or datasource-deleted")
	}
	t.checkLength(objectField, key.Object, key)
}
