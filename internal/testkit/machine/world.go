package machine

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
)

// Team is the id of the one team, and of the one tenant.
const Team = "t"

// The world is small, so that events collide. Members are given nothing but their roles, so no
// subject gets an answer both by itself and through a team.
var (
	grantees = []string{
		"user:a", "user:b", "user:*", "service_account:s", "team:t#member", "team:t#admin",
		"tenant:t", "tenant:t#member", "tenant:t#admin", "service_account:*",
	}
	members = []string{"user:m", "user:n", "service_account:r"}
	objects = []string{
		"knowledge_base:x", "data_source:x", "ingestion_source:x", "corpus:x",
		"knowledge_base:y", "data_source:y", "ingestion_source:y", "corpus:y", "agent:z",
	}
	widest oracle.Model

	allTuples, allQuestions = enumerate()
)

func enumerate() (tuples, questions []string) {
	for _, object := range objects {
		for _, user := range grantees {
			for _, relation := range oracle.Relations(tuple.Type(object)) {
				tuples = append(tuples, user+" "+relation+" "+object)
			}
		}
	}
	for _, user := range members {
		for _, team := range []string{"team:t", "tenant:t"} {
			tuples = append(tuples, user+" member "+team, user+" admin "+team)
		}
	}
	tuples = slices.DeleteFunc(tuples, func(t string) bool { return !widest.Takes(t) })
	for _, t := range tuples {
		questions = append(questions, widest.Gives(t, nil)...)
	}
	slices.Sort(questions)
	return append(tuples, oracle.Link("x"), oracle.Link("y")), slices.Compact(questions)
}

func keyOf(text string) tuple.Key {
	words := strings.Fields(text)
	return tuple.Key{User: words[0], Relation: words[1], Object: words[2]}
}

// dice makes the choices of one step. Moving one of its draws changes every seed's run.
type dice struct{ *rand.Rand }

func pick[T any](d dice, choices ...T) T { return choices[d.IntN(len(choices))] }

func (d dice) oneIn(n int) bool { return d.IntN(n) == 0 }
func (d dice) id() string       { return pick(d, "x", "x", "x", "x", "x", "y") }
func (d dice) user() string     { return pick(d, "user:a", "user:a", "user:b") }
func (d dice) origin() string   { return pick(d, "", "", "okta") }

func (d dice) eventID() string { return fmt.Sprintf("e%08x", d.Uint32()) }

// data makes an event's data. One in five names the type of team that the preset does not have.
func (d dice) data(preset string) events.Data {
	hasTenants := preset == "tenant-corpus"
	mistaken := d.oneIn(5)
	team := "team:t"
	if hasTenants != mistaken {
		team = "tenant:t"
	}
	switch n := d.IntN(33); {
	case n < 6:
		return d.datasource(team)
	case n < 7:
		return events.DatasourceDeleted{DatasourceID: d.id()}
	case n < 10:
		return d.membership()
	case n < 21:
		return d.grant(team)
	case n < 22:
		status := pick(d, events.StatusActive, events.StatusArchived)
		return events.TeamStatusChanged{Team: Team, Status: status}
	case n < 26:
		return d.set(team)
	case n < 29:
		return events.SubjectStatusChanged{
			Subject: pick(d, d.user(), d.user(), team, "user:m", "service_account:s"),
			Status:  pick(d, events.StatusActive, events.StatusSuspended),
		}
	case n < 31:
		return d.agentGrant(team)
	}
	partsOfX := objects[:4]
	resource := pick(d, d.user(), team, "user:m", pick(d, objects...), pick(d, partsOfX...))
	return events.ResourceDeleted{Resource: resource}
}

func (d dice) datasource(team string) events.Data {
	var absent events.Holder
	nobody, byTeam := events.Nobody(), events.HeldBy(team)
	created := events.DatasourceCreated{
		DatasourceID: d.id(),
		Origin:       d.origin(),
		Creator:      pick(d, absent, absent, nobody, events.HeldBy(d.user())),
		Owner:        pick(d, absent, nobody, events.HeldBy(d.user()), byTeam, byTeam),
	}
	if d.oneIn(2) {
		created.SharedWith = []string{}
		for range d.IntN(3) {
			subject := pick(d, d.user(), d.user(), team, team, events.Public, "service_account:s")
			created.SharedWith = append(created.SharedWith, subject)
		}
	}
	return created
}

func (d dice) membership() events.Data {
	change := events.TeamMembershipChanged{Team: Team, Origin: d.origin(), Complete: d.oneIn(2)}
	order := d.Perm(len(members))
	count := 1 + d.IntN(2)
	for _, i := range order[:count] {
		role := pick(d, events.RoleNone, events.RoleMember, events.RoleAdmin)
		change.Members = append(change.Members, events.Member{Subject: members[i], Role: role})
	}
	return change
}

