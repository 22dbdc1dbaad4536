package integration

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/client"
	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/app/modelfile"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
	"github.com/tuplesync/tuplesync/internal/testkit/servers"
)

func TestJetStreamBehindALeafNode(t *testing.T) {
	t.Parallel()
	address := servers.FreeAddress()
	hub := ownNATS(t, fmt.Sprintf("jetstream {domain: hub}\nleafnodes {listen: %q}", address))
	// The leaf has a JetStream of its own, which answers whatever does not name the domain.
	const leafConfig = "jetstream {domain: leaf}\nleafnodes {remotes: [{url: %q}]}"
	leaf := ownNATS(t, fmt.Sprintf(leafConfig, "nats://"+address))
	// The rig looks on at the hub, and all that is tested connects to the leaf.
	r := rig.New(t, hub.URL, sharedOpenFGA, modelfile.Sample)
	r.NATS = leaf.URL
	inHub := []string{"--nats-jetstream-domain", "hub"}
	run := func(command string, args ...string) string {
		return r.Exits(0, command, slices.Concat(inHub, args)...).Out
	}
	since := time.Now()
	w := startAPI(t, r, inHub...)

	conn := rig.Bare(t, leaf.URL, sharedOpenFGA).Broker
	options := client.Options{Source: "test", Namespace: r.Broker.Namespace, JetStreamDomain: "hub"}
	c := must(client.New(conn.Conn, options))
	cache := client.NewCache[string, bool](client.CacheOptions{})
	subscribe(t, c, cache)
	r.Eventually(func(t *assert.CollectT) {
		question := client.Question{Subject: "user:anne", Types: []string{"agent"}}
		deny := func(context.Context) (bool, error) { return false, nil }
		must(cache.Get(context.Background(), "k", question, deny))
		assert.Equal(t, 1, cache.Len())
	})
	must(c.PublishAndWait(t.Context(), c.Event(rig.Grant(anne))))
	r.Eventually(func(t *assert.CollectT) { assert.Zero(t, cache.Len()) })

	grant := body(rig.Now(rig.Grant(bob)))
	w.expect(http.StatusAccepted, "ui", "/v1/events", grant)
	w.expect(http.StatusAccepted, "ui", "/v1/events", grant)
	assert.Len(t, r.Stream(r.Broker.EventStream()), 2)
	run("publish --strict", writeFile(t, "event.json", oneEvent))
	r.Reaches(anne, bob, link("wiki"))
	r.Drained()
	r.Announced(since)
	r.Eventually(func(t *assert.CollectT) {
		assert.Zero(t, w.Metric("tuplesync_unconfirmed_writes"))
	})
	scope, _ := w.expect(http.StatusOK, "reader", "/v1/scope?subject=user:bob&type=agent", "")
	assert.Contains(t, scope, `"a"`)

	// In base64 this rejected removal is past max_payload, and would break the leaf's link.
	large := r.Messages(rig.Now(rig.Revoke("user:x can_read agent:a")))[0]
	large.Data = append(large.Data, strings.Repeat(" ", 900<<10)...)
	require.Equal(t, events.Rejected, r.Request(large)()[0].Outcome)
	for range 2 {
		report, _ := w.expect(http.StatusOK, "reader", "/v1/status", "")
		assert.Contains(t, report, "rejected_removal")
	}
	assert.Contains(t, run("dlq list"), "can_read")
	run("dlq drop", "--all")
	assert.Empty(t, r.DeadLetters())
	assert.Contains(t, run("status", "--output", "json"), `"ready": true`)
	w.Stop()
	must(r.Broker.Store(t.Context(), large))
	assert.NotContains(t, run("status", "--output", "json"), `"oldest_pending_seconds": 0,`)

	loseLedger(r)
	r.Delete(anne)
	r.Write("user:old reader knowledge_base:old")
	run("replay --apply")
	run("backfill links --apply")
	assert.Contains(t, r.Tuples(), link("old"))
	run("backfill tuples --apply")
	run("repair --apply --rules caipe-mirror")
	assert.Contains(t, run("explain user:anne reader agent:a"), "test")
	assert.Subset(t, r.Tuples(), []string{anne, "user:old reader data_source:old"})

	assert.Zero(t, must(conn.JS.AccountInfo(t.Context())).Streams, "the leaf keeps nothing")
	assert.NotContains(t, leaf.Log.String(), "maximum payload")
	wrong := r.Exits(1, "status", "--nats-jetstream-domain", "elsewhere")
	assert.Contains(t, wrong.Err, `no JetStream in the domain "elsewhere"`)
}
