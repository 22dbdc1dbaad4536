package projection

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// Statement is a fact, with the place in the event that it came from.
type Statement struct {
	fact.Fact
	// Field and Value name the fact's subject as the publisher wrote it.
	Field, Value string
}

// Translate returns the facts that an event states. It resolves aliases and bare
// teams, so that two spellings of one grant are one fact. The error is an *events.InvalidError,
// and comes with the statements as far as they could be made.
func Translate(r *rules.Rules, event events.Event, at fact.Time) ([]Statement, error) {
	t := translator{rules: r, stamp: fact.Stamp{Time: at, Source: event.Source, ID: event.ID}}
	switch data := event.Data.(type) {
	case events.DatasourceCreated:
		t.datasourceCreated(data)
	case events.DatasourceDeleted:
		t.mark(fact.Deleted, t.datasource("data.datasource_id", data.DatasourceID))
	case events.TeamMembershipChanged:
		t.membership(data)
	case events.GrantChanged:
		t.grant(data)
	case events.TeamStatusChanged:
		kind := fact.Activated
		if data.Status == events.StatusArchived {
			kind = fact.Archived
		}
		t.mark(kind, t.team(data.Team))
	case events.ResourceDeleted:
		if _, isDatasource := r.Datasource.ID(data.Resource); isDatasource {
			t.fail("data.resource", data.Resource, "is part of a datasource", "send datasource-deleted")
		}
		t.mark(fact.Deleted, data.Resource)
	case events.TupleAdopted:
		t.adopted(data)
	case events.DeadLetterDropped:
		t.statements = append(t.statements, Statement{Fact: fact.Fact{Key: fact.RejectedKey(data.Message), Stamp: t.stamp}})
	}
	return t.statements, t.failure
}

type translator struct {
	rules      *rules.Rules
	stamp      fact.Stamp
	statements []Statement
	failure    error
}

func (t *translator) fail(field, value, problem, remedy string) {
	if t.failure == nil {
		t.failure = &events.InvalidError{Field: field, Value: value, Problem: problem, Remedy: remedy}
	}
}

func (t *translator) unsupported(field, value, section string) {
	t.fail(field, value, fmt.Sprintf("means nothing under the rules %q", t.rules.Name), "leave it out, or add "+section+" to the rules")
}

func (t *translator) mark(kind fact.Kind, object string) {
	t.statements = append(t.statements, Statement{Fact: fact.Fact{Key: fact.Key{Kind: kind, Object: object}, Stamp: t.stamp}})
}

func (t *translator) state(field, value string, key fact.Key, level fact.Level, condition *events.Condition) {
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
	t.statements = append(t.statements, Statement{Fact: fact.Fact{Key: scope, Stamp: t.stamp, Lists: lists}})
}

func (t *translator) checkLength(field, value string, key tuple.Key) {
	if key.TooLong() {
		t.fail(field, value, fmt.Sprintf("is too long for OpenFGA (with its type, %d characters for an object, %d bytes for a subject)",
			tuple.MaxObjectRunes, tuple.MaxUserBytes), "use a shorter id")
	}
}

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

func (t *translator) team(id string) string {
	if t.rules.Team.Type == "" {
		t.unsupported("data.team", id, "team")
	}
	object := t.rules.Team.Type + ":" + id
	t.checkLength("data.team", id, tuple.Key{Object: object})
	return object
}

func (t *translator) subject(field, subject string) string {
	if !strings.EqualFold(subject, events.Public) {
		return subject
	}
	if t.rules.Public == "" {
		t.unsupported(field, subject, "public")
	}
	return t.rules.Public
}

func originOr(origin string) string {
	if origin == "" {
		return events.DefaultOrigin
	}
	return origin
}

func (t *translator) datasourceCreated(data events.DatasourceCreated) {
	object := t.datasource("data.datasource_id", data.DatasourceID)
	t.mark(fact.Created, object)
	t.holder(object, rules.FieldCreator, data.Creator)
	t.holder(object, rules.FieldOwner, data.Owner)
	if data.SharedWith == nil {
		return
	}
	d := &t.rules.Datasource
	if d.SharedRelation == "" {
		t.unsupported("data.shared_with", "", "datasource.shared_with")
	}
	key := fact.Key{Kind: fact.List, Object: d.SharedType + ":" + data.DatasourceID, Relation: d.SharedRelation, Origin: originOr(data.Origin)}
	first := len(t.statements)
	for i, subject := range data.SharedWith {
		field := "data.shared_with[" + strconv.Itoa(i) + "]"
		grant := key
		grant.Kind, grant.Subject = fact.Grant, t.rules.Grantee(t.subject(field, subject), d.SharedRelation, d.SharedType)
		t.state(field, subject, grant, fact.Granted, nil)
	}
	t.complete(key, first)
}

