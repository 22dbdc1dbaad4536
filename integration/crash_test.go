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
	m := &mortal{nats: faults.NewNATS(t, r.NATS), openFGA: faults.NewHTTP(t, r.OpenFGA), dead: make(chan struct{})}
	m.crash = sync.OnceFunc(func() {
		m.nats.Cut()
		m.openFGA.Handle(func(c faults.Call) { c.Answer(http.StatusBadGateway, "") })
		close(m.dead)
	})
	m.Worker = r.Start(append([]string{"--nats-url", m.nats.URL, "--openfga-url", m.openFGA.URL, "--ack-wait", "1s", "--write-concurrency", "1"}, flags...)...)
	return m
}

// beforePublish crashes instead of the nth publish whose subject and payload hold some texts.
func beforePublish(subject, payload string, nth int64) func(*mortal) {
	return func(m *mortal) {
		var seen atomic.Int64
		m.nats.CutAt(func(s string, p []byte) bool {
			if strings.Contains(s, subject) && bytes.Contains(p, []byte(payload)) && seen.Add(1) == nth {
				m.crash()
				return true
			}
			return false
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
			if m.crash(); delivered {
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
	for kind, c := range map[string]struct {
		data      events.Data
		want      []string
		extraStep func(*mortal)
	}{
		"a transfer": {
			events.DatasourceCreated{DatasourceID: "x", Owner: events.HeldBy("user:bob"), SharedWith: numbered("user:new%d", 0, 60)},
			slices.Concat(numbered("user:new%d reader knowledge_base:x", 0, 60), numbered("user:f%d reader data_source:x", 0, 60), []string{link("x"), "user:bob owner knowledge_base:x"}),
			beforePublish("_LEDGER.f.", `"k":"list"`, 1),
		},
		"a deletion": {events.DatasourceDeleted{DatasourceID: "x"}, nil, atCall("read", 2, false)},
	} {
		steps["within the merge or the sweep"] = c.extraStep
		for step, arm := range steps {
			t.Run(kind+" "+step, func(t *testing.T) {
				r := newRig(t)
				r.Write(numbered("user:f%d reader data_source:x", 0, 60)...)
				victim := startMortal(t, r)
				r.Apply(events.DatasourceCreated{DatasourceID: "x", Owner: events.HeldBy("user:anne"), SharedWith: old})
				r.Drained()

				arm(victim)
				began := time.Now()
				wait := r.Request(r.Messages(rig.Now(c.data))...)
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
	wait := r.Request(r.Messages(rig.Now(rig.Grant(anne)))...)
	<-held

	// Another process merges the revoke, and the stalled replica never gets it as an event.
	must(r.Broker.JS.PauseConsumer(t.Context(), r.Broker.EventStream(), r.Namespace, time.Now().Add(time.Hour)))
	r.Post(rig.Now(rig.Revoke(anne)))
	r.Exits(0, "replay")
	landing := time.Now()
	letLand()
	assert.Equal(t, events.Superseded, wait()[0].Outcome)
	r.Holds()
	assert.Empty(t, r.Unannounced(landing))
}

func TestADeadReplicasLateWriteIsUndone(t *testing.T) {
	t.Parallel()
	for _, policy := range []string{"report", "adopt", "enforce"} {
		for name, c := range map[string]struct {
			late, since events.Data
			want        []string
		}{"grant": {rig.Grant(anne), rig.Revoke(anne), nil}, "revoke": {rig.Revoke(anne), rig.Grant(anne), []string{anne}}} {
			t.Run(policy+" "+name, func(t *testing.T) { lateWrite(t, policy, 0, c.late, c.since, c.want) })
		}
	}
}

func TestAWriteTwoMinutesLateIsUndone(t *testing.T) {
	if os.Getenv("TUPLESYNC_TEST_SLOW") == "" {
		t.Skip("it waits for two minutes: set TUPLESYNC_TEST_SLOW=1, as `make test-all` does")
	}
	lateWrite(t, "adopt", 2*time.Minute, rig.Grant(anne), rig.Revoke(anne), nil)
}

func lateWrite(t *testing.T, policy string, delay time.Duration, late, since events.Data, want []string) {
	r := newRig(t)
	victim := startMortal(t, r, "--drift", policy)
	held, letLand := holdWrite(t, victim.openFGA, "anne")
	r.Post(rig.Now(late))
	<-held
	sent := time.Now()
	victim.crash()

	survivor := r.Start("--ack-wait", "1s", "--drift", policy)
	r.Apply(since)
	r.Drained()
	r.Holds(want...)
	time.Sleep(time.Until(sent.Add(delay)))
	landing := time.Now()
	letLand()
	r.Reaches(want...)
	r.Announced(landing)

	// A later direct change that has been dealt with shows that the watch is past this one.
	r.Write(bob)
	survivor.Counts(`tuplesync_direct_changes_total{kind="foreign"}`, 1)
	r.Drained()
	r.Holds(append(want, bob)...)
	if delay > 0 {
		r.Eventually(func(t *assert.CollectT) { assert.Zero(t, survivor.Metric("tuplesync_unconfirmed_writes")) })
	}
}

func TestAReplicaCutOffFromOpenFGAIsCovered(t *testing.T) {
	r := newRig(t)
	proxy := faults.NewHTTP(t, r.OpenFGA)
	cutOff := r.Start("--openfga-url", proxy.URL, "--ack-wait", "1s")
	proxy.Handle(func(c faults.Call) { <-c.Context().Done() })
	wait := r.Request(r.Messages(rig.Now(rig.Grant(anne)))...)
	cutOff.Counts("tuplesync_unconfirmed_writes", 1)
	r.Start("--ack-wait", "1s")
	wait()
	r.Apply(rig.Grant(bob))
	r.Holds(anne, bob)
}
