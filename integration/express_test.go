package integration

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/history"
	"github.com/tuplesync/tuplesync/internal/intake"
	"github.com/tuplesync/tuplesync/internal/ledger"
	"github.com/tuplesync/tuplesync/internal/testkit/faults"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

// holdBulk leaves a worker in the middle of a large batch, which ends when finish is called.
func holdBulk(t *testing.T, r *rig.Rig, proxy *faults.HTTP, more ...string) (tuples []string, finish func()) {
	held, letLand := holdWrite(t, proxy, "user:bulk")
	// Long ids make a large event of one write.
	members := append(numbered("user:bulk%0300d", 0, 40), more...)
	wait := r.Request(r.Messages(rig.Now(rig.Roles("bulk", events.RoleMember, members...)))...)
	<-held
	for _, member := range members {
		tuples = append(tuples, member+" member team:bulk")
	}
	return tuples, func() {
		letLand()
		wait()
	}
}

func TestARevokeOvertakesABulkLoadAndStaysRevoked(t *testing.T) {
	r := newRig(t)
	proxy := faults.NewHTTP(t, r.OpenFGA)
	r.Start("--openfga-url", proxy.URL)
	r.Apply(rig.Grant(anne))
	bulk, finish := holdBulk(t, r, proxy)

	began := time.Now()
	waitForBob := r.Request(r.Messages(rig.Now(rig.Grant(bob)))...)
	r.Post(rig.Now(events.DatasourceCreated{DatasourceID: "x", SharedWith: []string{"user:carl"}}))
	r.Apply(rig.Revoke(anne), rig.Revoke(bob))
	r.Holds()
	assert.Less(t, history.History{Intake: intake.Intake{Ledger: openLedger(t, r)}}.Position().Merged, uint64(3), "what was overtaken could still be lost")
	assert.Empty(t, r.Unannounced(began))

	finish()
	assert.Equal(t, events.Superseded, waitForBob()[0].Outcome)
	r.Holds(append(bulk, link("x"), "user:carl reader knowledge_base:x")...)
}

func openLedger(t *testing.T, r *rig.Rig) *ledger.Ledger {
	l := ledger.Open(r.Broker)
	t.Cleanup(l.Close)
	require.NoError(t, l.Sync(t.Context()))
	return l
}

func TestARevokesReceiptWaitsForTheGrantThatItOvertook(t *testing.T) {
	r := newRig(t)
	proxy := faults.NewHTTP(t, r.OpenFGA)
	w := r.Start("--openfga-url", proxy.URL)
	bulk, finish := holdBulk(t, r, proxy, "user:leaver")

	wait := r.Request(r.Messages(rig.Now(rig.Roles("bulk", events.RoleNone, "user:leaver")))...)
	w.Counts("tuplesync_tuples_deleted_total", 1)
	r.Apply(rig.Revoke(anne))
	const applied = `tuplesync_events_total{outcome="applied",type="team-membership-changed"}`
	assert.LessOrEqual(t, w.Metric(applied), 0.0, "a later revoke is answered, and this one is not")

	finish()
	assert.Equal(t, events.Applied, wait()[0].Outcome)
	r.Holds(bulk[:len(bulk)-1]...)
	w.Counts(applied, 2)
}

func TestARevokeThatIsTheLastEventRaisesNoAlarmWhenItExpires(t *testing.T) {
	r := newRig(t)
	proxy := faults.NewHTTP(t, r.OpenFGA)
	r.Start("--openfga-url", proxy.URL)
	_, finish := holdBulk(t, r, proxy)
	r.Apply(rig.Revoke(anne))
	finish()
	past := history.History{Intake: intake.Intake{Ledger: openLedger(t, r)}}
	r.Eventually(func(t *assert.CollectT) { assert.EqualValues(t, 2, past.Position().Merged) })
}

func TestAnEventThatOvertakesItsOriginalKeepsTheFirstTime(t *testing.T) {
	r := newRig(t)
	proxy := faults.NewHTTP(t, r.OpenFGA)
	r.Start("--openfga-url", proxy.URL)
	bulk, finish := holdBulk(t, r, proxy)

	original := rig.At(time.Time{}, rig.Grant(bob))
	r.Post(original)
	waitForAnne := r.Request(r.Messages(rig.Now(rig.Grant(anne)))...)
	overtaker := original
	overtaker.Data = rig.Revoke(anne)
	r.Send(overtaker)

	finish()
	require.Equal(t, events.Applied, waitForAnne()[0].Outcome)
	r.Holds(append(bulk, anne, bob)...)
}
