package integration

import (
	"context"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/time/rate"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/publish"
	"github.com/tuplesync/tuplesync/internal/testkit/faults"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
	"github.com/tuplesync/tuplesync/internal/testkit/servers"
)

var timeInJSON = regexp.MustCompile(`"\d{4}-\d\d-\d\dT[\d:.]+Z"`)

// passInWinter shows times as MySQL does for a store that was created in summer: in whole seconds,
// and all but the store's own an hour early.
func passInWinter(c faults.Call) {
	status, _, body := c.Deliver()
	c.Answer(status, timeInJSON.ReplaceAllStringFunc(string(body), func(quoted string) string {
		at := must(time.Parse(time.RFC3339, strings.Trim(quoted, `"`)))
		if c.Is("read") || c.Is("changes") {
			at = at.Add(-time.Hour)
		}
		return `"` + at.Format(time.RFC3339) + `"`
	}))
}

func TestASweepWithoutTheZoneTakesOnlyWhatIsSurelyOlder(t *testing.T) {
	t.Parallel()
	for _, status := range []int{http.StatusTooManyRequests, http.StatusInternalServerError} {
		t.Run(fmt.Sprint(status), func(t *testing.T) {
			r := newRig(t)
			proxy := faults.NewHTTP(t, r.OpenFGA)
			proxy.Handle(passInWinter)
			r.Start("--openfga-url", proxy.URL)
			proxy.Handle(func(c faults.Call) {
				if c.Is("changes") {
					c.Answer(status, "{}")
					return
				}
				passInWinter(c)
			})
			r.Write(anne)
			deletion := rig.Now(events.ResourceDeleted{Resource: "agent:a"})
			nextSecond()
			r.Write(bob)

			wait := r.Request(r.Messages(deletion)...)
			r.Eventually(func(t *assert.CollectT) { assert.NotContains(t, r.Tuples(), anne) })
			proxy.Handle(passInWinter)

			warnings := wait()[0].Warnings.All()
			r.Holds(bob)
			require.Len(t, warnings, 1)
			assert.Equal(t, events.NewerKept, warnings[0].Code)
		})
	}
}

func TestARateLimitedReplicaKeepsAskingForAnAnnouncedModel(t *testing.T) {
	r := newRig(t)
	proxy := faults.NewHTTP(t, r.OpenFGA)
	limited := r.Start("--openfga-url", proxy.URL, "--model-interval", "1h")
	r.Start("--model-interval", "500ms")
	limitCalls(proxy, "1", "/authorization-models")
	r.WriteModel(withDashboards(t))
	limited.Says("a new model may be noticed late")

	proxy.Heal()
	limited.Says("following a new model")
}

func TestLateWritesAreUndoneThoughNoPassCanReadThemAll(t *testing.T) {
	r := newRig(t)
	limited := faults.NewHTTP(t, r.OpenFGA)
	proxy := faults.NewHTTP(t, limited.URL)
	r.Start("--openfga-url", proxy.URL, "--feed-interval", "30s")
	var late []faults.Call
	for _, grant := range numbered("user:late%d reader agent:a", 0, 4) {
		lost := make(chan faults.Call, 1)
		proxy.On("write", "user:late", func(c faults.Call) {
			proxy.Heal()
			lost <- c
			c.Answer(http.StatusGatewayTimeout, "{}")
		})
		r.Apply(rig.Grant(grant))
		r.Apply(rig.Revoke(grant))
		late = append(late, <-lost)
	}
	reads := rate.NewLimiter(2, 2)
	var refused atomic.Int64
	limited.On("read", "", func(c faults.Call) {
		if reads.Allow() {
			c.Pass()
			return
		}
		refused.Add(1)
		c.Answer(http.StatusTooManyRequests, "{}")
	})
	r.Eventually(func(t *assert.CollectT) { assert.Greater(t, refused.Load(), int64(1)) })

	for _, c := range late {
		status, _, _ := c.Deliver()
		require.Equal(t, http.StatusOK, status)
	}
	r.Reaches()
}

