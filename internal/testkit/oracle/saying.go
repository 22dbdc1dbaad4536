package oracle

import (
	"slices"

	"github.com/tuplesync/tuplesync/events"
)

type kind int

const (
	aGrant kind = iota
	aRole
	aHolder
	anAdoption
	aLink
	aList
	aStatus
	aStanding
	aCreation
	aDeletion
)

// saying is one thing that an event says, in the words of the rules that it arrived under.
type saying struct {
	claim
	kind kind
	// scope is what a complete list covers, or a datasource's field.
	scope string
	// object is "datasource:X" for a datasource as a whole.
	subject, relation, object string
	// listed has the subjects of a complete list.
	listed []string
	part   part
}

func (s *saying) callsForLink() bool { return s.kind == aLink || s.kind == aCreation }

// mention is a tuple that a saying speaks of.
type mention struct {
	tuple string
	gives bool
}

func (l layout) mentions(s *saying) (all []mention) {
	add := func(user, relation, object string, gives bool) {
		for _, each := range l.copies(object) {
			all = append(all, mention{user + " " + relation + " " + each, gives})
		}
	}
	switch s.kind {
	case aGrant, anAdoption:
		add(s.subject, s.relation, s.object, s.rank > 0)
	case aRole:
		add(s.subject, "member", s.object, s.rank > 0)
		add(s.subject, "admin", s.object, s.rank > 1)
	case aHolder:
		for _, between := range l.holders[s.relation+" "+typeOf(s.subject)] {
			user, relation, object := split(s.subject + between + idOf(s.object))
			add(user, relation, object, true)
		}
	case aLink, aCreation:
		if l.linked {
			all = append(all, mention{Link(idOf(s.object)), true})
		}
	default:
	}
	return all
}

// reader takes one event apart.
type reader struct {
	layout
	event   events.Event
	sayings []*saying
	// meaningless is set where the rules can make no sense of the event.
	meaningless bool
}

// hear reads an event under a preset.
func hear(preset string, event events.Event) reader {
	r := reader{layout: layouts[preset], event: event}
	switch data := event.Data.(type) {
	case events.DatasourceCreated:
		r.datasource(data)
	case events.DatasourceDeleted:
		r.say(0, &saying{kind: aDeletion, object: "datasource:" + data.DatasourceID})
	case events.ResourceDeleted:
		r.meaningless = r.isPart(data.Resource)
		r.say(0, &saying{kind: aDeletion, object: data.Resource})
	case events.TeamStatusChanged:
		team := r.team + ":" + data.Team
		status := &saying{kind: aStatus, scope: "status " + team, object: team}
		r.say(rankOf(data.Status == events.StatusActive), status)
	case events.SubjectStatusChanged:
		subject := data.Subject
		standing := &saying{kind: aStanding, scope: "standing " + subject, object: subject}
		r.say(rankOf(data.Status == events.StatusActive), standing)
	case events.GrantsSet:
		r.set(data)
	case events.TeamMembershipChanged:
		r.membership(data)
	case events.GrantChanged:
		r.grant(data)
		if r.linked || r.mirrored {
			r.nameDatasource(data.Resource)
		}
	case events.TupleAdopted:
		r.adoption(data)
	}
	return r
}

func (r *reader) say(rank int, s *saying) {
	s.event = r.event
	s.rank = rank
	r.sayings = append(r.sayings, s)
}

// nameDatasource calls for the link of a datasource, if the object is its knowledge base.
func (r *reader) nameDatasource(object string) {
	if typeOf(object) == "knowledge_base" {
		r.say(1, &saying{kind: aLink, object: "datasource:" + idOf(object)})
	}
}

func (r *reader) adoption(data events.TupleAdopted) {
	r.say(rankOf(data.Action == events.ActionGrant), &saying{
		kind:     anAdoption,
		subject:  data.User,
		relation: data.Relation,
		object:   data.Object,
	})
	if r.mirrored {
		r.nameDatasource(data.Object)
	}
	r.meaningless = r.linked && data.Relation == "parent_kb"
}

