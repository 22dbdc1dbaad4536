package integration

import (
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/testkit/faults"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

func grantUntil(text string, expires time.Time) events.GrantChanged {
	grant := rig.Grant(text)
	grant.ExpiresAt = expires
	return grant
}

// grantBriefly has tuples written that then expire. It tries again with more time where the machine
// is too slow for that.
func grantBriefly(r *rig.Rig, tuples ...string) (expires time.Time) {
	for life := 2 * time.Second; ; life *= 2 {
		expires = time.Now().Add(life)
		var grants []events.Data
		for _, text := range tuples {
			grants = append(grants, grantUntil(text, expires))
		}
		r.Apply(grants...)
		if time.Until(expires) > life/2 {
			return expires
		}
	}
}

// deletesOf counts how often OpenFGA is asked to delete each tuple of some subject.
func deletesOf(proxy *faults.HTTP, subject string) *atomic.Int64 {
	var count atomic.Int64
	proxy.On("write", `"deletes"`, func(c faults.Call) {
		count.Add(int64(strings.Count(c.Text, subject)))
		c.Pass()
	})
	return &count
}

func expiriesAreFinished(r *rig.Rig, w *rig.Worker) {
	r.Eventually(func(t *assert.CollectT) {
		assert.Zero(t, w.Metric("tuplesync_expiry_overdue_seconds"))
	})
}

func TestAnExpiryIsNoDriftUnderAnyPolicy(t *testing.T) {
	t.Parallel()
	for _, policy := range []string{"adopt", "enforce"} {
		t.Run(policy, func(t *testing.T) {
			r := newRig(t)
			flags := []string{"--drift", policy, "--drift-interval", "1s"}
			first, second := r.Start(flags...), r.Start(flags...)
			otherOrigin := rig.Grant(bob)
			otherOrigin.Origin = "okta"
			r.Apply(otherOrigin)
			expires := grantBriefly(r, anne, bob)
			r.Reaches(bob)
			r.Announced(expires)
			assert.False(t, time.Now().Before(expires), "it went early")

			// Once the watch has got to a later change, it has passed the expiry.
			const foreign = "user:f reader agent:other"
			r.Write(foreign)
			log := func() string { return first.Log.String() + second.Log.String() }
			r.Eventually(func(t *assert.CollectT) { assert.Contains(t, log(), "straight in") })
			assert.Equal(t, 1, strings.Count(log(), "straight in"))
			assert.Contains(t, log(), `"cause":"expiry"`)
			const expired = "tuplesync_tuples_expired_total"
			assert.Positive(t, first.Metric(expired)+second.Metric(expired))
			r.Exits(0, "replay", "--apply")
			r.Holds(bob, foreign)
		})
	}
}

func TestWhatFellDueWithNoWorkerGoesAtTheStartAndOnlyThen(t *testing.T) {
	r := newRig(t)
	proxy := faults.NewHTTP(t, r.OpenFGA)
	w := r.Start()
	expires := grantBriefly(r, anne)
	w.Stop()
	time.Sleep(time.Until(expires))
	r.Holds(anne)
	assert.Contains(t, r.Exits(3, "repair").Out, "- "+anne)

	w = r.Start()
	r.Reaches()
	r.Announced(expires)
	expiriesAreFinished(r, w)
	w.Stop()

	again := deletesOf(proxy, "user:anne")
	r.Start("--openfga-url", proxy.URL)
	grantBriefly(r, bob)
	r.Reaches()
	assert.Zero(t, again.Load())
}

func TestAnotherReplicaFinishesTheExpiryOfOneThatDied(t *testing.T) {
	r := newRig(t)
	proxy := faults.NewHTTP(t, r.OpenFGA)
	flags := slices.Concat([]string{"run"}, r.Flags(), []string{"--openfga-url", proxy.URL})
	doomed := startBinary(t, nil, flags...)
	var begun atomic.Bool
	// The delete lands, and its replica never hears of that.
	proxy.On("write", "user:anne", func(c faults.Call) {
		if !c.Is("write", `"deletes"`) {
			c.Pass()
			return
		}
		c.Deliver()
		begun.Store(true)
		<-c.Context().Done()
	})
	grantBriefly(r, anne)
	r.Eventually(func(t *assert.CollectT) { assert.True(t, begun.Load()) })
	doomed.Kill()
	died := time.Now()

	repeated := deletesOf(proxy, "user:anne")
	w := r.Start("--openfga-url", proxy.URL)
	w.Counts("tuplesync_tuples_expired_total", 1)
	expiriesAreFinished(r, w)
	assert.Positive(t, repeated.Load())
	assert.NotEmpty(t, r.Busts(died))
	r.Holds()
}

func TestAnExpiryOutlastsAnOutageAndAReplicaThatIsCutOff(t *testing.T) {
	r := newRig(t)
	proxy := faults.NewHTTP(t, r.OpenFGA)
	cutOff := r.Start("--openfga-url", proxy.URL)
	grantBriefly(r, anne)
	proxy.Handle(answer500)
	cutOff.Counts("tuplesync_expiry_overdue_seconds", 1)
	r.Holds(anne)
	proxy.Heal()
	r.Reaches()

	grantBriefly(r, bob)
	proxy.Handle(answer500)
	cutOff.Counts("tuplesync_expiry_overdue_seconds", 1)
	r.Start()
	r.Reaches()
}

func TestAnExpiryWaitsForNoTupleThatFails(t *testing.T) {
	r := newRig(t)
	proxy := faults.NewHTTP(t, r.OpenFGA)
	w := r.Start("--openfga-url", proxy.URL)
	grantBriefly(r, append(numbered("user:u%d reader agent:a", 0, 40), anne)...)
	proxy.On("write", "user:anne", answer500)
	r.Reaches(anne)
	grantBriefly(r, bob)
	r.Reaches(anne)
	w.Counts("tuplesync_failing_tuples", 1)
	proxy.Heal()
	r.Reaches()
	expiriesAreFinished(r, w)
}

func TestAGrantThatLandsAfterItsExpiryIsRemoved(t *testing.T) {
	r := newRig(t)
	proxy := faults.NewHTTP(t, r.OpenFGA)
	w := r.Start("--openfga-url", proxy.URL)
	expired := make(chan struct{})
	release := sync.OnceFunc(func() { close(expired) })
	defer release()
	proxy.On("write", "user:anne", func(c faults.Call) {
		if !c.Is("write", `"deletes"`) {
			<-expired
		}
		c.Pass()
	})
	wait := submit(r, grantUntil(anne, time.Now().Add(2*time.Second)))
	w.Counts("tuplesync_tuples_expired_total", 1)
	release()
	wait()
	r.Holds()
}
