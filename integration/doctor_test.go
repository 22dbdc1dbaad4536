package integration

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/app/modelfile"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/query/doctor"
	"github.com/tuplesync/tuplesync/internal/testkit/faults"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
	"github.com/tuplesync/tuplesync/internal/testkit/servers"
)

// finds runs doctor until it has exactly these findings, in order. Each is a pattern for
// "severity code: cause: remedy". It polls, since on a busy machine an answer may come too late.
func finds(r *rig.Rig, flags []string, want ...string) (report doctor.Report) {
	r.T.Helper()
	wantCode := 0
	if len(want) > 0 && strings.HasPrefix(want[0], "error") {
		wantCode = 1
	}
	r.Eventually(func(t *assert.CollectT) {
		result := r.Run("", "doctor --output json", flags...)
		report = doctor.Report{}
		require.NoError(t, json.Unmarshal([]byte(result.Out), &report), result.Err)
		require.Len(t, report.Findings, len(want))
		for i, f := range report.Findings {
			assert.Regexp(t, want[i],
				fmt.Sprintf("%s %s: %s: %s", f.Severity, f.Code, f.Cause, f.Remedy))
			assert.NotEmpty(t, f.Remedy)
		}
		assert.Equal(t, wantCode, result.Code)
		assert.Equal(t, wantCode == 0, report.OK)
		assert.NotContains(t, result.Out+result.Err, "s3cret")
	})
	return report
}

func passed(report doctor.Report) (codes []string) {
	for _, pass := range report.Passed {
		codes = append(codes, string(pass.Code))
	}
	return codes
}

// allStored describes the streams and durable consumers of a NATS, and a store's change feed.
func allStored(r *rig.Rig) (all []any) {
	ctx := r.T.Context()
	streams := r.Broker.JS.ListStreams(ctx)
	for info := range streams.Info() {
		all = append(all, info.Config, info.State.LastSeq, info.State.Msgs)
		for consumer := range must(r.Broker.JS.Stream(ctx, info.Config.Name)).
			ListConsumers(ctx).Info() {
			if consumer.Config.Durable != "" {
				all = append(all, consumer.Config, consumer.Delivered.Consumer)
			}
		}
	}
	require.NoError(r.T, streams.Err())
	return append(all, must(r.Store.Changes(ctx, time.Unix(1, 0), "")).Changes)
}

func TestDoctorFindsNothingInAHealthyInstallationAndChangesNothing(t *testing.T) {
	t.Parallel()
	r := rigOnOwnNATS(t, "")
	empty := allStored(r)
	assert.Subset(t, passed(finds(r, nil)), []string{
		"nats-version", "nats-permissions", "nats-limits", "nats-clock", "stream-creation",
		"openfga-version", "openfga-permissions", "openfga-clock", "model-rules", "store-mirrored",
	})
	assert.Equal(t, empty, allStored(r))

	w := r.Start()
	// Both ends of the link have this grant, but events gave it, so it is no copy.
	r.Apply(rig.Grant(eveOnBase), rig.Grant(eveOnSource))
	assert.Subset(t, passed(finds(r, nil)), []string{
		"stream-settings", "stream-replicas", "stream-retention", "consumer-settings",
		"ledger-format", "ledger-store", "ledger-gap", "ledger-rules", "replica-versions",
	})
	w.Stop()
	require.NoError(t, r.Broker.Conn.Flush())
	before := allStored(r)
	finds(r, nil, "warning replica-health: no replica answers")
	assert.Equal(t, before, allStored(r))
}

func TestDoctorGoesOnWhenAServerFails(t *testing.T) {
	r := newRig(t)
	r.Write(eveOnBase, eveOnSource)
	const mirrored = "warning store-mirrored: .*" + eveOnSource + ".*backfill links"
	finds(r, nil, mirrored)

	down := must(servers.NewLink(""))
	t.Cleanup(down.Close)
	down.Cut()
	report := finds(r, []string{"--nats-url", "nats://u:s3cret@" + down.Address},
		"error nats-connection: .*NATS_URL", mirrored, "unchecked jetstream")
	assert.Contains(t, passed(report), "model-rules")

	report = finds(r, []string{"--openfga-url", "http://u:s3cret@" + down.Address},
		"error openfga-store: .*OPENFGA_HTTP", "unchecked openfga-store")
	assert.Contains(t, passed(report), "nats-limits")

	finds(r, []string{"--nats-jetstream-domain", "nowhere"},
		"error jetstream: .*NATS_JETSTREAM_DOMAIN", mirrored, "unchecked jetstream")

	bare := rig.Bare(t, sharedNATS, sharedOpenFGA)
	finds(bare, nil, "error openfga-store: .*does not exist: create it", "unchecked")
	bare.CreateStore()
	finds(bare, nil, "error model-rules: .*write one", "unchecked", "unchecked")
}

