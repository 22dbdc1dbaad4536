package integration

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/time/rate"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/testkit/faults"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

func TestARefusedTokenIsReplaced(t *testing.T) {
	t.Parallel()
	// This issuer's token is the client's secret, so one rotation serves for both kinds of file.
	var issued atomic.Int64
	provider := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		issued.Add(1)
		_, secret, _ := r.BasicAuth()
		w.Header().Set("Content-Type", "application/json")
		_, _ = fmt.Fprintf(w, `{"access_token": %q, "expires_in": 3600}`, secret)
	}))
	t.Cleanup(provider.Close)
	for name, flags := range map[string][]string{
		"a key": {"--openfga-token-file"},
		"client credentials": {
			"--openfga-token-url", provider.URL,
			"--openfga-client-id", "worker",
			"--openfga-client-secret-file",
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			proxy := faults.NewHTTP(t, r.OpenFGA)
			accept := func(token string) {
				proxy.Handle(func(c faults.Call) {
					if sent := c.Header.Get("Authorization"); sent != "Bearer "+token {
						c.Answer(http.StatusUnauthorized, `{"message": "not `+sent+`"}`)
						return
					}
					c.Pass()
				})
			}
			file := writeFile(t, "secret", "s3cret-1")
			accept("s3cret-1")
			w := r.Start(append(flags, file, "--openfga-url", proxy.URL)...)
			r.Apply(rig.Grant(anne))

			accept("s3cret-3")
			require.NoError(t, os.WriteFile(file, []byte("s3cret-2"), 0o600))
			wait := submit(r, rig.Revoke(anne))
			w.Becomes(http.StatusServiceUnavailable)
			require.NoError(t, os.WriteFile(file, []byte("s3cret-3\n"), 0o600))

			assert.Equal(t, events.Applied, wait()[0].Outcome)
			r.Holds()
			assert.NotContains(t, w.Log.String(), "s3cret")
			assert.Less(t, issued.Load(), int64(10))
		})
	}
}

func TestThreeReplicasPollWithinAHostedStoresLimits(t *testing.T) {
	r := newRig(t)
	proxy := faults.NewHTTP(t, r.OpenFGA)
	var workers []*rig.Worker
	for range 3 {
		workers = append(workers, r.Start("--openfga-url", proxy.URL))
	}
	var modelReads, feedReads atomic.Int64
	began := time.Now()
	proxy.Handle(func(c faults.Call) {
		switch {
		case c.Is("authorization-models"):
			modelReads.Add(1)
		case c.Is("changes"):
			feedReads.Add(1)
		}
		c.Pass()
	})

	r.Eventually(func(t *assert.CollectT) { assert.Greater(t, modelReads.Load(), int64(2)) })

	// Auth0 FGA allows 30 a minute of the one, and 5 a second of the other.
	assert.Less(t, float64(modelReads.Load()-1), 30*time.Since(began).Minutes())
	assert.Less(t, float64(feedReads.Load()), 5*time.Since(began).Seconds())
	r.WriteModel(withDashboards(t))
	for _, w := range workers {
		w.Says("following a new model")
	}
}

// limitCalls answers 429 to the calls whose path holds one of some texts.
func limitCalls(proxy *faults.HTTP, seconds string, paths ...string) {
	proxy.Handle(func(c faults.Call) {
		for _, path := range paths {
			if strings.Contains(c.URL.Path+"?", path) {
				c.Reply.Header().Set("Retry-After", seconds)
				c.Answer(http.StatusTooManyRequests, `{"code": "rate_limit_exceeded"}`)
				return
			}
		}
		c.Pass()
	})
}

func TestPausedPollsHoldNoEvent(t *testing.T) {
	r := newRig(t)
	proxy := faults.NewHTTP(t, r.OpenFGA)
	w := r.Start("--openfga-url", proxy.URL)
	r.Write("user:gone reader agent:a")
	limitCalls(proxy, "600", "/authorization-models?", "/changes", r.Store.ID+"?")

	typo := rig.Grant("user:a reader dashboard:x")
	receipts := submit(r, rig.Grant(anne), typo, rig.Revoke(bob))()
	assert.Equal(t, events.Rejected, receipts[1].Outcome)
	r.Apply(events.ResourceDeleted{Resource: "user:gone"})
	r.Holds(anne)

	r.WriteModel(withDashboards(t))
	r.Apply(rig.Grant("user:b reader dashboard:x"), rig.Revoke(anne))
	r.Holds("user:b reader dashboard:x")
	w.Says("TUPLESYNC_FEED_INTERVAL")
	assert.NotContains(t, w.Log.String(), `"step":"follow the model"`, "it would be unready")
}

func TestOnlyWhatNeedsAModelThatCannotBeReadWaitsForIt(t *testing.T) {
	r := newRig(t)
	proxy := faults.NewHTTP(t, r.OpenFGA)
	w := r.Start("--openfga-url", proxy.URL)
	r.Apply(rig.Grant(anne))
	limitCalls(proxy, "1", "/authorization-models")
	r.WriteModel(withDashboards(t))
	const granted, onNewType = "user:a reader dashboard:x", "user:gone reader dashboard:x"
	r.Write("user:gone reader agent:a", onNewType)

	wait := submit(r, rig.Grant(granted), events.ResourceDeleted{Resource: "user:gone"})
	r.Apply(rig.Revoke(anne), rig.Grant(bob))
	r.Reaches(bob, onNewType)
	w.Says("a new model may be noticed late")
	status, text := w.Get("/readyz")
	assert.Equal(t, http.StatusOK, status, text)

	proxy.Heal()
	for _, receipt := range wait() {
		assert.Equal(t, events.Applied, receipt.Outcome, receipt.Error)
	}
	r.Holds(bob, granted)
}

func TestWorkThatTakesManyReadsGetsDoneUnderARateLimit(t *testing.T) {
	r := newRig(t)
	limited := faults.NewHTTP(t, r.OpenFGA)
	reads := rate.NewLimiter(25, 25)
	limited.On("read", "", func(c faults.Call) {
		if reads.Allow() {
			c.Pass()
			return
		}
		c.Reply.Header().Set("X-RateLimit-Reset", "1")
		c.Answer(http.StatusTooManyRequests, "{}")
	})
	proxy := faults.NewHTTP(t, limited.URL)
	w := r.Start("--openfga-url", proxy.URL)

	// The drift watch reads each direct change back.
	direct := numbered("user:d%d reader agent:a", 0, 60)
	r.Write(direct...)
	w.Counts(`tuplesync_direct_changes_total{kind="foreign"}`, 60)

	// So does the re-check, for a write that got no answer and lands after it was revoked.
	lost := make(chan faults.Call, 1)
	proxy.On("write", "user:late", func(c faults.Call) {
		proxy.Heal()
		lost <- c
		c.Answer(http.StatusGatewayTimeout, "{}")
	})
	members := numbered("user:late%d", 0, 45)
	r.Apply(rig.Roles("a", events.RoleAdmin, members...))
	r.Apply(rig.Roles("a", events.RoleNone, members...))
	status, _, _ := (<-lost).Deliver()
	require.Equal(t, http.StatusOK, status)
	w.Counts("tuplesync_late_writes_undone_total", 1)
	r.Reaches(direct...)
}
