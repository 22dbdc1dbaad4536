package projection

import (
	"cmp"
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
	stamp := fact.Stamp{Time: at, Source: event.Source, ID: event.ID}
	t := translator{rules: r, event: event, stamp: stamp}
	switch data := event.Data.(type) {
	case events.DatasourceCreated:
		t.datasourceCreated(data)
	case events.DatasourceDeleted:
		t.mark(fact.Deleted, t.datasource("data.datasource_id", data.DatasourceID))
	case events.TeamMembershipChanged:
		t.membership(data)
	case events.GrantChanged:
		t.grant(data)
	case events.GrantsSet:
		t.grantsSet(data)
	case events.SubjectStatusChanged:
		t.subjectStatus(data)
	case events.TeamStatusChanged:
		kind := fact.Activated
		if data.Status == events.StatusArchived {
			kind = fact.Archived
		}
		t.mark(kind, t.team(data.Team))
	case events.ResourceDeleted:
		if _, isDatasource := r.Datasource.ID(data.Resource); isDatasource {
			t.fail("data.resource", data.Resource,
				"is part of a datasource", "send datasource-deleted")
		}
		t.mark(fact.Deleted, data.Resource)
	case events.TupleAdopted:
		t.adopted(data)
	case events.DeadLetterDropped:
		t.add(fact.Fact{Key: fact.RejectedKey(data.Message), Stamp: t.stamp})
	}
	return t.statements, t.failure
}

func (t *translator) subjectStatus(data events.SubjectStatusChanged) {
	kind := fact.Reinstated
	if data.Status == events.StatusSuspended {
		kind = fact.Suspended
	}
	t.checkLength("data.subject", data.Subject, tuple.Key{User: data.Subject})
	t.mark(kind, data.Subject)
}

func originOrDefault(origin string) string { return cmp.Or(origin, events.DefaultOrigin) }

func (t *translator) datasourceCreated(data events.DatasourceCreated) {
	object := t.datasource("data.datasource_id", data.DatasourceID)
	t.mark(fact.Created, object)
	t.holder(object, rules.FieldCreator, data.Creator)
	t.holder(object, rules.FieldOwner, data.Owner)
	if data.SharedWith != nil {
		t.sharedWith(data)
	}
}

// sharedWith states a grant for each reader, and that they are the origin's whole list.
func (t *translator) sharedWith(data events.DatasourceCreated) {
	d := &t.rules.Datasource
	if d.SharedRelation == "" {
		t.unsupported("data.shared_with", "", "datasource.shared_with", "leave it out")
	}
	list := fact.Key{
		Kind:     fact.List,
		Object:   d.SharedType + ":" + data.DatasourceID,
		Relation: d.SharedRelation,
		Origin:   originOrDefault(data.Origin),
	}
	first := len(t.statements)
	t.grantEach("data.shared_with", data.SharedWith, list)
	t.complete(list, first)
}

func (t *translator) holder(object, name string, holder events.Holder) {
	subject, present := holder.Subject()
	if !present {
		return
	}
	key := fact.Key{Kind: fact.Holder, Object: object, Relation: name, Subject: subject}
	field := "data." + name
	if subject == "" {
		t.state(field, "", key, fact.Removed, nil)
		return
	}
	t.checkHolder(field, name, subject)
	t.state(field, subject, key, fact.Granted, nil)
}

// checkHolder requires a plain subject, of a type that the rules have a template for.
func (t *translator) checkHolder(field, name, subject string) {
	subjectType, id := tuple.Split(subject)
	var forms []string
	for _, template := range t.rules.Datasource.Holders[name] {
		if form := template.SubjectType + ":ID"; !slices.Contains(forms, form) {
			forms = append(forms, form)
		}
		if subjectType == template.SubjectType {
			t.checkLength(field, subject, template.Fill(id, ""))
		}
	}
	if len(forms) == 0 {
		t.unsupported(field, subject, "datasource."+name, "leave it out")
	}
	isUserset := strings.Contains(subject, "#")
	if isUserset || !slices.Contains(forms, subjectType+":ID") {
		remedy := "use " + strings.Join(forms, ", ") + ", or null to clear it"
		t.fail(field, subject, "cannot be a datasource's "+name, remedy)
	}
}