func TestDoctorTriesEachCallToOpenFGA(t *testing.T) {
	r := newRig(t)
	proxy := faults.NewHTTP(t, r.OpenFGA)
	flags := []string{"--openfga-url", proxy.URL, "--openfga-token", "s3cret"}
	for path, want := range map[string][]string{
		"write":                 {"error openfga-permissions: Write", "unchecked openfga-version"},
		"check":                 {"error openfga-permissions: Check"},
		"streamed-list-objects": {"warning openfga-permissions: StreamedListObjects"},
		r.Store.ID:              {"error openfga-permissions: GetStore"},
		"read":                  {"error .*: Read fails", "unchecked store-mirrored"},
		"changes":               {"error .*: ReadChanges", "unchecked openfga-clock", "unchecked"},
		"authorization-models": {
			"error .*: ReadAuthorizationModels", "unchecked", "unchecked", "unchecked model-rules",
		},
	} {
		proxy.On(path, "", func(c faults.Call) {
			c.Answer(http.StatusForbidden, `{"message": "not with s3cret"}`)
		})
		finds(r, flags, want...)
	}

	// Before v1.10.0 the options are unknown, and are dropped. This server's clock is fast, too.
	proxy.Handle(func(c faults.Call) {
		c.Text = strings.ReplaceAll(c.Text, `,"on_missing":"ignore"`, "")
		status, _, body := c.Deliver()
		c.Reply.Header().Set("Date", time.Now().Add(time.Hour).UTC().Format(http.TimeFormat))
		c.Answer(status, string(body))
	})
	finds(r, flags, "error openfga-version: .*v1.10.0", "warning openfga-clock: .*ahead.*NTP")
}

func TestDoctorFindsWhatKeepsTheStreamsFromBeingMade(t *testing.T) {
	t.Parallel()
	r := rigOnOwnNATS(t, accountWith("max_bytes_required: true")+"max_subscriptions: 5")
	must(r.Broker.JS.CreateStream(t.Context(), jetstream.StreamConfig{
		Name: "APP", Subjects: []string{r.Broker.EventSubject("*")}, MaxBytes: 1 << 20,
	}))
	misfit := edited(t, "rules/caipe.yaml", "service_account owner", "service_account editor")
	finds(r, []string{"--stream-replicas", "3", "--retention", "24h", "--rules", misfit},
		"error nats-limits: .*only 5 subscriptions.*max_subscriptions",
		"error nats-limits: .*TUPLESYNC_STREAM_MAX_BYTES",
		"error stream-creation: .*not a cluster",
		"error stream-creation: the stream APP takes",
		"error model-rules: .*no relation editor",
		"warning stream-retention: .*24h")
	assert.Contains(t, r.Exits(2, "doctor", "--retention", "1s").Err, "TUPLESYNC_RETENTION")
}