func (t *translator) holder(object, name string, holder events.Holder) {
	subject, present := holder.Subject()
	if !present {
		return
	}
	key, field := fact.Key{Kind: fact.Holder, Object: object, Relation: name, Subject: subject}, "data."+name
	if subject == "" {
		t.state(field, "", key, fact.Removed, nil)
		return
	}
	var forms []string
	for _, template := range t.rules.Datasource.Holders[name] {
		if form := template.SubjectType + ":ID"; !slices.Contains(forms, form) {
			forms = append(forms, form)
		}
		if subjectType, id := tuple.Split(subject); subjectType == template.SubjectType {
			t.checkLength(field, subject, template.Fill(id, ""))
		}
	}
	if len(forms) == 0 {
		t.unsupported(field, subject, "datasource."+name)
	}
	if strings.Contains(subject, "#") || !slices.Contains(forms, tuple.Type(subject)+":ID") {
		t.fail(field, subject, "cannot be a datasource's "+name, "use "+strings.Join(forms, ", ")+", or null to clear it")
	}
	t.state(field, subject, key, fact.Granted, nil)
}

var levelOfRole = map[events.Role]fact.Level{events.RoleNone: fact.Removed, events.RoleMember: fact.Granted, events.RoleAdmin: fact.Admin}

// RoleOf names the value of a fact.Role.
func RoleOf(f fact.Fact) events.Role {
	return [...]events.Role{events.RoleNone, events.RoleMember, events.RoleAdmin}[min(f.Level, fact.Admin)]
}

func (t *translator) membership(data events.TeamMembershipChanged) {
	key := fact.Key{Kind: fact.List, Object: t.team(data.Team), Origin: originOr(data.Origin)}
	for i, member := range data.Members {
		field := "data.members[" + strconv.Itoa(i) + "].subject"
		role := key
		role.Kind, role.Subject = fact.Role, t.subject(field, member.Subject)
		t.state(field, member.Subject, role, levelOfRole[member.Role], nil)
	}
	if data.Complete {
		t.complete(key, 0)
	}
}

func levelOf(action events.Action) fact.Level {
	if action == events.ActionGrant {
		return fact.Granted
	}
	return fact.Removed
}

func (t *translator) grant(data events.GrantChanged) {
	objectType, id := tuple.Split(data.Resource)
	relation := t.rules.Relation(data.Relation, objectType)
	if objectType == t.rules.Team.Type && !slices.Contains(t.rules.Team.Grantable, relation) {
		t.fail("data.resource", data.Resource, "is a team, and a grant on a team is membership", "send team-membership-changed")
	}
	t.checkGrantable("data.resource", tuple.Key{Relation: relation, Object: data.Resource})
	key := fact.Key{
		Kind: fact.Grant, Object: data.Resource, Relation: relation, Origin: originOr(data.Origin),
		Subject: t.rules.Grantee(t.subject("data.subject", data.Subject), relation, objectType),
	}
	t.state("data.subject", data.Subject, key, levelOf(data.Action), data.Condition)
	if t.rules.Datasource.ImpliesLink(data.Resource) {
		t.mark(fact.Named, t.datasource("data.resource", id))
	}
}

func (t *translator) adopted(data events.TupleAdopted) {
	t.checkGrantable("data.object", tuple.Key{Relation: data.Relation, Object: data.Object})
	key := fact.Key{Kind: fact.Adopted, Object: data.Object, Relation: data.Relation, Subject: data.User, Origin: string(data.Action)}
	t.state("data.user", data.User, key, levelOf(data.Action), data.Condition)
	// A later move to a link removes this tuple's copy, and so must write the link.
	if objectType, id := tuple.Split(data.Object); objectType == t.rules.Datasource.MirrorFrom {
		t.mark(fact.Named, t.datasource("data.object", id))
	}
}

func (t *translator) checkGrantable(objectField string, key tuple.Key) {
	if t.rules.NeverGranted(key.Relation) {
		t.fail("data.relation", key.Relation, "is computed, and never granted", "grant a relation that it is computed from")
	}
	if t.rules.Datasource.IsLink(key) {
		t.fail("data.relation", key.Relation, "is the link, which the worker writes", "send datasource-created or datasource-deleted")
	}
	t.checkLength(objectField, key.Object, key)
}
