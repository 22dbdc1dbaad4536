package integration

import (
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/testkit/faults"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

func outboxRow(id, at any, grant events.GrantChanged) bson.M {
	data := bson.M{
		"subject":  grant.Subject,
		"relation": grant.Relation,
		"resource": grant.Resource,
		"action":   grant.Action,
	}
	return bson.M{"_id": id, "type": "grant-changed", "time": at, "data": data}
}

func TestOutbox(t *testing.T) {
	r := newRig(t)
	db := newDatabase(t, r)
	flags := db.flagsAnd("--outbox-collection=outbox", "--outbox-interval=50ms", "--ack-wait=1s")
	earlyID := bson.NewObjectID()
	rows := []bson.M{
		{"_id": "bad", "type": "grant-changed", "data": bson.M{"subject": "anne"}},
		{"_id": "binary", "data": []byte{1}},
		outboxRow(bson.NewObjectID(), nil, rig.Revoke(bob)),
		outboxRow(bson.NewObjectID(), nil, rig.Grant(bob)),
	}
	tuples := numbered("user:u%d reader agent:a", 0, 600)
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
	db.insert("outbox", outboxRow(earlyID, "2024-01-01T00:00:00Z", rig.Grant(anne)))
	r.Reaches(append(tuples, bob, anne)...)

	r.Eventually(func(t *assert.CollectT) { assert.EqualValues(t, 2, db.count("outbox")) })
	var aside bson.M
	found := db.Collection("outbox").FindOne(t.Context(), bson.M{"_id": "bad"})
	require.NoError(t, found.Decode(&aside))
	assert.Contains(t, aside["tuplesync_error"], `data.subject "anne" has no valid type`)
	assert.Empty(t, r.DeadLetters())
	assert.Zero(t, w.Stop())
}