func TestDoctorFindsWhatBrokeInAnInstallation(t *testing.T) {
	r := newRig(t)
	w := r.Start()
	r.Apply(rig.Grant(anne))
	w.Stop()
	r.Post(rig.Now(rig.Revoke(anne)))
	require.NoError(t, eventStream(r).Purge(t.Context()))
	r.Post(rig.Now(rig.Grant(bob)))
	editStream(r, r.Broker.EventStream(), func(c *jetstream.StreamConfig) { c.MaxMsgs = 1 })
	editStream(r, r.Broker.LedgerStream(), func(c *jetstream.StreamConfig) { c.MaxAge = time.Hour })
	// This stands for a replica of the release, with a name that would clear a terminal.
	must(r.Broker.Conn.Subscribe(r.Broker.StatusSubject(), func(m *nats.Msg) {
		_ = m.Respond([]byte(`{"host": "old\u001b[2J", "version": "dev", "ready": true}`))
	}))
	const released = "warning replica-versions: .*upgrade every replica"
	broken := []string{
		"error stream-settings: .*holds 1 of its 1 messages", "error stream-settings: .*TTL",
	}

	misfit := edited(t, "rules/caipe.yaml", "service_account owner", "service_account editor")
	finds(r, []string{"--rules", misfit}, append(broken,
		"error ledger-gap: .*purged unread",
		"warning stream-retention", "warning ledger-rules: .*repair --rules", released)...)
	r.Eventually(func(t *assert.CollectT) {
		assert.Contains(t, r.Run("", "doctor").Out, `old\x1b[2J`)
	})

	r.Store = r.CreateStore()
	r.WriteModel(modelfile.Sample)
	finds(r, []string{"--store-id", r.Store.ID}, append(broken,
		"error ledger-store: .*--new-store", "error ledger-gap", "warning", released)...)

	bucket := must(r.Broker.JS.KeyValue(t.Context(), r.Broker.LedgerBucket()))
	must(bucket.PutString(t.Context(), "header", `{"format": 99}`))
	finds(r, []string{"--store-id", r.Store.ID}, append(broken,
		"error ledger-format: .*format 99.*upgrade it", released)...)
}

func TestDoctorLearnsThePermissionsAndSendsNothing(t *testing.T) {
	t.Parallel()
	const more = `users: [
		{user: all, password: s3cret}
		{user: told, password: s3cret, permissions: {publish: {deny: [%[1]s]}}}
		{user: untold, password: s3cret, permissions: {publish: {deny: [%[1]s, "$SYS.>"]}}}
		{user: deaf, password: s3cret, permissions: {subscribe: {deny: ">"}}}`
	const denied = `"*.cache-bust", "$JS.ACK.>", "$JS.API.STREAM.PURGE.*"`
	config := regexp.MustCompile(`\$\w+_PASSWORD`).
		ReplaceAllString(readText("../deploy/nats-permissions.conf"), "s3cret")
	server := ownNATS(t, strings.Replace(config, "users: [", fmt.Sprintf(more, denied), 1))
	url := func(user string) string {
		return strings.Replace(server.URL, "//", "//"+user+":s3cret@", 1)
	}
	as := func(user string) []string {
		return []string{"--nats-url", url(user), "--namespace", "tuplesync"}
	}
	r := rig.New(t, url("all"), sharedOpenFGA, modelfile.Sample)
	r.Broker.Namespace = "tuplesync"
	finds(r, as("worker"))

	topology := broker.Topology{Replicas: 1, BustRetention: time.Hour}
	require.NoError(t, r.Broker.EnsureStreams(t.Context(), topology))
	before := allStored(r)
	heard := must(r.Broker.Conn.SubscribeSync(">"))
	want := []string{
		`error nats-permissions: .*publish to \$JS.ACK.*acknowledge events`,
		"error nats-permissions: .*publish to tuplesync.cache-bust",
		"warning nats-permissions: .*compact the ledger",
	}
	finds(r, as("told"), want...)
	finds(r, as("untold"), append(want, "info nats-permissions: .*each was tried")...)

	require.NoError(t, r.Broker.Conn.Flush())
	count, _, err := heard.Pending()
	require.NoError(t, err)
	require.NotZero(t, count, "it hears the look-ups")
	for range count {
		m := must(heard.NextMsg(rig.Patience))
		assert.NotContains(t, string(m.Data), "tries a permission", m.Subject)
		assert.NotRegexp(t, `^(\$KV|tuplesync\.(events|cache|dead|journal))`, m.Subject)
	}
	assert.Equal(t, before, allStored(r))

	assert.Contains(t, r.Exits(1, "doctor", as("deaf")...).Out, "may not subscribe to _INBOX")
	assert.Contains(t, r.Exits(1, "doctor", as("nobody")...).Out, "refuses the connection")
}