var levelOfRole = map[events.Role]fact.Level{
	events.RoleNone:   fact.Removed,
	events.RoleMember: fact.Granted,
	events.RoleAdmin:  fact.Admin,
}

// RoleOf names the value of a fact.Role.
func RoleOf(f fact.Fact) events.Role {
	switch f.Level {
	case fact.Removed:
		return events.RoleNone
	case fact.Granted:
		return events.RoleMember
	default:
		return events.RoleAdmin
	}
}

func (t *translator) membership(data events.TeamMembershipChanged) {
	team := t.team(data.Team)
	origin := originOrDefault(data.Origin)
	for i, member := range data.Members {
		field := "data.members[" + strconv.Itoa(i) + "].subject"
		subject := t.subject(field, member.Subject)
		role := fact.Key{Kind: fact.Role, Object: team, Subject: subject, Origin: origin}
		t.state(field, member.Subject, role, levelOfRole[member.Role], nil)
		t.expire(member.ExpiresAt)
	}
	if name, isPart := listNameOf(t.event, team); isPart {
		t.part(name, data.Part.Number, nil)
	} else if data.Complete {
		t.complete(fact.Key{Kind: fact.List, Object: team, Origin: origin}, 0)
	}
}

func levelOf(action events.Action) fact.Level {
	if action == events.ActionGrant {
		return fact.Granted
	}
	return fact.Removed
}

func (t *translator) grant(data events.GrantChanged) {
	relation := t.grantedRelation("data.relation", data.Relation, data.Resource)
	subject := t.subject("data.subject", data.Subject)
	key := fact.Key{
		Kind:     fact.Grant,
		Object:   data.Resource,
		Relation: relation,
		Subject:  t.rules.Grantee(subject, relation, tuple.Type(data.Resource)),
		Origin:   originOrDefault(data.Origin),
	}
	t.state("data.subject", data.Subject, key, levelOf(data.Action), data.Condition)
	t.expire(data.ExpiresAt)
	t.implyLink(data.Resource)
}

// grantedRelation resolves the word in a field, and checks that it may be granted on a resource.
func (t *translator) grantedRelation(field, word, resource string) string {
	objectType := tuple.Type(resource)
	relation := t.rules.Relation(word, objectType)
	if objectType == t.rules.Team.Type && !slices.Contains(t.rules.Team.Grantable, relation) {
		t.fail("data.resource", resource,
			"is a team, and a grant on a team is membership", "send team-membership-changed")
	}
	t.checkGrantable(field, "data.resource", tuple.Key{Relation: relation, Object: resource})
	return relation
}

func (t *translator) implyLink(resource string) {
	if t.rules.Datasource.ImpliesLink(resource) {
		_, id := tuple.Split(resource)
		t.mark(fact.Named, t.datasource("data.resource", id))
	}
}

// adoptedKey is the key of the fact that keeps an adopted grant, or removal, of a tuple.
func adoptedKey(key tuple.Key, action events.Action) fact.Key {
	return fact.Key{
		Kind:     fact.Adopted,
		Object:   key.Object,
		Relation: key.Relation,
		Subject:  key.User,
		Origin:   string(action),
	}
}

func (t *translator) adopted(data events.TupleAdopted) {
	granted := tuple.Key{Relation: data.Relation, Object: data.Object}
	t.checkGrantable("data.relation", "data.object", granted)
	changed := tuple.Key{User: data.User, Relation: data.Relation, Object: data.Object}
	key := adoptedKey(changed, data.Action)
	t.state("data.user", data.User, key, levelOf(data.Action), data.Condition)
	// A later move to a link removes this tuple's copy, and so must write the link.
	if objectType, id := tuple.Split(data.Object); objectType == t.rules.Datasource.MirrorFrom {
		t.mark(fact.Named, t.datasource("data.object", id))
	}
}