func (r *reader) datasource(data events.DatasourceCreated) {
	whole := "datasource:" + data.DatasourceID
	r.say(1, &saying{kind: aCreation, object: whole})
	r.holder("creator", whole, data.Creator)
	r.holder("owner", whole, data.Owner)
	if data.SharedWith == nil {
		return
	}
	r.list(r.sharedRelation, r.sharedType+":"+data.DatasourceID, data.Origin, data.SharedWith)
}

func (r *reader) set(data events.GrantsSet) {
	// Two words for one relation make one list.
	lists := map[string][]string{}
	for word, subjects := range data.Grants {
		relation := r.relation(word, typeOf(data.Resource))
		lists[relation] = append(lists[relation], subjects...)
	}
	for relation, subjects := range lists {
		r.list(relation, data.Resource, data.Origin, subjects)
	}
	if r.linked || r.mirrored {
		r.nameDatasource(data.Resource)
	}
}

// list says an origin's whole list of one relation on an object.
func (r *reader) list(relation, object, origin string, subjects []string) {
	list := &saying{
		kind:     aList,
		scope:    grantScope(relation, object, origin),
		relation: relation,
		object:   object,
	}
	for _, subject := range subjects {
		user := r.grant(events.GrantChanged{
			Subject:  subject,
			Relation: relation,
			Resource: object,
			Action:   events.ActionGrant,
			Origin:   origin,
		})
		list.listed = append(list.listed, user)
	}
	r.say(0, list)
}

func (r *reader) holder(field, whole string, holder events.Holder) {
	subject, present := holder.Subject()
	if !present {
		return
	}
	if subject != "" && r.holders[field+" "+typeOf(subject)] == nil {
		r.meaningless = true
	}
	r.say(rankOf(subject != ""), &saying{
		kind:     aHolder,
		scope:    field + " " + whole,
		subject:  subject,
		relation: field,
		object:   whole,
	})
}

// grant says a grant or a revoke, and returns the user that its subject stands for.
func (r *reader) grant(data events.GrantChanged) string {
	if data.Subject == "public" && r.team != "team" {
		r.meaningless = true
	}
	relation := r.relation(data.Relation, typeOf(data.Resource))
	user := r.user(data.Subject, relation, typeOf(data.Resource))
	r.say(rankOf(data.Action == events.ActionGrant), &saying{
		claim:    claim{expires: data.ExpiresAt},
		kind:     aGrant,
		scope:    grantScope(relation, data.Resource, data.Origin),
		subject:  user,
		relation: relation,
		object:   data.Resource,
	})
	return user
}

func (r *reader) membership(data events.TeamMembershipChanged) {
	team := r.team + ":" + data.Team
	list := &saying{kind: aList, scope: roleScope(team, data.Origin), object: team}
	for _, m := range data.Members {
		role := &saying{kind: aRole, scope: list.scope, subject: m.Subject, object: team}
		role.expires = m.ExpiresAt
		r.say(rankOfRole(m.Role), role)
		list.listed = append(list.listed, m.Subject)
	}
	if data.Complete {
		r.say(0, list)
	}
}

// forbidden returns the sayings whose tuple a model has no place for.
func (r reader) forbidden(m Model) []*saying {
	// A mirror's copies do not count.
	plain := r.layout
	plain.mirrored = false
	return slices.DeleteFunc(slices.Clone(r.sayings), func(s *saying) bool {
		forbids := func(each mention) bool { return !m.Takes(each.tuple) }
		return s.subject == "" || !slices.ContainsFunc(plain.mentions(s), forbids)
	})
}

// Fate says whether an event must be rejected on arrival, and whether it may be. They differ
// for a removal that the model forbids, which is let through if there is something to remove. An
// empty list of a relation that the model lacks is such a removal.
func Fate(preset string, m Model, event events.Event) (must, may bool) {
	r := hear(preset, event)
	forbidden := r.forbidden(m)
	givesForbidden := slices.ContainsFunc(forbidden, func(s *saying) bool { return s.rank > 0 })
	must = r.meaningless || givesForbidden
	emptiesUnknown := slices.ContainsFunc(r.sayings, func(s *saying) bool {
		return s.kind == aList && s.relation != "" && m.forms(typeOf(s.object), s.relation) == nil
	})
	return must, must || len(forbidden) > 0 || emptiesUnknown
}
