// Package oracle is a second, plain reading of the event reference under the caipe rules,
// and a maker of random histories. It shares no logic with the worker: it sees a whole
// history at once, and spells a complete list out as a removal for each outsider.
package oracle

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/tuplesync/tuplesync/events"
)

// claim is one value that one event gives to one slot.
type claim struct {
	event events.Event
	// rank is 0 for a removal, and grows with the access given.
	rank int
	// names has the things whose deletion ends the claim.
	names     []string
	tuples    []string
	condition string
}

type reading struct {
	slots map[string][]claim
	// subjects has everyone who was ever given a slot in a scope.
	subjects         map[string]map[string]bool
	deleted, created map[string]time.Time
	linked           map[string]bool
}

// Tuples returns what a store must hold after a history, sorted. Every event must have a time.
func Tuples(history []events.Event) []string {
	r := reading{
		slots: map[string][]claim{}, subjects: map[string]map[string]bool{},
		deleted: map[string]time.Time{}, created: map[string]time.Time{}, linked: map[string]bool{},
	}
	for _, event := range history {
		r.read(event)
	}
	for _, event := range history {
		r.readOmissions(event)
	}

	backers := map[string][]claim{}
	for slot := range r.slots {
		if winner, stands := r.winner(slot); stands {
			for _, t := range winner.tuples {
				backers[t] = append(backers[t], winner)
			}
		}
	}
	for id := range r.linked {
		backers["knowledge_base:"+id+" parent_kb data_source:"+id] = []claim{{}}
	}
	var tuples []string
	for t, claims := range backers {
		if !r.allowedNow(t) {
			continue
		}
		if !slices.ContainsFunc(claims, func(c claim) bool { return c.condition == "" }) {
			t += " with " + slices.MaxFunc(claims, outranks).condition
		}
		tuples = append(tuples, t)
	}
	slices.Sort(tuples)
	return tuples
}

func outranks(a, b claim) int {
	return cmp.Or(a.event.Time.Compare(b.event.Time), b.rank-a.rank, cmp.Compare(a.event.Source, b.event.Source), cmp.Compare(a.event.ID, b.event.ID))
}

func (r reading) winner(slot string) (claim, bool) {
	if len(r.slots[slot]) == 0 {
		return claim{}, false
	}
	winner := slices.MaxFunc(r.slots[slot], outranks)
	return winner, !slices.ContainsFunc(winner.names, func(name string) bool {
		at, deleted := r.deleted[thing(name)]
		return deleted && !at.Before(winner.event.Time)
	})
}

func (r reading) allowedNow(t string) bool {
	words := strings.Fields(t)
	for _, name := range []string{thing(words[0]), thing(words[2])} {
		if at, deleted := r.deleted[name]; deleted && strings.HasPrefix(name, "datasource:") && !r.created[name].After(at) {
			return false
		}
	}
	status, stands := r.winner("status " + thing(words[0]))
	return !strings.Contains(words[0], "#") || !stands || status.rank > 0
}

var asDatasource = strings.NewReplacer("knowledge_base:", "datasource:", "data_source:", "datasource:")

func thing(name string) string {
	name, _, _ = strings.Cut(name, "#")
	return asDatasource.Replace(name)
}

func latest(times map[string]time.Time, name string, at time.Time) {
	if at.After(times[name]) {
		times[name] = at
	}
}

func (r reading) add(scope, subject string, c claim) {
	if r.subjects[scope] == nil {
		r.subjects[scope] = map[string]bool{}
	}
	r.subjects[scope][subject] = true
	r.slots[scope+subject] = append(r.slots[scope+subject], c)
}

func grantScope(relation, resource, origin string) string {
	return "grant " + relation + " " + resource + " " + cmp.Or(origin, "manual") + " "
}

func roleScope(team, origin string) string {
	return "role " + team + " " + cmp.Or(origin, "manual") + " "
}

