package integration

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/edge/mongosource"
	"github.com/tuplesync/tuplesync/internal/testkit/faults"
	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
	"github.com/tuplesync/tuplesync/internal/testkit/servers"
)

var buildFerretDB = sync.OnceValues(func() (string, error) { return servers.Build(scratch, "internal/testkit/ferretdb") })

// database is a test's own, on the server that MONGODB_URI names, or else on FerretDB.
type database struct {
	*mongo.Database
	t     *testing.T
	flags []string
}

func newDatabase(t *testing.T, r *rig.Rig) database {
	uri := os.Getenv("MONGODB_URI")
	if uri == "" {
		path, address, dir := binary(t, buildFerretDB), servers.FreeAddress(), t.TempDir()
		server := &servers.Process{Ready: servers.Listening(address), Command: func() *exec.Cmd { return servers.Command(path, address, dir) }}
		require.NoError(t, server.Start())
		t.Cleanup(server.Kill)
		uri = "mongodb://" + address
	}
	name := "tuplesync_test_" + r.Namespace
	source := must(mongosource.Open(mongosource.Settings{URI: uri, Database: name}))
	t.Cleanup(func() {
		assert.NoError(t, source.DB.Drop(context.Background()))
		source.Close()
	})
	return database{source.DB, t, []string{"--mongodb-uri", uri, "--mongodb-database", name}}
}

func (d database) insert(collection string, rows ...bson.M) {
	for chunk := range slices.Chunk(rows, 1000) {
		must(d.Collection(collection).InsertMany(d.t.Context(), chunk))
	}
}

func (d database) count(collection string) int64 {
	return must(d.Collection(collection).CountDocuments(d.t.Context(), bson.M{}))
}

func (d database) team(slug string, status any) string {
	id := bson.NewObjectID()
	d.insert("teams", bson.M{"_id": id, "slug": slug, "status": status, "members": bson.A{bson.M{"user_id": "legacy"}}})
	return id.Hex()
}

const memberships = "team_membership_sources"

func seat(id string, teamID, subject any, role, origin, status string) bson.M {
	return bson.M{"_id": id, "team_id": teamID, "team_slug": "ops", "user_subject": subject, "relationship": role, "source_type": origin, "status": status}
}

func TestBackfillMongo(t *testing.T) {
	r := newRig(t)
	db := newDatabase(t, r)
	ops, old, gone := db.team("ops", nil), db.team("old", "archived"), db.team("ops", "deleted")
	db.insert("teams", bson.M{"_id": "no-slug", "name": "x"})
	stillActive := seat("a1", ops, "a", "member", "okta", "active")
	stillActive["removed_at"] = "2025-01-01T00:00:00Z"
	db.insert(memberships,
		stillActive, seat("a2", ops, "a", "admin", "okta", "active"), seat("b1", ops, "b", "admin", "manual", "removed"), seat("b2", nil, "b", "member", "manual", "active"),
		seat("c", ops, "revoked", "member", "manual", "active"), seat("d", old, "d", "member", "manual", "active"),
		seat("no-subject", ops, nil, "member", "okta", "active"), seat("unknown-team", gone, "e", "member", "okta", "active"),
		seat("bad-id", ops, "a b", "member", "okta", "active"), seat("bad-type", ops, 7, "member", "okta", "active"),
	)
	db.insert("rag_ingestion_sources",
		bson.M{"source_id": "x,é", "creator_subject": "a", "owner_subject": "a", "owner_team_slug": "ops", "search_with_teams": bson.A{"old"}, "search_with_users": bson.A{"s"}},
		bson.M{"source_id": "y", "owner_subject": "b", "search_with_teams": nil, "search_owner_team_slug": "ops", "shared_with_teams": bson.A{"old"}},
		bson.M{"_id": "z", "source_id": "z", "creator_subject": "former", "owner_subject": "b", "search_with_teams": bson.A{}, "search_owner_team_slug": "ops"},
		bson.M{"_id": "bad-source", "source_id": "a:b"},
	)
	db.insert("team_kb_ownership", bson.M{"team_id": ops, "kb_ids": bson.A{"k1"}, "kb_permissions": bson.M{"k2": "admin"}})
	db.insert("users", bson.M{"email": " Root@Example.com", "keycloak_sub": nil, "metadata": bson.M{"keycloak_sub": "root"}}, bson.M{"email": "new@example.com", "metadata": nil})
	flags := append(db.flags, "--admin-emails", "ROOT@example.com, new@example.com")

	w := r.Start()
	r.Apply(rig.Roles("ops", events.RoleNone, "user:revoked"), events.DatasourceCreated{DatasourceID: "z", Owner: events.HeldBy("user:live")},
		rig.Revoke("user:former own knowledge_base:z"))
	r.Write("team:old#member user agent:a")
	before := r.Tuples()
	added := []string{
		"user:a admin team:ops", "user:a member team:ops", "user:b member team:ops", "user:d member team:old",
		link("x,é"), "user:a owner knowledge_base:x,é", "user:s reader knowledge_base:x,é",
		"team:ops#member reader knowledge_base:x,é", "team:ops#member ingestor knowledge_base:x,é", "team:ops#admin manager knowledge_base:x,é",
		link("y"), "user:b owner knowledge_base:y", "team:ops#member reader knowledge_base:y",
		"user:root member organization:caipe", "user:root admin organization:caipe",
	}
	var found backfillPlan
	r.JSON(&found, 0, "backfill mongo", flags...)
	assert.ElementsMatch(t, keys(added...), found.Add)
	var skipped []string
	for _, row := range found.Skipped {
		skipped = append(skipped, row.ID)
	}
	assert.ElementsMatch(t, []string{"no-slug", "no-subject", "unknown-team", "bad-id", "bad-type", "bad-source", "new@example.com", "z", "team:old#member user agent:a"}, skipped)
	r.Holds(before...)

	w.Stop()
	r.Exits(0, "backfill mongo --apply", flags...)
	r.Holds(slices.Concat(before, added)...)
	r.JSON(&found, 0, "backfill mongo --apply", flags...)
	assert.Zero(t, found.Events)
	r.JSON(&found, 0, "backfill mongo --team-kb-ownership", flags...)
	assert.ElementsMatch(t, keys(link("k1"), link("k2"), "team:ops#member reader knowledge_base:k1", "team:ops#admin manager knowledge_base:k2"), found.Add)

	r.Start()
	r.Apply(rig.Revoke("user:root admin organization:caipe"))
	r.Exits(0, "backfill mongo --apply", flags...)
	r.Holds(slices.Concat(before, added[:len(added)-1])...)
	assert.Empty(t, r.DeadLetters())
	assert.Contains(t, r.Exits(1, "backfill mongo", "--mongodb-uri", "mongodb://u:s3cret@"+servers.FreeAddress()+"/?serverSelectionTimeoutMS=100").Err, "mongodb://***@127.0.0.1")
}

