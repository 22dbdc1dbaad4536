package integration

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

func oneSet(resource, relation string, subjects ...string) events.GrantsSet {
	return events.GrantsSet{Resource: resource, Grants: map[string][]string{relation: subjects}}
}

// ofFormat3 has each type, field and form of format 3. Each changes what beforeFormat3 leaves.
func ofFormat3() map[string][]events.Data {
	past, future := time.Now().Add(-time.Hour), time.Now().Add(time.Hour)
	roster := rig.Roles("t", events.RoleMember, "user:b", "user:c")
	roster.Complete = true
	lapsed := rig.Roles("t", events.RoleMember, "user:a")
	lapsed.Members[0].ExpiresAt = past
	return map[string][]events.Data{
		"a set":             {oneSet("document:d", "reader", "user:b")},
		"a set in parts":    oracle.Split(oracle.Random(1), oneSet("document:d", "reader"), 2),
		"a roster in parts": oracle.Split(oracle.Random(1), roster, 2),
		"a grant's expiry":  {grantUntil("user:b reader document:d", future)},
		"an expired grant":  {grantUntil("user:a reader document:d", past)},
		"a member's expiry": {lapsed},
		"a suspension": {
			events.SubjectStatusChanged{Subject: "user:a", Status: events.StatusSuspended},
		},
		"a typed wildcard":          {rig.Grant("public/service_account reader document:d")},
		"a typed wildcard's revoke": {rig.Revoke("public/user reader document:d")},
		"a typed wildcard shared":   {sharedWith("x", "public/user")},
	}
}

func beforeFormat3() []events.Event {
	return timedNow(
		rig.Grant("user:a reader document:d"),
		rig.Grant("public reader document:d"),
		rig.Grant("user:a blocked document:e"),
		rig.Roles("t", events.RoleMember, "user:a"),
	)
}

func TestEachTypeAndFieldOfFormat3StopsTheRelease(t *testing.T) {
	t.Parallel()
	for name, said := range ofFormat3() {
		t.Run(name, func(t *testing.T) {
			released, present := bothVersions(t)
			stopsTheRelease(released, present, said)
		})
	}
}

func stopsTheRelease(released, present site, said []events.Data) {
	t, r := present.t, present.Rig
	r.WriteModel(oracle.ModelFile(t))
	old := released.start()
	history := beforeFormat3()
	r.Send(history...)
	before := r.Tuples()
	at := rig.Now(nil).Time
	for _, data := range said {
		history = append(history, rig.At(at, data))
	}
	after := oracle.Tuples(history)
	require.NotEqual(t, before, after)

	// By itself, the release keeps each event as a dead letter.
	for _, receipt := range r.Send(history[len(history)-len(said):]...) {
		require.Equal(t, events.Rejected, receipt.Outcome)
	}
	r.Drained()
	replica := present.start()
	present.exits(0, "replay --apply")
	r.Holds(before...)
	require.Equal(t, 1, formatOf(r))

	// Either replica may get an event that is redriven, until the present one does.
	for len(r.DeadLetters()) > 0 {
		r.Run("", "dlq redrive --all")
		r.Drained()
	}
	r.Holds(after...)
	assert.Equal(t, 3, formatOf(r))
	old.says("the ledger has format 3")
	old.stop()
	replica.finish()
	assert.Contains(t, released.exits(1, "repair --apply").Err, "upgrade it")

	present.loseLedger()
	r.Delete(r.Tuples()...)
	present.exits(0, "replay --apply")
	r.Holds(after...)
	assert.Equal(t, 3, formatOf(r))
}

func TestAHistoryOfEveryTypeLosesNothingToAReleasedReplica(t *testing.T) {
	released, present := bothVersions(t)
	r := present.Rig
	r.WriteModel(oracle.ModelFile(t))
	old := released.start("--ack-wait", "2s")
	replica := present.start("--ack-wait", "2s")
	world := oracle.World{Things: 3, Instants: 20, Present: time.Now().Add(-oracle.Soon)}
	history := world.History(oracle.Random(13), 200)

	for batch := range slices.Chunk(oracle.Scramble(oracle.Random(13), history), 10) {
		r.Post(batch...)
	}
	r.Drained()
	for len(r.DeadLetters()) > 0 {
		r.Run("", "dlq redrive --all")
		r.Drained()
	}

	old.says("the ledger has format 3")
	old.stop()
	r.Reaches(oracle.Tuples(history)...)
	replica.finish()
	present.loseLedger()
	present.exits(0, "replay")
}
