package integration

import (
	"context"
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/app/modelfile"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/testkit/faults"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
	"github.com/tuplesync/tuplesync/internal/testkit/servers"
)

const (
	anne = "user:anne reader agent:a"
	bob  = "user:bob reader agent:a"
)

func TestOutagesDelayEventsAndRejectNone(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		status      int
		code, cause string
	}{
		{401, "unauthenticated", "auth"},
		{403, "forbidden", "auth"},
		{404, "undefined_endpoint", "not_found"},
		{409, "Aborted", "conflict"},
		{429, "rate_limit_exceeded", "rate_limited"},
		{500, "internal_error", "server"},
		{504, "", "timeout"},
		{400, "cancelled", "server"},
		{400, "", "server"},
		{302, "", "server"},
	} {
		t.Run(fmt.Sprint(c.status, c.code), func(t *testing.T) {
			r := newRig(t)
			proxy := faults.NewHTTP(t, r.OpenFGA)
			w := r.Start("--openfga-url", proxy.URL, "--ack-wait", "1s")
			r.Apply(rig.Grant(anne))

			proxy.On("write", "", func(call faults.Call) {
				call.Answer(c.status, fmt.Sprintf(`{"code": %q, "message": "injected"}`, c.code))
			})
			wait := submit(r, rig.Revoke(anne))
			w.Counts(`tuplesync_retries_total{cause="`+c.cause+`"}`, 3)
			w.Becomes(http.StatusServiceUnavailable)
			r.Eventually(func(t *assert.CollectT) {
				assert.Contains(t, r.Run("", "status").Out, "failing to write OpenFGA")
			})
			r.Holds(anne)

			proxy.Heal()
			assert.Equal(t, events.Applied, wait()[0].Outcome)
			r.Holds()
			w.Becomes(http.StatusOK)
			assert.Empty(t, r.DeadLetters())
		})
	}
}

func TestRetryAfterIsHonoured(t *testing.T) {
	r := newRig(t)
	proxy := faults.NewHTTP(t, r.OpenFGA)
	r.Start("--openfga-url", proxy.URL)
	calls := make(chan time.Time, 10)
	proxy.On("write", "", func(c faults.Call) {
		calls <- time.Now()
		if len(calls) > 1 {
			c.Pass()
			return
		}
		c.Reply.Header().Set("Retry-After", "2")
		c.Answer(http.StatusTooManyRequests, "{}")
	})

	r.Apply(rig.Grant(anne))

	first := <-calls
	second := <-calls
	assert.GreaterOrEqual(t, second.Sub(first), 2*time.Second)
}

func TestOpenFGAIsKilledWithARevokeQueued(t *testing.T) {
	t.Parallel()
	server := ownOpenFGA(t, servers.OpenFGA{})
	r := rig.New(t, sharedNATS, server.URL, modelfile.Sample)
	w := r.Start("--ack-wait", "1s")
	r.Apply(rig.Grant(anne))

	server.Kill()
	wait := submit(r, rig.Revoke(anne), rig.Grant("user:a reader dashboard:x"))
	w.Counts("tuplesync_oldest_pending_event_seconds", 6)
	assert.Empty(t, r.DeadLetters(), "the model could not be asked")

	require.NoError(t, server.Start())
	assert.Equal(t, events.Applied, wait()[0].Outcome)
	r.Holds()
}

// holdWrite keeps back the first write that holds a text, until it is let go.
func holdWrite(
	t *testing.T, proxy *faults.HTTP, holding string,
) (held chan struct{}, letLand func()) {
	held = make(chan struct{})
	released, landed := make(chan struct{}), make(chan struct{})
	release := sync.OnceFunc(func() { close(released) })
	t.Cleanup(release)
	var taken atomic.Bool
	proxy.On("write", holding, func(c faults.Call) {
		if !taken.Swap(true) {
			close(held)
			<-released
			defer close(landed)
		}
		c.Pass()
	})
	return held, func() {
		release()
		<-landed
	}
}

func TestSIGTERMDrainsOrGivesUpOnAHungCall(t *testing.T) {
	r := newRig(t)
	proxy := faults.NewHTTP(t, r.OpenFGA)
	w := r.Start("--openfga-url", proxy.URL, "--drain-timeout", "1h")
	held, letLand := holdWrite(t, proxy, "anne")
	wait := submit(r, rig.Grant(anne))
	<-held

	exited := make(chan int)
	go func() { exited <- w.Stop() }()
	w.Becomes(http.StatusServiceUnavailable)
	letLand()
	assert.Zero(t, <-exited)
	wait()
	r.Drained()

	w = r.Start("--openfga-url", proxy.URL, "--drain-timeout", "1h")
	held, _ = holdWrite(t, proxy, "bob")
	r.Post(rig.Now(rig.Grant(bob)))
	<-held
	assert.Zero(t, w.Stop())
	r.Holds(anne)
	r.Start()
	r.Reaches(anne, bob)
}