func (r reading) read(event events.Event) {
	switch data := event.Data.(type) {
	case events.DatasourceCreated:
		kb := "knowledge_base:" + data.DatasourceID
		latest(r.created, thing(kb), event.Time)
		r.linked[data.DatasourceID] = true
		r.readHolder(event, "creator ", kb, data.Creator)
		r.readHolder(event, "owner ", kb, data.Owner)
		for _, subject := range data.SharedWith {
			r.readGrant(event, events.GrantChanged{Subject: subject, Relation: "reader", Resource: kb, Action: events.ActionGrant, Origin: data.Origin})
		}
	case events.DatasourceDeleted:
		latest(r.deleted, "datasource:"+data.DatasourceID, event.Time)
	case events.ResourceDeleted:
		latest(r.deleted, data.Resource, event.Time)
	case events.GrantChanged:
		r.readGrant(event, data)
	case events.TeamStatusChanged:
		r.add("status ", "team:"+data.Team, claim{event: event, rank: map[events.Status]int{events.StatusActive: 1}[data.Status], names: []string{"team:" + data.Team}})
	case events.TeamMembershipChanged:
		team := "team:" + data.Team
		for _, m := range data.Members {
			rank := slices.Index([]events.Role{events.RoleNone, events.RoleMember, events.RoleAdmin}, m.Role)
			tuples := []string{m.Subject + " member " + team, m.Subject + " admin " + team}[:rank]
			r.add(roleScope(data.Team, data.Origin), m.Subject, claim{event: event, rank: rank, names: []string{team, m.Subject}, tuples: tuples})
		}
	}
}

func (r reading) readHolder(event events.Event, field, kb string, holder events.Holder) {
	subject, present := holder.Subject()
	c := claim{event: event, rank: 1, names: []string{kb, subject}}
	switch {
	case !present:
		return
	case subject == "":
		c.rank = 0
	case strings.HasPrefix(subject, "team:"):
		c.tuples = []string{subject + "#member reader " + kb, subject + "#member ingestor " + kb, subject + "#admin manager " + kb}
	default:
		c.tuples = []string{subject + " owner " + kb}
	}
	r.add(field, kb, c)
}

func (r reading) readGrant(event events.Event, data events.GrantChanged) {
	resourceType, id, _ := strings.Cut(data.Resource, ":")
	if resourceType == "knowledge_base" {
		r.linked[id] = true
	}
	relation := relationOf(data.Relation, resourceType)
	user := userOf(data.Subject, relation, resourceType)
	c := claim{event: event, names: []string{user, data.Resource}}
	if data.Action == events.ActionGrant {
		c.rank, c.tuples = 1, []string{user + " " + relation + " " + data.Resource}
		if data.Condition != nil {
			text, _ := json.Marshal(data.Condition) //nolint:errchkjson // Histories hold only plain values.
			c.condition = string(text)
		}
	}
	r.add(grantScope(relation, data.Resource, data.Origin), user, c)
}

func relationOf(word, resourceType string) string {
	switch {
	case word == "use" && slices.Contains([]string{"agent", "skill", "task", "tool"}, resourceType):
		return "user"
	case word == "admin" && resourceType == "organization":
		return "admin"
	}
	return cmp.Or(map[string]string{
		"read": "reader", "ingest": "ingestor", "manage": "manager", "audit": "auditor", "call": "caller", "own": "owner", "use": "reader", "admin": "manager",
	}[word], word)
}

func userOf(subject, relation, resourceType string) string {
	switch {
	case subject == "public":
		return "user:*"
	case !strings.HasPrefix(subject, "team:") || strings.Contains(subject, "#"):
		return subject
	case resourceType != "admin_surface" && (relation == "manager" || relation == "admin"):
		return subject + "#admin"
	}
	return subject + "#member"
}

func (r reading) readOmissions(event events.Event) {
	var scope string
	var listed []string
	if data, ok := event.Data.(events.DatasourceCreated); ok && data.SharedWith != nil {
		scope = grantScope("reader", "knowledge_base:"+data.DatasourceID, data.Origin)
		for _, subject := range data.SharedWith {
			listed = append(listed, userOf(subject, "reader", "knowledge_base"))
		}
	}
	if data, ok := event.Data.(events.TeamMembershipChanged); ok && data.Complete {
		scope = roleScope(data.Team, data.Origin)
		for _, member := range data.Members {
			listed = append(listed, member.Subject)
		}
	}
	for _, subject := range slices.Collect(maps.Keys(r.subjects[scope])) {
		if !slices.Contains(listed, subject) {
			r.add(scope, subject, claim{event: event})
		}
	}
}
