package integration

import (
	"fmt"
	"slices"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
	"github.com/tuplesync/tuplesync/internal/testkit/servers"
)

// insertUntidyTeams has a row for each way in which a team or a membership can be odd.
func (d database) insertUntidyTeams() {
	ops := d.team("ops", nil)
	old := d.team("old", "archived")
	gone := d.team("ops", "deleted")
	d.insert("teams", bson.M{"_id": "no-slug", "name": "x"})
	stillActive := seat("a1", ops, "a", "member", "okta", "active")
	stillActive["removed_at"] = "2025-01-01T00:00:00Z"
	d.insert(memberships,
		stillActive,
		seat("a2", ops, "a", "admin", "okta", "active"),
		seat("b1", ops, "b", "admin", "manual", "removed"),
		seat("b2", nil, "b", "member", "manual", "active"),
		seat("c", ops, "revoked", "member", "manual", "active"),
		seat("d", old, "d", "member", "manual", "active"),
		seat("no-subject", ops, nil, "member", "okta", "active"),
		seat("unknown-team", gone, "e", "member", "okta", "active"),
		seat("bad-id", ops, "a b", "member", "okta", "active"),
		seat("bad-type", ops, 7, "member", "okta", "active"),
	)
	d.insert("team_kb_ownership", bson.M{
		"team_id":        ops,
		"kb_ids":         bson.A{"k1"},
		"kb_permissions": bson.M{"k2": "admin"},
	})
}

func (d database) insertUntidyDatasources() {
	d.insert("rag_ingestion_sources",
		bson.M{
			"source_id":         "x,é",
			"creator_subject":   "a",
			"owner_subject":     "a",
			"owner_team_slug":   "ops",
			"search_with_teams": bson.A{"old"},
			"search_with_users": bson.A{"s"},
		},
		bson.M{
			"source_id":              "y",
			"owner_subject":          "b",
			"search_with_teams":      nil,
			"search_owner_team_slug": "ops",
			"shared_with_teams":      bson.A{"old"},
		},
		bson.M{
			"_id":                    "z",
			"source_id":              "z",
			"creator_subject":        "former",
			"owner_subject":          "b",
			"search_with_teams":      bson.A{},
			"search_owner_team_slug": "ops",
		},
		bson.M{"_id": "bad-source", "source_id": "a:b"},
	)
}

func (d database) insertUntidyUsers() {
	d.insert("users",
		bson.M{
			"email":        " Root@Example.com",
			"keycloak_sub": nil,
			"metadata":     bson.M{"keycloak_sub": "root"},
		},
		bson.M{"email": "new@example.com", "metadata": nil},
	)
}

