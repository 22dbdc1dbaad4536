package integration

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
	"github.com/tuplesync/tuplesync/internal/sources/resync"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

func exportOf(t *testing.T, all ...events.Data) string {
	var lines []string
	for _, event := range timedNow(all...) {
		lines = append(lines, body(event))
	}
	return writeFile(t, "export.jsonl", strings.Join(lines, "\n"))
}

func wholeRoster(team string, role events.Role, subjects ...string) events.TeamMembershipChanged {
	roster := rig.Roles(team, role, subjects...)
	roster.Complete = true
	return roster
}

func readersOf(resource string, subjects ...string) events.GrantsSet {
	return events.GrantsSet{Resource: resource, Grants: map[string][]string{"reader": subjects}}
}

// resyncs checks that a plan changes nothing, that applying it leaves some tuples, and that a
// second run has nothing to do. It returns the tuples that the plan said would return.
func resyncs(r *rig.Rig, command string, args []string, want []string) (returns []string) {
	r.T.Helper()
	before := r.Tuples()
	var plan resync.Plan
	r.JSON(&plan, 0, command, args...)
	r.Holds(before...)
	planned := before
	for _, key := range plan.Remove {
		planned = slices.DeleteFunc(planned, func(text string) bool { return rig.Key(text) == key })
	}
	for _, key := range plan.Add {
		planned = append(planned, key.String())
	}
	assert.ElementsMatch(r.T, want, planned, "the plan tells the truth")

	apply := append(slices.Clone(args), "--apply", "--timeout", rig.Patience.String())
	assert.Contains(r.T, r.Exits(0, command, apply...).Out, "Applied.")
	r.Holds(want...)
	sent := len(r.Stream(r.Broker.EventStream()))
	assert.Contains(r.T, r.Exits(0, command, apply...).Out, "There is nothing to do.")
	assert.Len(r.T, r.Stream(r.Broker.EventStream()), sent)
	assert.Empty(r.T, r.DeadLetters())
	for _, back := range plan.Returns {
		returns = append(returns, back.String())
	}
	return returns
}

func TestResyncBringsTheTuplesBackToAnExport(t *testing.T) {
	r := newRig(t)
	r.Start()
	backup := []events.Data{
		wholeRoster("ops", events.RoleAdmin, "user:demoted", "user:left"),
		events.TeamStatusChanged{Team: "ops", Status: events.StatusActive},
		events.SubjectStatusChanged{Subject: "user:suspended", Status: events.StatusActive},
		readersOf("agent:a", "team:ops", "user:revoked", "user:suspended", "user:deleted"),
		readersOf("agent:deleted", "user:anne"),
		rig.Grant("public use agent:a"),
		grantUntil("user:temp use agent:a", time.Now().Add(time.Hour)),
		ownedBy("moved", "user:anne"),
		ownedBy("deleted", "team:ops"),
	}
	r.Apply(backup...)
	atBackup := r.Tuples()

	fromOkta := rig.Grant("user:okta reader knowledge_base:shared")
	fromOkta.Origin = "okta"
	const foreign = "user:f reader knowledge_base:foreign"
	r.Write(foreign)
	r.Apply(
		rig.Roles("ops", events.RoleMember, "user:demoted", "user:joined"),
		rig.Roles("ops", events.RoleNone, "user:left"),
		events.TupleAdopted{
			User: "user:adopted", Relation: "member", Object: "team:ops", Action: "grant",
		},
		rig.Roles("new", events.RoleAdmin, "user:anne"),
		events.TeamStatusChanged{Team: "ops", Status: events.StatusArchived},
		suspensionOf("user:suspended"), suspensionOf("user:unnamed"),
		rig.Revoke("user:revoked reader agent:a"),
		rig.Grant("user:temp use agent:a"),
		rig.Grant("user:new manager agent:a"), rig.Grant("public use agent:new"),
		events.ResourceDeleted{Resource: "user:deleted"},
		events.ResourceDeleted{Resource: "agent:deleted"},
		ownedBy("moved", "user:bob"), events.DatasourceDeleted{DatasourceID: "deleted"},
		ownedBy("new", "user:bob"), sharedWith("new", "user:anne"),
		ownedBy("shared", "user:bob"), fromOkta, ownedBy("foreign", "user:bob"),
		rig.Grant("user:anne use skill:unnamed"),
	)
	before := r.Tuples()
	export := []string{exportOf(t, backup...)}
	text := r.Exits(0, "resync lists", export...).Out
	assert.Contains(t, text, "+ user:revoked reader agent:a  (RETURNS: ended by event ")
	assert.Contains(t, text, "! user:anne user skill:unnamed: the export names no skill")
	assert.Contains(t, text, "! user:unnamed: it stays suspended")

	others := []string{
		foreign, link("foreign"), "user:okta reader knowledge_base:shared", link("shared"),
	}
	want := slices.Concat(atBackup, others, []string{"user:anne user skill:unnamed"})
	returns := resyncs(r, "resync lists", export, want)
	stayed := func(text string) bool { return slices.Contains(before, text) }
	assert.ElementsMatch(t, slices.DeleteFunc(slices.Clone(atBackup), stayed), returns)

	resyncs(r, "resync lists", append(export, "--type", "skill"), slices.Concat(atBackup, others))
	forGood := exportOf(t, rig.Grant("user:temp use agent:a"))
	assert.Contains(t, r.Exits(0, "resync lists", forGood).Out, "~ user:temp user agent:a")
}