func (d dice) grant(team string) events.Data {
	prefixes := []string{
		"knowledge_base:", "knowledge_base:", "data_source:", "data_source:", "ingestion_source:",
	}
	grant := events.GrantChanged{
		Subject:  pick(d, d.user(), d.user(), d.user(), team, team),
		Relation: pick(d, "read", "reader", "manage", "ingest"),
		Resource: pick(d, prefixes...) + d.id(),
		Action:   pick(d, events.ActionGrant, events.ActionRevoke),
		Origin:   d.origin(),
	}
	switch {
	case d.oneIn(6):
		grant.Subject = pick(d, events.Public, "service_account:s", "service_account:s")
		grant.Relation = "reader"
	case d.oneIn(8):
		grant.Relation = "read"
		grant.Resource = "agent:z"
	case d.oneIn(8):
		grant.Subject = d.user()
		grant.Relation = "owner"
	case team == "tenant:t" && !d.oneIn(3):
		grant.Relation = pick(d, "read", "edit", "subscribe")
		grant.Resource = "corpus:" + d.id()
	}
	return grant
}

// agentGrant blocks someone, or grants to a wildcard that only the agent takes.
func (d dice) agentGrant(team string) events.Data {
	grant := events.GrantChanged{
		Subject:  pick(d, d.user(), team),
		Relation: "blocked",
		Resource: "agent:z",
		Action:   pick(d, events.ActionGrant, events.ActionGrant, events.ActionRevoke),
		Origin:   d.origin(),
	}
	if d.oneIn(3) {
		grant.Subject = pick(d, "public/user", "public/service_account")
		grant.Relation = "reader"
	}
	return grant
}

func (d dice) set(team string) events.Data {
	resource := pick(d, "knowledge_base:", "knowledge_base:", "data_source:", "ingestion_source:")
	resource += d.id()
	words := []string{pick(d, "read", "reader"), pick(d, "manage", "ingest")}
	switch {
	case d.oneIn(6):
		resource, words = "agent:z", []string{"read", "blocked"}
	case team == "tenant:t" && !d.oneIn(3):
		resource, words = "corpus:"+d.id(), []string{"read", "edit"}
	}
	grants := map[string][]string{}
	for _, word := range pick(d, words, words[:1], words[:1], words[1:]) {
		grants[word] = []string{}
		for range d.IntN(3) {
			grants[word] = append(grants[word], pick(d, d.user(), d.user(), team))
		}
	}
	if _, named := grants[words[0]]; named && d.oneIn(4) {
		grants[words[0]] = append(grants[words[0]], pick(d, events.Public, "service_account:s"))
	}
	return events.GrantsSet{Resource: resource, Grants: grants, Origin: d.origin()}
}

// expiring gives an expiry to some of what an event gives: past, near or out of reach.
func (d dice) expiring(data events.Data, now time.Time, term time.Duration) events.Data {
	expiry := func(gives bool) time.Time {
		if !gives || !d.oneIn(3) {
			return time.Time{}
		}
		return now.Add(term * pick[time.Duration](d, -1, 1, 1, 1, 2, 10000))
	}
	switch change := data.(type) {
	case events.GrantChanged:
		change.ExpiresAt = expiry(change.Action == events.ActionGrant)
		return change
	case events.TeamMembershipChanged:
		for i, member := range change.Members {
			change.Members[i].ExpiresAt = expiry(member.Role != events.RoleNone)
		}
	}
	return data
}

// tuple picks a tuple that is not a link, and mostly one that events are likely to speak of.
func (d dice) tuple() string {
	for {
		t := pick(d, allTuples...)
		busy := strings.HasSuffix(t, "base:x") || strings.HasSuffix(t, "data_source:x")
		busy = busy || widest.OnlyDenies(t)
		if !oracle.IsLink(t) && (busy || d.oneIn(8)) {
			return t
		}
	}
}

// legacy is what a store held before tuplesync, with mirrored copies and perhaps a link.
func (d dice) legacy() []string {
	tuples := []string{"user:b reader knowledge_base:y"}
	for range 2 + d.IntN(4) {
		t := d.tuple()
		tuples = append(tuples, t)
		if d.oneIn(2) {
			tuples = append(tuples, strings.Replace(t, "knowledge_base:", "data_source:", 1))
		}
	}
	if d.oneIn(4) {
		tuples = append(tuples, oracle.Link("x"))
	}
	slices.Sort(tuples)
	return slices.Compact(tuples)
}

func (d dice) row() Row {
	user := func() string { return pick(d, "a", "b", "") }
	return Row{
		Datasource: d.id(),
		Creator:    user(),
		Owner:      user(),
		Reader:     user(),
		Member:     pick(d, "m", "n"),
		TeamOwns:   d.oneIn(3),
		TeamReads:  d.oneIn(2),
	}
}