func TestBackfillMongo(t *testing.T) {
	r := newRig(t)
	db := newDatabase(t, r)
	db.insertUntidyTeams()
	db.insertUntidyDatasources()
	db.insertUntidyUsers()
	flags := db.flagsAnd("--admin-emails", "ROOT@example.com, new@example.com")

	w := r.Start()
	r.Apply(
		rig.Roles("ops", events.RoleNone, "user:revoked"),
		events.DatasourceCreated{DatasourceID: "z", Owner: events.HeldBy("user:live")},
		rig.Revoke("user:former own knowledge_base:z"),
	)
	r.Write("team:old#member user agent:a")
	before := r.Tuples()
	const rootIsAdmin = "user:root admin organization:caipe"
	lasting := []string{
		"user:a admin team:ops", "user:a member team:ops",
		"user:b member team:ops", "user:d member team:old",
		link("x,é"), "user:a owner knowledge_base:x,é", "user:s reader knowledge_base:x,é",
		"team:ops#member reader knowledge_base:x,é",
		"team:ops#member ingestor knowledge_base:x,é",
		"team:ops#admin manager knowledge_base:x,é",
		link("y"), "user:b owner knowledge_base:y", "team:ops#member reader knowledge_base:y",
		"user:root member organization:caipe",
	}
	added := slices.Concat(lasting, []string{rootIsAdmin})

	var found backfillPlan
	r.JSON(&found, 0, "backfill mongo", flags...)
	assert.ElementsMatch(t, keys(added...), found.Add)
	var skipped []string
	for _, row := range found.Skipped {
		skipped = append(skipped, row.ID)
	}
	assert.ElementsMatch(t, []string{
		"no-slug", "no-subject", "unknown-team", "bad-id", "bad-type", "bad-source",
		"new@example.com", "z", "team:old#member user agent:a",
	}, skipped)
	r.Holds(before...)

	w.Stop()
	r.Exits(0, "backfill mongo --apply", flags...)
	r.Holds(slices.Concat(before, added)...)
	r.JSON(&found, 0, "backfill mongo --apply", flags...)
	assert.Zero(t, found.Events)
	r.JSON(&found, 0, "backfill mongo --team-kb-ownership", flags...)
	assert.ElementsMatch(t, keys(
		link("k1"), "team:ops#member reader knowledge_base:k1",
		link("k2"), "team:ops#admin manager knowledge_base:k2",
	), found.Add)

	r.Start()
	r.Apply(rig.Revoke(rootIsAdmin))
	r.Exits(0, "backfill mongo --apply", flags...)
	r.Holds(slices.Concat(before, lasting)...)
	assert.Empty(t, r.DeadLetters())

	unreachable := "mongodb://u:s3cret@" + servers.FreeAddress() + "/?serverSelectionTimeoutMS=100"
	failed := r.Exits(1, "backfill mongo", "--mongodb-uri", unreachable)
	assert.Contains(t, failed.Err, "mongodb://***@127.0.0.1")
}

// insertGenerated fills the database, and returns the events that mean the same.
func (d database) insertGenerated() (meant []events.Event) {
	const teamCount = 500
	random := oracle.Random(1)
	var teams, seats, sources []bson.M
	for _, slug := range numbered("t%d", 0, teamCount) {
		teams = append(teams, bson.M{"_id": bson.NewObjectID(), "slug": slug, "status": "active"})
	}
	for i := range 10_000 {
		team := teams[random.IntN(teamCount)]
		role := events.RoleMember
		if random.IntN(10) == 0 {
			role = events.RoleAdmin
		}
		teamID := team["_id"].(bson.ObjectID).Hex()
		subject := fmt.Sprint("u", i)
		seats = append(seats, seat(fmt.Sprint(i), teamID, subject, string(role), "okta", "active"))
		joined := rig.Roles(team["slug"].(string), role, "user:"+subject)
		meant = append(meant, rig.At(oracle.Start, joined))
	}
	for _, id := range numbered("d%d", 0, 2000) {
		owner := fmt.Sprint("t", random.IntN(teamCount))
		reader := fmt.Sprint("t", random.IntN(teamCount))
		sources = append(sources, bson.M{
			"source_id":         id,
			"owner_team_slug":   owner,
			"search_with_teams": bson.A{reader},
		})
		meant = append(meant, rig.At(oracle.Start, events.DatasourceCreated{
			DatasourceID: id,
			Owner:        events.HeldBy("team:" + owner),
			SharedWith:   []string{"team:" + reader},
		}))
	}
	d.insert("teams", teams...)
	d.insert(memberships, seats...)
	d.insert("rag_ingestion_sources", sources...)
	return meant
}

func TestBackfillOfAGeneratedInstallation(t *testing.T) {
	r := newRig(t)
	db := newDatabase(t, r)
	meant := db.insertGenerated()

	args := slices.Concat([]string{"backfill", "mongo", "--apply"}, r.Flags(), db.flags)
	backfill := servers.Command(binary(t, buildTuplesync), args...)
	require.NoError(t, backfill.Run())
	usage := backfill.ProcessState.SysUsage().(*syscall.Rusage)
	t.Logf("peak resident memory, as the system counts it: %d", usage.Maxrss)
	r.Holds(oracle.Tuples(meant)...)
	assert.Contains(t, r.Exits(0, "backfill mongo --apply", db.flags...).Out, "nothing to do")
}