func TestBackfillOfAGeneratedInstallation(t *testing.T) {
	r := newRig(t)
	db, random := newDatabase(t, r), oracle.Random(1)
	var (
		teams, seats, sources []bson.M
		meant                 []events.Event
	)
	mean := func(data events.Data) { meant = append(meant, rig.At(oracle.Start, data)) }
	for i := range 500 {
		teams = append(teams, bson.M{"_id": bson.NewObjectID(), "slug": fmt.Sprint("t", i), "status": "active"})
	}
	for i := range 10_000 {
		team, role := teams[random.IntN(len(teams))], []events.Role{events.RoleAdmin, events.RoleMember}[min(random.IntN(10), 1)]
		seats = append(seats, seat(fmt.Sprint(i), team["_id"].(bson.ObjectID).Hex(), fmt.Sprint("u", i), string(role), "okta", "active"))
		mean(rig.Roles(team["slug"].(string), role, fmt.Sprint("user:u", i)))
	}
	for i := range 2000 {
		id, owner, reader := fmt.Sprint("d", i), fmt.Sprint("t", random.IntN(500)), fmt.Sprint("t", random.IntN(500))
		sources = append(sources, bson.M{"source_id": id, "owner_team_slug": owner, "search_with_teams": bson.A{reader}})
		mean(events.DatasourceCreated{DatasourceID: id, Owner: events.HeldBy("team:" + owner), SharedWith: []string{"team:" + reader}})
	}
	db.insert("teams", teams...)
	db.insert(memberships, seats...)
	db.insert("rag_ingestion_sources", sources...)

	backfill := servers.Command(binary(t, buildTuplesync), slices.Concat([]string{"backfill", "mongo", "--apply"}, r.Flags(), db.flags)...)
	require.NoError(t, backfill.Run())
	t.Logf("peak resident memory, as the system counts it: %d", backfill.ProcessState.SysUsage().(*syscall.Rusage).Maxrss)
	r.Holds(oracle.Tuples(meant)...)
	assert.Contains(t, r.Exits(0, "backfill mongo --apply", db.flags...).Out, "nothing to do")
}

