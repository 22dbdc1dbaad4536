package integration

import (
	"bytes"
	"net/http"
	"os"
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

// mortal is a replica that can be cut off from both servers at once, which to them is a crash.
type mortal struct {
	*rig.Worker
	nats    *faults.NATS
	openFGA *faults.HTTP
	dead    chan struct{}
	crash   func()
}

func startMortal(t *testing.T, r *rig.Rig, flags ...string) *mortal {
	m := &mortal{
		nats:    faults.NewNATS(t, r.NATS),
		openFGA: faults.NewHTTP(t, r.OpenFGA),
		dead:    make(chan struct{}),
	}
	m.crash = sync.OnceFunc(func() {
		m.nats.Cut()
		m.openFGA.Handle(func(c faults.Call) { c.Answer(http.StatusBadGateway, "") })
		close(m.dead)
	})
	usual := []string{
		"--nats-url", m.nats.URL,
		"--openfga-url", m.openFGA.URL,
		"--ack-wait", "1s",
		"--write-concurrency", "1",
	}
	m.Worker = r.Start(append(usual, flags...)...)
	return m
}

// beforePublish crashes instead of the nth publish whose subject and payload hold some texts.
func beforePublish(subject, payload string, nth int64) func(*mortal) {
	return func(m *mortal) {
		var seen atomic.Int64
		m.nats.CutAt(func(s string, p []byte) bool {
			if !strings.Contains(s, subject) || !bytes.Contains(p, []byte(payload)) {
				return false
			}
			if seen.Add(1) != nth {
				return false
			}
			m.crash()
			return true
		})
	}
}

// atCall crashes at the nth call of one kind, before or after the server has had it.
func atCall(name string, nth int64, delivered bool) func(*mortal) {
	return func(m *mortal) {
		var seen atomic.Int64
		m.openFGA.On(name, "", func(c faults.Call) {
			if seen.Add(1) != nth {
				c.Pass()
				return
			}
			m.crash()
			if delivered {
				c.Deliver()
			}
			c.Answer(http.StatusBadGateway, "")
		})
	}
}

func TestACrashBetweenAnyTwoSteps(t *testing.T) {
	t.Parallel()
	steps := map[string]func(*mortal){
		"before the merge":       beforePublish("_LEDGER.f.", "", 1),
		"before the record":      beforePublish("_LEDGER.w.", "user:", 1),
		"before the write":       atCall("write", 1, false),
		"between two writes":     atCall("write", 2, false),
		"before the re-check":    atCall("write", 2, true),
		"before the bust":        beforePublish(".cache-bust", "", 1),
		"before the record goes": beforePublish("_LEDGER.w.", "DEL", 1),
		"before the receipt":     beforePublish("_INBOX.", `"outcome"`, 1),
		"before the ack":         beforePublish("$JS.ACK.", "+ACK", 1),
	}
	old := numbered("user:old%d", 0, 60)
	changes := map[string]struct {
		data      events.Data
		want      []string
		extraStep func(*mortal)
	}{
		"a transfer": {
			data: events.DatasourceCreated{
				DatasourceID: "x",
				Owner:        events.HeldBy("user:bob"),
				SharedWith:   numbered("user:new%d", 0, 60),
			},
			want: slices.Concat(
				numbered("user:new%d reader knowledge_base:x", 0, 60),
				numbered("user:f%d reader data_source:x", 0, 60),
				[]string{link("x"), "user:bob owner knowledge_base:x"},
			),
			extraStep: beforePublish("_LEDGER.f.", `"k":"list"`, 1),
		},
		"a deletion": {
			data:      events.DatasourceDeleted{DatasourceID: "x"},
			extraStep: atCall("read", 2, false),
		},
	}
	for kind, c := range changes {
		steps["within the merge or the sweep"] = c.extraStep
		for step, arm := range steps {
			t.Run(kind+" "+step, func(t *testing.T) {
				r := newRig(t)
				r.Write(numbered("user:f%d reader data_source:x", 0, 60)...)
				victim := startMortal(t, r)
				r.Apply(events.DatasourceCreated{
					DatasourceID: "x",
					Owner:        events.HeldBy("user:anne"),
					SharedWith:   old,
				})
				r.Drained()

				arm(victim)
				began := time.Now()
				wait := submit(r, c.data)
				<-victim.dead
				r.Start("--ack-wait", "1s")

				assert.Equal(t, events.Applied, wait()[0].Outcome)
				r.Holds(c.want...)
				assert.Empty(t, r.Unannounced(began), "the receipt came before the bust")
				r.Drained()
				assert.Empty(t, r.DeadLetters())
			})
		}
	}
}

func TestAStalledGrantIsUndoneBeforeItsReceipt(t *testing.T) {
	r := newRig(t)
	proxy := faults.NewHTTP(t, r.OpenFGA)
	r.Start("--openfga-url", proxy.URL)
	held, letLand := holdWrite(t, proxy, "anne")
	wait := submit(r, rig.Grant(anne))
	<-held

	// Another process merges the revoke, and the stalled replica never gets it as an event.
	pauseDelivery(r)
	r.Post(rig.Now(rig.Revoke(anne)))
	r.Exits(0, "replay")
	landing := time.Now()
	letLand()

	assert.Equal(t, events.Superseded, wait()[0].Outcome)
	r.Holds()
	assert.Empty(t, r.Unannounced(landing))
}

// lateWrite is a write that lands after its replica has died and a newer event has undone it.
type lateWrite struct {
	// late is the event behind the write, and since is the newer one.
	late, since events.Data
	// delay is the least time between sending the write and its landing.
	delay time.Duration
	want  []string
}

func TestADeadReplicasLateWriteIsUndone(t *testing.T) {
	t.Parallel()
	writes := map[string]lateWrite{
		"grant":  {late: rig.Grant(anne), since: rig.Revoke(anne)},
		"revoke": {late: rig.Revoke(anne), since: rig.Grant(anne), want: []string{anne}},
	}
	for _, policy := range driftPolicies {
		for name, write := range writes {
			t.Run(policy+" "+name, func(t *testing.T) { write.isUndone(t, policy) })
		}
	}
}

func TestAWriteTwoMinutesLateIsUndone(t *testing.T) {
	if os.Getenv("TUPLESYNC_TEST_SLOW") == "" {
		t.Skip("it waits for two minutes: set TUPLESYNC_TEST_SLOW=1, as `make test-all` does")
	}
	write := lateWrite{late: rig.Grant(anne), since: rig.Revoke(anne), delay: 2 * time.Minute}
	write.isUndone(t, "adopt")
}

func (w lateWrite) isUndone(t *testing.T, policy string) {
	r := newRig(t)
	victim := startMortal(t, r, "--drift", policy)
	held, letLand := holdWrite(t, victim.openFGA, "anne")
	r.Post(rig.Now(w.late))
	<-held
	sent := time.Now()
	victim.crash()

	survivor := r.Start("--ack-wait", "1s", "--drift", policy)
	r.Apply(w.since)
	r.Drained()
	r.Holds(w.want...)

	time.Sleep(time.Until(sent.Add(w.delay)))
	landing := time.Now()
	letLand()
	r.Reaches(w.want...)
	r.Announced(landing)

	// Once the watch has dealt with a later direct change, it is past the late write too.
	r.Write(bob)
	survivor.Counts(`tuplesync_direct_changes_total{kind="foreign"}`, 1)
	r.Drained()
	r.Holds(append(w.want, bob)...)
	if w.delay > 0 {
		r.Eventually(func(t *assert.CollectT) {
			assert.Zero(t, survivor.Metric("tuplesync_unconfirmed_writes"))
		})
	}
}

func TestAReplicaCutOffFromOpenFGAIsCovered(t *testing.T) {
	r := newRig(t)
	proxy := faults.NewHTTP(t, r.OpenFGA)
	cutOff := r.Start("--openfga-url", proxy.URL, "--ack-wait", "1s")
	proxy.Handle(func(c faults.Call) { <-c.Context().Done() })
	wait := submit(r, rig.Grant(anne))
	cutOff.Counts("tuplesync_unconfirmed_writes", 1)

	r.Start("--ack-wait", "1s")
	wait()
	r.Apply(rig.Grant(bob))
	r.Holds(anne, bob)
}
