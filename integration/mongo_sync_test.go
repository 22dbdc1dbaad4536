package integration

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

func TestMembershipSync(t *testing.T) {
	r := newRig(t)
	db := newDatabase(t, r)
	flags := db.flagsAnd("--mongo-sync-interval", "1s", "--mongo-sync-margin", "1h")
	w := r.Start(flags...)
	r.Start(flags...)

	members := append(numbered("user:u%d", 0, 30), "user:left")
	scim := rig.Roles("ops", events.RoleMember, "user:scim")
	scim.Origin = "scim"
	r.Send(
		rig.At(oracle.Start, rig.Roles("ops", events.RoleMember, members...)),
		rig.At(oracle.Start, scim),
		rig.At(oracle.Start, rig.Grant("team:ops read agent:a")),
	)
	r.Apply(
		rig.Roles("ops", events.RoleNone, "user:justRemoved"),
		rig.Roles("ops", events.RoleMember, "user:justAdded"),
	)
	before := r.Tuples()
	stopsBecause := func(reason string) {
		r.Eventually(func(t *assert.CollectT) {
			assert.Contains(t, r.Run("", "status").Out, reason)
		})
		w.Counts("tuplesync_mongo_sync_stopped", 1)
		r.Holds(before...)
	}
	stopsBecause("MongoDB has no teams")
	ops := db.team("ops", "active")
	db.insert(memberships, seat("j", ops, "justRemoved", "member", "manual", "active"))
	stopsBecause("would end 31 of 33 memberships")

	rows := []bson.M{
		seat("promoted", ops, "u0", "admin", "manual", "active"),
		seat("unreadable", ops, "u29", "member", "", "active"),
	}
	for _, subject := range numbered("u%d", 0, 29) {
		rows = append(rows, seat(subject, ops, subject, "member", "manual", "active"))
	}
	db.insert(memberships, rows...)
	roster := append(numbered("user:u%d member team:ops", 0, 30),
		"user:u0 admin team:ops", "user:scim member team:ops", "user:justAdded member team:ops")
	r.Reaches(append(roster, "team:ops#member reader agent:a")...)

	archive := bson.M{"$set": bson.M{"status": "archived"}}
	must(db.Collection("teams").UpdateMany(t.Context(), bson.M{}, archive))
	before = r.Tuples()
	stopsBecause("would end")
	unguarded := []string{"--mongo-sync-max-removal", "100", "--mongo-sync-interval", "1ms"}
	r.Start(slices.Concat(flags, unguarded)...)
	r.Reaches(roster...)
	assert.Len(t, r.Stream(r.Broker.EventStream()), 5+3, "only the differences")
}

func TestASyncThatIsTurnedOffIsNoLongerShownAsStopped(t *testing.T) {
	r := newRig(t)
	w := r.Start(newDatabase(t, r).flagsAnd("--mongo-sync-interval", "1h")...)
	r.Eventually(func(t *assert.CollectT) {
		assert.Contains(t, r.Run("", "status").Out, "STOPPED")
	})
	w.Stop()
	r.Start()
	r.Eventually(func(t *assert.CollectT) {
		assert.NotContains(t, r.Run("", "status").Out, "STOPPED")
	})
}
