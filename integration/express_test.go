package integration

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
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
	bulk, finish := holdBulk(t, r, proxy, "user:leaver")

	began := time.Now()
	waitForBob := r.Request(r.Messages(rig.Now(rig.Grant(bob)))...)
	r.Apply(rig.Revoke(anne), rig.Revoke(bob), rig.Roles("bulk", events.RoleNone, "user:leaver"))
	r.Holds()
	assert.Empty(t, r.Unannounced(began))

	finish()
	assert.Equal(t, events.Superseded, waitForBob()[0].Outcome)
	r.Holds(bulk[:len(bulk)-1]...)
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