func TestSlowWritesKeepTheirMessagesAlive(t *testing.T) {
	r := newRig(t)
	proxy := faults.NewHTTP(t, r.OpenFGA)
	flags := []string{"--openfga-url", proxy.URL, "--ack-wait", "1s", "--write-concurrency", "1"}
	r.Start(flags...)
	r.Start(flags...)
	proxy.On("write", "", func(c faults.Call) {
		time.Sleep(900 * time.Millisecond)
		c.Pass()
	})
	var batch []events.Event
	for first := 0; first < 400; first += 20 {
		members := numbered("user:u%d", first, 20)
		batch = append(batch, rig.Now(rig.Roles("a", events.RoleMember, members...)))
	}

	r.Send(batch...)

	r.Holds(numbered("user:u%d member team:a", 0, 400)...)
	info, err := r.Broker.ConsumerInfo(t.Context())
	require.NoError(t, err)
	assert.Less(t, info.Delivered.Consumer, uint64(2*len(batch)))
}

func TestNATSRestarts(t *testing.T) {
	t.Parallel()
	server := ownNATS(t, "")
	r := rig.New(t, server.URL, sharedOpenFGA, modelfile.Sample)
	w := r.Start()
	r.Apply(rig.Grant(anne), rig.Grant(bob))

	server.Kill()
	w.Becomes(http.StatusServiceUnavailable)
	w.Counts(`tuplesync_retries_total{cause="nats"}`, 15)

	require.NoError(t, server.Start())
	r.Apply(rig.Revoke(anne))
	r.Holds(bob)
	w.Becomes(http.StatusOK)
	assert.NotContains(t, w.Log.String(), "setting up again")
}

func TestWorkResumesAfterJetStreamLosesSomething(t *testing.T) {
	t.Parallel()
	damages := map[string]func(context.Context, *broker.Broker) error{
		"the consumer": func(ctx context.Context, b *broker.Broker) error {
			return b.JS.DeleteConsumer(ctx, b.EventStream(), b.Durable())
		},
		"the stream": func(ctx context.Context, b *broker.Broker) error {
			return b.JS.DeleteStream(ctx, b.EventStream())
		},
		"the events": func(ctx context.Context, b *broker.Broker) error {
			return must(b.JS.Stream(ctx, b.EventStream())).Purge(ctx)
		},
		"the busts": func(ctx context.Context, b *broker.Broker) error {
			return b.JS.DeleteStream(ctx, b.BustStream())
		},
		"the bucket": func(ctx context.Context, b *broker.Broker) error {
			return b.JS.DeleteKeyValue(ctx, b.LedgerBucket())
		},
		"all the facts": func(ctx context.Context, b *broker.Broker) error {
			return must(b.JS.Stream(ctx, b.LedgerStream())).Purge(ctx)
		},
	}
	for name, damage := range damages {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			w := r.Start("--ack-wait", "2s")
			r.Start("--ack-wait", "2s")
			const carol = "user:carol reader agent:a"
			oldGrant := rig.At(time.Time{}, rig.Grant(carol))
			r.Send(oldGrant)
			r.Apply(rig.Grant(anne), rig.Grant(bob), rig.Revoke(carol))
			r.Drained()

			damaged := time.Now()
			require.NoError(t, damage(t.Context(), r.Broker))
			r.Send(oldGrant, rig.Now(rig.Revoke(anne)))

			r.Holds(bob)
			w.Becomes(http.StatusOK)
			r.Exits(0, "repair")
			page := must(r.Store.Changes(t.Context(), damaged, ""))
			for _, change := range page.Changes {
				assert.False(t, change.Present, "%s came back for a moment", change.Key)
			}
		})
	}
}