func TestAScanUnderADomainAsksForNoBodyBeyondItsSpan(t *testing.T) {
	t.Parallel()
	address := servers.FreeAddress()
	ownNATS(t, fmt.Sprintf("jetstream {domain: hub}\nleafnodes {listen: %q}", address))
	const leafConfig = "jetstream {domain: leaf}\nleafnodes {remotes: [{url: %q}]}"
	for replicas, url := range map[int]string{
		1: ownNATS(t, fmt.Sprintf(leafConfig, "nats://"+address)).URL,
		3: clusterOf(t, must(servers.NATSBinary()), "jetstream {domain: hub}"),
	} {
		r := rig.Bare(t, url, sharedOpenFGA)
		b := must(broker.New(r.Broker.Conn, "t", "hub"))
		r.Must(func(ctx context.Context) error {
			config := jetstream.StreamConfig{Name: "S", Subjects: []string{"s.*"}}
			config.Replicas = replicas
			_, err := b.JS.CreateStream(ctx, config)
			return err
		})
		must(b.Store(t.Context(), nats.NewMsg("s.wanted")))
		must(b.Store(t.Context(), nats.NewMsg("s.other")))

		visited := 0
		span := &broker.Span{Stream: "S", Subject: "s.wanted", Last: 2}
		require.NoError(t, b.Scan(t.Context(), span, func(page []broker.Message) error {
			visited += len(page)
			// In base64 this is past max_payload.
			_, err := b.Store(t.Context(), &nats.Msg{Subject: "s.wanted", Data: make([]byte, 9e5)})
			return err
		}))
		assert.Equal(t, 1, visited)

		span = &broker.Span{Stream: "S", Subject: "s.other", First: 3, Last: 3}
		require.NoError(t, b.Scan(t.Context(), span, nil), "no copy of the stream has any")
	}
}

func TestAPublisherThatMayNotReadTheStreamAsksOnce(t *testing.T) {
	t.Parallel()
	const users = `no_auth_user: all
authorization {users: [{user: all, password: a},
  {user: few, password: f, permissions: {publish: "*.events.*"}}]}`
	url := ownNATS(t, users).URL
	r := rig.Bare(t, url, sharedOpenFGA)
	require.NoError(t, r.Broker.EnsureStreams(t.Context(), broker.Topology{Replicas: 1}))
	quiet := nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {})
	conn := must(nats.Connect(url, nats.UserInfo("few", "f"), quiet))
	t.Cleanup(conn.Close)
	b := must(broker.New(conn, r.Broker.Namespace, ""))
	revoke := rig.Now(rig.Revoke(anne))

	require.NoError(t, publish.Events(t.Context(), b, revoke))
	require.NoError(t, publish.Events(t.Context(), b, revoke))
	require.ErrorContains(t, conn.LastError(), "MSG.GET")
	assert.NotContains(t, b.Wrap("store", nats.ErrTimeout).Error(), "MSG.GET")

	ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
	defer cancel()
	_, err := b.Peek(ctx, b.EventStream(), 1)
	assert.ErrorContains(t, err, "MSG.GET", "this one did fail for that permission")

	require.NoError(t, conn.Publish("elsewhere", nil))
	require.NoError(t, conn.Flush())
	require.NoError(t, publish.Events(t.Context(), b, revoke))
	assert.ErrorContains(t, conn.LastError(), "elsewhere")
}

func TestAnUntimedRevokeNeverPassesAGrantThatNATSRefuses(t *testing.T) {
	r := newRig(t)
	b := r.Broker
	require.NoError(t, b.EnsureStreams(t.Context(), broker.Topology{Replicas: 1}))
	send := func() error {
		batch := r.Messages(
			rig.At(time.Time{}, rig.Grant(anne)), rig.At(time.Time{}, rig.Revoke(anne)))
		batch[0].Data = append(batch[0].Data, strings.Repeat(" ", 4000)...)
		return publish.Send(t.Context(), b, batch)
	}
	editStream(r, b.EventStream(), func(c *jetstream.StreamConfig) { c.MaxBytes = 2000 })
	require.ErrorContains(t, send(), "maximum bytes")
	assert.Empty(t, r.Stream(b.EventStream()), "the revoke would keep its time on a second try")
}

func TestRejectionsInOneBatchShareOneLookForAModel(t *testing.T) {
	r := newRig(t)
	r.Start().Stop()
	proxy := faults.NewHTTP(t, r.OpenFGA)
	var looks atomic.Int64
	proxy.Handle(func(c faults.Call) {
		if c.Is("read") {
			c.Answer(http.StatusTooManyRequests, "{}")
			return
		}
		if c.Is("authorization-models") {
			looks.Add(1)
		}
		c.Pass()
	})
	// The first needs a read that is paused, so each is then judged by itself.
	batch := []events.Data{rig.Revoke("user:a reader dashboard:x")}
	for _, typo := range numbered("user:a reader dashboard:%d", 0, 100) {
		batch = append(batch, rig.Grant(typo))
	}
	r.Post(timedNow(batch...)...)

	r.Start("--openfga-url", proxy.URL, "--model-interval", "1h")
	r.Eventually(func(t *assert.CollectT) { assert.Len(t, r.DeadLetters(), 100) })
	assert.Less(t, looks.Load(), int64(50))
}
