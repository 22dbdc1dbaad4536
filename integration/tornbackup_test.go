package integration

import (
	"testing"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
	"github.com/tuplesync/tuplesync/internal/intake/history"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

// leaveOut removes some keys without a trace, as NATS leaves out of a backup each key that is
// written while the backup runs.
func leaveOut(r *rig.Rig, keys string) {
	r.T.Helper()
	stream := must(r.Broker.JS.Stream(r.T.Context(), r.Broker.LedgerStream()))
	only := jetstream.WithPurgeSubject(r.Broker.KeySubject(keys))
	require.NoError(r.T, stream.Purge(r.T.Context(), only))
}

func TestABackupThatLacksItsLastKeyLoads(t *testing.T) {
	r := newRig(t)
	w := r.Start()
	r.Apply(rig.Grant(anne))
	w.Stop()
	bucket := must(r.Broker.JS.KeyValue(t.Context(), r.Broker.LedgerBucket()))
	must(bucket.PutString(t.Context(), "n.last", "1"))
	leaveOut(r, "n.last")
	r.Delete(anne)

	r.Exits(0, "repair --apply")

	r.Holds(anne)
}

func TestABackupThatLacksARevokeGivesNothingBack(t *testing.T) {
	r := newRig(t)
	oldGrant := rig.Now(rig.Grant(anne))
	w := r.Start()
	r.Apply(rig.Revoke(anne))
	r.Eventually(func(t *assert.CollectT) {
		position := must(ledger.Note[history.Position]("position").Read(r.T.Context(), r.Broker))
		assert.EqualValues(t, 1, position.Floor)
	})
	w.Stop()
	restore := backUp(t, r.Broker)
	// The late grant loses, but it has the revoke's key written again.
	w = r.Start()
	require.Equal(t, events.Superseded, r.Send(oldGrant)[0].Outcome)
	r.Drained()
	w.Stop()
	loseLedger(r)
	restore()
	leaveOut(r, "f.>")

	r.Start()

	assert.Equal(t, events.Superseded, r.Send(oldGrant)[0].Outcome)
	r.Exits(0, "repair --apply")
	r.Holds()
}