func TestALedgerLostWithItsHistorySaysSoAndDeletesNothing(t *testing.T) {
	r := newRig(t)
	w := r.Start()
	okta := rig.Roles("a", events.RoleMember, "user:anne")
	okta.Origin = "okta"
	r.Apply(okta, rig.Roles("a", events.RoleNone, "user:anne"))
	w.Stop()
	require.NoError(t, eventStream(r).Purge(t.Context(), jetstream.WithPurgeSequence(2)))
	loseLedger(r)

	w = r.Start("--drift", "enforce", "--drift-interval", "1s")
	w.Says("history is missing")
	w.Counts("tuplesync_history_gap", 1)
	w.Counts(`tuplesync_drift_tuples{kind="lingering"}`, 1)
	assert.Contains(t, r.Exits(0, "status").Out, "history       MISSING")
	assert.Contains(t, r.Exits(3, "replay --apply").Out, "history is missing")
	r.Holds("user:anne member team:a")

	w.Stop()
	r.Exits(0, "repair --apply --accept-gap")
	r.Holds()
}

func TestAChangeOfRulesDuringAGapSaysThatItIsUnfinished(t *testing.T) {
	r := newRig(t)
	w := r.Start()
	r.Apply(rig.Grant(anne), rig.Grant(bob))
	w.Stop()
	require.NoError(t, eventStream(r).Purge(t.Context(), jetstream.WithPurgeSequence(2)))
	loseLedger(r)
	r.Exits(0, "replay")

	assert.Contains(t, r.Exits(3, "repair --apply --rules caipe-mirror").Err, "--accept-gap")
	r.Exits(0, "repair --apply --accept-gap")
	assert.NotContains(t, r.Exits(0, "status").Out, "partly applied")
}

func TestEventsThatExpireUnreadRaiseAnAlarm(t *testing.T) {
	r := newRig(t)
	_, err := r.Broker.JS.CreateStream(t.Context(), jetstream.StreamConfig{
		Name:     r.Broker.EventStream(),
		Subjects: []string{r.Broker.EventSubject(">")},
		MaxAge:   5 * time.Second,
	})
	require.NoError(t, err)
	awaitExpiry := func() {
		r.Eventually(func(t *assert.CollectT) {
			info := must(r.Broker.StreamInfo(r.T.Context(), r.Broker.EventStream()))
			assert.Zero(t, info.State.Msgs)
		})
	}

	w := r.Start()
	r.Apply(rig.Grant(anne))
	w.Stop()
	awaitExpiry()
	r.Start().Stop()
	assert.NotContains(t, r.Exits(0, "status").Out, "MISSING", "what was read may expire")

	r.Post(rig.Now(rig.Revoke(anne)))
	awaitExpiry()
	w = r.Start()
	w.Says("events 2 to 2 expired or were purged unread")
	w.Counts("tuplesync_history_gap", 1)
	r.Apply(rig.Revoke(anne))
	r.Holds()
}

func TestAFullDiskStallsWithoutLoss(t *testing.T) {
	r := newRig(t)
	w := r.Start("--ack-wait", "1s")
	resize := func(maxBytes int64) {
		config := must(r.Broker.StreamInfo(t.Context(), r.Broker.LedgerStream())).Config
		config.MaxBytes = maxBytes
		must(r.Broker.JS.UpdateStream(t.Context(), config))
	}

	resize(20_000)
	wait := submit(r, rig.Roles("a", events.RoleMember, numbered("user:u%d", 0, 300)...))
	w.Becomes(http.StatusServiceUnavailable)
	w.Says("maximum bytes exceeded")
	r.Holds()

	resize(-1)
	assert.Equal(t, events.Applied, wait()[0].Outcome)
	r.Holds(numbered("user:u%d member team:a", 0, 300)...)
}

func TestAStuckReplicaTakesOnlySoMuchOfABacklog(t *testing.T) {
	r := newRig(t)
	proxy := faults.NewHTTP(t, r.OpenFGA)
	w := r.Start("--openfga-url", proxy.URL)
	proxy.On("write", "", answer500)
	backlog := make([]events.Event, 40_000)
	for i := range backlog {
		backlog[i] = rig.Now(rig.Grant(anne))
	}

	r.Post(backlog...)
	w.Counts("tuplesync_oldest_pending_event_seconds", 5)
	assert.LessOrEqual(t, must(r.Broker.ConsumerInfo(t.Context())).NumAckPending, 32_000)

	proxy.Heal()
	r.Drained()
	r.Holds(anne)
}

func TestIsNotReadyWhileEventsWaitUndelivered(t *testing.T) {
	r := newRig(t)
	w := r.Start()

	pauseDelivery(r)
	r.Post(rig.Now(rig.Grant(anne)))
	w.Becomes(http.StatusServiceUnavailable)

	must(r.Broker.JS.ResumeConsumer(t.Context(), r.Broker.EventStream(), r.Namespace))
	r.Reaches(anne)
	w.Becomes(http.StatusOK)
}
