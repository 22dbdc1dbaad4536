package projection

import (
	"fmt"
	"strings"
	"time"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// translator collects one event's statements. It keeps the first failure and carries on. Its
// methods take the field and the value that the publisher wrote, to name them in a failure.
type translator struct {
	rules      *rules.Rules
	event      events.Event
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

// unsupported fails a field that needs a section which the rules lack. instead is what the
// publisher can do without it.
func (t *translator) unsupported(field, value, section, instead string) {
	problem := fmt.Sprintf("means nothing under the rules %q", t.rules.Name)
	t.fail(field, value, problem, instead+", or add "+section+" to the rules")
}

// add states a fact that has no subject, and so no field to name.
func (t *translator) add(f fact.Fact) {
	t.statements = append(t.statements, Statement{Fact: f})
}

func (t *translator) mark(kind fact.Kind, object string) {
	t.add(fact.Fact{Key: fact.Key{Kind: kind, Object: object}, Stamp: t.stamp})
}

// last returns the latest statement, which is good until the next is made.
func (t *translator) last() *Statement { return &t.statements[len(t.statements)-1] }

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

// expire gives the latest statement an expiry, unless it is a removal.
func (t *translator) expire(at time.Time) {
	if s := t.last(); s.Level != fact.Removed {
		s.Expires = fact.Expiry(at)
	}
}

// part makes all the statements so far one part of a list.
func (t *translator) part(name fact.ListName, number int, relations []string) {
	digest := name.Digest()
	for i := range t.statements {
		t.statements[i].Lists = digest
	}
	t.add(name.Part(t.stamp, number, relations))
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
		t.unsupported(field, id, "datasource", "send grants-set or resource-deleted")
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
		instead := "send grants-set or grant-changed, with the group as the resource"
		if t.event.Type() == events.TypeTeamStatusChanged {
			instead = "send subject-status-changed"
		}
		t.unsupported("data.team", id, "team", instead)
	}
	object := t.rules.Team.Type + ":" + id
	t.checkLength("data.team", id, tuple.Key{Object: object})
	return object
}

// subject resolves "public" to the rules' wildcard, and "public/TYPE" to that type's.
func (t *translator) subject(field, subject string) string {
	if subjectType, isPublic := events.PublicType(subject); isPublic {
		return subjectType + ":*"
	}
	if !strings.EqualFold(subject, events.Public) {
		return subject
	}
	if t.rules.Public == "" {
		t.unsupported(field, subject, "public", "name the type, as in public/user")
	}
	return t.rules.Public
}

func (t *translator) checkGrantable(relationField, objectField string, key tuple.Key) {
	if t.rules.NeverGranted(key.Relation) {
		t.fail(relationField, key.Relation,
			"is computed, and never granted", "grant a relation that it is computed from")
	}
	if t.rules.Datasource.IsLink(key) {
		t.fail(relationField, key.Relation,
			"is the link, which the worker writes", "send datasource-created or datasource-deleted")
	}
	t.checkLength(objectField, key.Object, key)
}