func TestResyncRefusesAnExportThatLooksWrong(t *testing.T) {
	r := newRig(t)
	w := r.Start()
	members := numbered("user:u%d", 0, 40)
	r.Apply(wholeRoster("ops", events.RoleMember, members...))
	before := r.Tuples()
	one := wholeRoster("ops", events.RoleMember, members[0])
	part, okta := one, one
	part.Part = events.Part{Number: 1, Count: 2}
	okta.Origin = "okta"
	for says, export := range map[string][]events.Data{
		"there are no events":     {},
		"gives nobody anything":   {wholeRoster("ops", events.RoleMember)},
		"tells of a change":       {one, rig.Revoke(anne)},
		`origin "okta"`:           {okta},
		"has 1 of its 2 parts":    {part},
		"export each list once":   {one, one},
		"says something else":     {ownedBy("x", "user:a"), ownedBy("x", "user:b")},
		"skill:s":                 {rig.Grant("skill:s reader agent:a")},
		"may be another's":        {wholeRoster("other", events.RoleMember, "user:x")},
		"add --allow-mass-delete": {one},
	} {
		assert.Contains(t, r.Exits(1, "resync lists", exportOf(t, export...), "--apply").Err, says)
	}
	r.Holds(before...)
	allowed := []string{exportOf(t, one), "--allow-mass-delete"}
	resyncs(r, "resync lists", allowed, []string{"user:u0 member team:ops"})

	w.Stop()
	r.Post(rig.Now(rig.Grant(anne)))
	waiting := r.Exits(1, "resync lists", exportOf(t, one), "--timeout", "50ms")
	assert.Contains(t, waiting.Err, "events are still waiting")
}

// insertBackup is CAIPE's database as it is restored.
func (d database) insertBackup() {
	ops := d.team("ops", "active")
	d.team("old", "archived")
	d.insert(memberships,
		seat("1", ops, "left", "admin", "okta", "active"),
		seat("2", ops, "stays", "member", "manual", "active"),
	)
	d.insert("rag_ingestion_sources",
		bson.M{"source_id": "wiki", "owner_team_slug": "ops", "search_with_users": bson.A{"bob"}},
		bson.M{"source_id": "hr", "creator_subject": "anne", "search_with_teams": bson.A{"old"}},
	)
}

func TestResyncBringsTheTuplesBackToMongoDB(t *testing.T) {
	r := newRig(t)
	db := newDatabase(t, r)
	r.Start()
	r.Apply(ownedBy("upload", "user:anne"), rig.Grant("public read knowledge_base:wiki"))
	assert.Contains(t, r.Exits(1, "resync mongo", db.flagsAnd("--apply")...).Err, "has no teams")
	db.insertBackup()
	r.Exits(0, "backfill mongo", db.flagsAnd("--apply")...)
	atBackup := r.Tuples()
	flags := db.flagsAnd("--backup-time", time.Now().Format(time.RFC3339Nano))

	leaves := rig.Roles("ops", events.RoleNone, "user:left")
	leaves.Origin = "okta"
	scim := rig.Roles("ops", events.RoleMember, "user:scim")
	scim.Origin = "scim"
	r.Apply(
		leaves, scim, rig.Roles("ops", events.RoleMember, "user:joined", "user:unreadable"),
		events.TeamStatusChanged{Team: "ops", Status: events.StatusArchived},
		events.TeamStatusChanged{Team: "old", Status: events.StatusActive},
		rig.Roles("new", events.RoleAdmin, "user:anne"), rig.Grant("team:new use agent:a"),
		ownedBy("wiki", "user:carol"), rig.Grant("user:carol read knowledge_base:wiki"),
		rig.Revoke("user:bob read knowledge_base:wiki"),
		events.DatasourceDeleted{DatasourceID: "hr"},
		ownedBy("new", "team:ops"), sharedWith("new", "user:bob"),
		rig.Grant("user:carol use agent:a"),
	)
	db.insert(memberships, seat("3", nil, "unreadable", "member", "", "active"))
	text := r.Exits(0, "resync mongo", flags...).Out
	assert.Contains(t, text, "! user:carol user agent:a: it was given after the backup")
	assert.Contains(t, text, "! team_membership_sources 3: it has no source_type")

	returns := resyncs(r, "resync mongo", flags, append(atBackup,
		"user:scim member team:ops", "user:unreadable member team:ops", "user:carol user agent:a"))
	assert.Subset(t, returns, []string{
		"user:left admin team:ops",
		"user:bob reader knowledge_base:wiki",
		"user:anne owner knowledge_base:hr",
		"team:ops#member reader knowledge_base:wiki",
	})
	header, err := ledger.ReadHeader(t.Context(), r.Broker)
	require.NoError(t, err)
	assert.Equal(t, 1, header.Format, "released replicas can read all of it")

	temporary := rig.Roles("ops", events.RoleMember, "user:stays")
	temporary.Members[0].ExpiresAt = time.Now().Add(time.Hour)
	r.Apply(temporary)
	assert.Contains(t, r.Exits(0, "resync mongo", flags...).Out, "There is nothing to do.")
}