func TestAWorkerNeedsNoSubjectThatDoctorLeavesOut(t *testing.T) {
	r := newRig(t)
	allowed := map[bool][]string{}
	for _, need := range r.Broker.Needs() {
		allowed[need.Subscribe] = append(allowed[need.Subscribe], need.Subject)
	}
	quoted := func(subjects []string) string { return `["` + strings.Join(subjects, `", "`) + `"]` }
	const config = `authorization {users: [{user: all, password: p}
		{user: least, password: p, permissions: {publish: %s, subscribe: %s}}]}`
	server := ownNATS(t, fmt.Sprintf(config,
		quoted(allowed[false]), quoted(allowed[true])))
	r.NATS = strings.Replace(server.URL, "//", "//least:p@", 1)
	all := strings.Replace(server.URL, "//", "//all:p@", 1)
	r.Broker = must(broker.Connect(broker.Settings{URL: all, Namespace: r.Namespace}))
	t.Cleanup(r.Broker.Close)

	w := r.Start("--read-token", "reader")
	r.Apply(rig.Grant(anne), rig.Revoke(anne))
	r.Send(rig.Now(rig.Grant(forbiddenTuple)))
	finds(r, nil, "unchecked nats-limits: .*INFO", "info nats-permissions")
	w.Stop()
	loseLedger(r)
	rebuilder := r.Start()
	r.Exits(0, "dlq drop --all")
	assert.NotContains(t, w.Log.String()+rebuilder.Log.String(), "Violation")
}

func TestDoctorOnACluster(t *testing.T) {
	t.Parallel()
	cluster := cuttableCluster(t, "")
	r := rig.New(t, cluster.Nodes[0].URL, sharedOpenFGA, modelfile.Sample)
	finds(r, nil, "warning stream-replicas: the cluster will have only one copy")
	three := []string{"--stream-replicas", "3"}
	finds(r, three)

	topology := broker.Topology{Replicas: 3, BustRetention: time.Hour}
	r.Must(func(ctx context.Context) error { return r.Broker.EnsureStreams(ctx, topology) })
	assert.Contains(t, passed(finds(r, three)), "stream-replicas")
	if os.Getenv("TUPLESYNC_TEST_SLOW") == "" {
		return
	}
	cluster.Nodes[2].Kill()
	const lags = "warning stream-replicas: .*n2 does not answer"
	finds(r, three, lags, lags, lags, lags)
}

func TestDoctorBehindALeafNode(t *testing.T) {
	t.Parallel()
	address := servers.FreeAddress()
	hub := ownNATS(t, fmt.Sprintf("jetstream {domain: hub}\nleafnodes {listen: %q}", address))
	const leafConfig = "jetstream {domain: leaf}\nleafnodes {remotes: [{url: %q}]}"
	r := rig.New(t, hub.URL, sharedOpenFGA, modelfile.Sample)
	r.NATS = ownNATS(t, fmt.Sprintf(leafConfig, "nats://"+address)).URL
	inHub := []string{"--nats-jetstream-domain", "hub"}
	finds(r, inHub)
	r.Start(inHub...)
	assert.Contains(t, passed(finds(r, inHub)), "ledger-store")
	finds(r, []string{"--stream-replicas", "3"}, "error stream-creation: .*not a cluster")
}

func TestDoctorOnMySQL(t *testing.T) {
	if os.Getenv("TUPLESYNC_TEST_SLOW") == "" {
		t.Skip("it starts a database: set TUPLESYNC_TEST_SLOW=1, as `make test-all` does")
	}
	t.Parallel()
	r := rigOnOwnOpenFGA(t, ownMariaDB(t, 0).Under(servers.OpenFGA{}, "openfga", ""))
	const zone = "warning store-zone: .*5h45m0s ahead of UTC.*time_zone="
	finds(r, nil, zone, "unchecked store-case", "info store-grain")
	r.Write(anne)
	assert.Contains(t, passed(finds(r, nil, zone, "info store-grain")), "store-case")
}

func TestDoctorKnowsAReleasedReplica(t *testing.T) {
	released, present := bothVersions(t)
	released.start()
	finds(present.Rig, nil, "warning replica-versions: .*older.*upgrade every replica")
	present.start()
	finds(present.Rig, nil, "warning replica-versions: .*mixed.*upgrade every replica")
}