func TestMembershipSync(t *testing.T) {
	r := newRig(t)
	db := newDatabase(t, r)
	flags := append(db.flags, "--mongo-sync-interval", "1s", "--mongo-sync-margin", "1h")
	w := r.Start(flags...)
	r.Start(flags...)
	longAgo := func(data events.Data) events.Event { return rig.At(oracle.Start, data) }
	scim := rig.Roles("ops", events.RoleMember, "user:scim")
	scim.Origin = "scim"
	r.Send(longAgo(rig.Roles("ops", events.RoleMember, append(numbered("user:u%d", 0, 30), "user:left")...)), longAgo(scim), longAgo(rig.Grant("team:ops read agent:a")))
	r.Apply(rig.Roles("ops", events.RoleNone, "user:justRemoved"), rig.Roles("ops", events.RoleMember, "user:justAdded"))
	before := r.Tuples()
	stopsBecause := func(reason string) {
		r.Eventually(func(t *assert.CollectT) { assert.Contains(t, r.Run("", "status").Out, reason) })
		w.Counts("tuplesync_mongo_sync_stopped", 1)
		r.Holds(before...)
	}
	stopsBecause("MongoDB has no teams")
	ops := db.team("ops", "active")
	db.insert(memberships, seat("j", ops, "justRemoved", "member", "manual", "active"))
	stopsBecause("would end 31 of 33 memberships")

	rows := []bson.M{seat("promoted", ops, "u0", "admin", "manual", "active"), seat("unreadable", ops, "u29", "member", "", "active")}
	for _, subject := range numbered("u%d", 0, 29) {
		rows = append(rows, seat(subject, ops, subject, "member", "manual", "active"))
	}
	db.insert(memberships, rows...)
	roster := append(numbered("user:u%d member team:ops", 0, 30), "user:u0 admin team:ops", "user:scim member team:ops", "user:justAdded member team:ops")
	r.Reaches(append(roster, "team:ops#member reader agent:a")...)

	must(db.Collection("teams").UpdateMany(t.Context(), bson.M{}, bson.M{"$set": bson.M{"status": "archived"}}))
	before = r.Tuples()
	stopsBecause("would end")
	r.Start(append(flags, "--mongo-sync-max-removal", "100", "--mongo-sync-interval", "1ms")...)
	r.Reaches(roster...)
	assert.Len(t, r.Stream(r.Broker.EventStream()), 5+3, "only the differences")
}

func outboxRow(id any, at any, data events.GrantChanged) bson.M {
	return bson.M{"_id": id, "type": "grant-changed", "time": at, "data": bson.M{"subject": data.Subject, "relation": data.Relation, "resource": data.Resource, "action": data.Action}}
}

func TestOutbox(t *testing.T) {
	r := newRig(t)
	db := newDatabase(t, r)
	flags := append(db.flags, "--outbox-collection", "outbox", "--outbox-interval", "50ms", "--ack-wait", "1s")
	tuples, early := numbered("user:u%d reader agent:a", 0, 600), bson.NewObjectID()
	rows := []bson.M{
		{"_id": "bad", "type": "grant-changed", "data": bson.M{"subject": "anne"}}, {"_id": "binary", "data": []byte{1}},
		outboxRow(bson.NewObjectID(), nil, rig.Revoke(bob)), outboxRow(bson.NewObjectID(), nil, rig.Grant(bob)),
	}
	for i, text := range tuples {
		rows = append(rows, outboxRow(i, time.Now(), rig.Grant(text)))
	}
	db.insert("outbox", rows...)

	// One relay dies with part of a batch stored and nothing deleted.
	line := faults.NewNATS(t, r.NATS)
	victim := &mortal{nats: line, dead: make(chan struct{})}
	victim.crash = sync.OnceFunc(func() { close(victim.dead) })
	beforePublish(".events.", "", 300)(victim)
	r.Launch(append(flags, "--nats-url", line.URL)...)
	<-victim.dead
	assert.EqualValues(t, len(rows), db.count("outbox"))

	w := r.Start(flags...)
	r.Start(flags...)
	r.Reaches(append(tuples, bob)...)
	db.insert("outbox", outboxRow(early, "2024-01-01T00:00:00Z", rig.Grant(anne)))
	r.Reaches(append(tuples, bob, anne)...)

	r.Eventually(func(t *assert.CollectT) { assert.EqualValues(t, 2, db.count("outbox")) })
	var aside bson.M
	require.NoError(t, db.Collection("outbox").FindOne(t.Context(), bson.M{"_id": "bad"}).Decode(&aside))
	assert.Contains(t, aside["tuplesync_error"], `data.subject "anne" has no valid type`)
	assert.Empty(t, r.DeadLetters())
	assert.Zero(t, w.Stop())
}

func TestASyncThatIsTurnedOffIsNoLongerShownAsStopped(t *testing.T) {
	r := newRig(t)
	w := r.Start(append(newDatabase(t, r).flags, "--mongo-sync-interval", "1h")...)
	r.Eventually(func(t *assert.CollectT) { assert.Contains(t, r.Run("", "status").Out, "STOPPED") })
	w.Stop()
	r.Start()
	r.Eventually(func(t *assert.CollectT) { assert.NotContains(t, r.Run("", "status").Out, "STOPPED") })
}
