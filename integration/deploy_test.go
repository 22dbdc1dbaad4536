package integration

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	collector "go.opentelemetry.io/proto/otlp/collector/trace/v1"
	"google.golang.org/protobuf/proto"

	"github.com/tuplesync/tuplesync/client"
	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
	"github.com/tuplesync/tuplesync/internal/testkit/servers"
)

// startBinary runs the real binary with these variables and no others.
func startBinary(t *testing.T, env []string, args ...string) *servers.Process {
	worker, err := servers.Worker(binary(t, buildTuplesync), env, args...)
	require.NoError(t, err)
	t.Cleanup(worker.Kill)
	return worker
}

func TestAlertsFire(t *testing.T) {
	t.Parallel()
	needs(t, "promtool")
	out := runIn(t, "../deploy", nil, "promtool", "test", "rules", "alerts.test.yaml")
	assert.Contains(t, out, "SUCCESS")
}

func TestAlertsAndDashboardNameWhatExists(t *testing.T) {
	r := newRig(t)
	w := r.Start()
	r.Apply(rig.Grant(anne)) // A publisher's clock has no series before its first event.
	_, exported := w.Get("/metrics")
	alerts := readText("../deploy/helm/tuplesync/files/alerts.yaml")
	dashboard := readText("../deploy/dashboard.json")
	names := regexp.MustCompile(`tuplesync_\w+`).FindAllString(alerts+dashboard, -1)
	require.NotEmpty(t, names)
	for _, name := range names {
		assert.Regexp(t, `(?m)^`+name+`[ {]`, exported)
	}

	runbook := strings.ToLower(readText("../docs/runbook.md"))
	anchors := regexp.MustCompile(`runbook.md#(\S+)`).FindAllStringSubmatch(alerts, -1)
	assert.Len(t, anchors, strings.Count(alerts, "- alert:"))
	for _, anchor := range anchors {
		heading := strings.ReplaceAll(anchor[1], "-", " ")
		assert.Contains(t, runbook, "\n## "+heading+"\n")
	}
}

// collectSpans serves OTLP over HTTP. It stores each span under its trace's id and its name.
func collectSpans(t *testing.T, spans *sync.Map) (url string) {
	collect := func(_ http.ResponseWriter, request *http.Request) {
		var exported collector.ExportTraceServiceRequest
		assert.NoError(t, proto.Unmarshal(must(io.ReadAll(request.Body)), &exported))
		for _, scope := range exported.ResourceSpans[0].ScopeSpans {
			for _, span := range scope.Spans {
				spans.Store(fmt.Sprintf("%x %s", span.TraceId, span.Name), true)
			}
		}
	}
	backend := httptest.NewServer(http.HandlerFunc(collect))
	t.Cleanup(backend.Close)
	return backend.URL
}

func TestATraceRunsFromThePublisherToTheBust(t *testing.T) {
	r := newRig(t)
	var spans sync.Map
	env := []string{"OTEL_EXPORTER_OTLP_ENDPOINT=" + collectSpans(t, &spans)}
	worker := startBinary(t, env, append([]string{"run"}, r.Flags()...)...)

	const traceID = "0af7651916cd43dd8448eb211c80319c"
	event := rig.Now(rig.Grant(anne))
	event.TraceParent = "00-" + traceID + "-b7ad6b7169203331-01"
	r.Send(event)
	assert.Zero(t, worker.Stop())

	for _, name := range []string{"process event", "write OpenFGA", "publish cache-bust"} {
		_, found := spans.Load(traceID + " " + name)
		assert.True(t, found, name)
	}
	assert.Contains(t, r.Busts(time.Time{})[0].TraceParent, traceID)
}

// connectAsUser connects as one of the users of deploy/nats-permissions.conf.
func connectAsUser(t *testing.T, url, user string) (*nats.Conn, *client.Client) {
	conn, err := nats.Connect(url,
		nats.UserInfo(user, "test"),
		nats.CustomInboxPrefix("_INBOX."+user),
		nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {}),
	)
	require.NoError(t, err)
	t.Cleanup(conn.Close)
	return conn, must(client.New(conn, client.Options{Source: user}))
}

func assertMayNotPublish(t *testing.T, conn *nats.Conn, subject string) {
	t.Helper()
	event := body(rig.Now(rig.Grant(bob)))
	require.NoError(t, conn.Publish(subject, []byte(event)))
	require.NoError(t, conn.Flush())
	assert.ErrorContains(t, conn.LastError(), `Permissions Violation for Publish to "`+subject)
}

func TestTheDocumentedNATSPermissions(t *testing.T) {
	r := newRig(t)
	config := readText("../deploy/nats-permissions.conf")
	server := ownNATS(t, regexp.MustCompile(`\$\w+_PASSWORD`).ReplaceAllString(config, "test"))
	r.NATS = strings.Replace(server.URL, "//", "//worker:test@", 1)
	r.Start("--namespace", "tuplesync", "--read-token", "reader")
	ingestorConn, ingestor := connectAsUser(t, server.URL, "ingestor")
	bffConn, bff := connectAsUser(t, server.URL, "bff")

	cache := client.NewCache[string, bool](client.CacheOptions{})
	subscribe(t, bff, cache)
	question := client.Question{Subject: "user:anne", Types: []string{"agent"}}
	deny := func(context.Context) (bool, error) { return false, nil }
	r.Eventually(func(t *assert.CollectT) {
		must(cache.Get(context.Background(), "k", question, deny))
		assert.Equal(t, 1, cache.Len())
	})
	created := ingestor.Event(events.DatasourceCreated{DatasourceID: "x"})
	must(ingestor.PublishAndWait(t.Context(), created))
	must(bff.PublishAndWait(t.Context(), bff.Event(rig.Grant(anne))))
	r.Eventually(func(t *assert.CollectT) { assert.Zero(t, cache.Len()) })

	assertMayNotPublish(t, ingestorConn, "tuplesync.events.grant-changed")
	assertMayNotPublish(t, bffConn, "tuplesync.events.tuple-adopted")
	assertMayNotPublish(t, bffConn, "tuplesync.cache-bust")
	assertMayNotPublish(t, bffConn, "$KV.TUPLESYNC_LEDGER.header")
	assertMayNotPublish(t, bffConn, "$JS.API.STREAM.PURGE.TUPLESYNC_EVENTS")
	r.Exits(0, "replay", "--namespace", "tuplesync")
	r.Holds(anne, link("x"))
}

func TestShellCompletion(t *testing.T) {
	t.Parallel()
	env := []string{"COMP_LINE=tuplesync dlq re"}
	assert.Equal(t, "redrive\n", runIn(t, ".", env, binary(t, buildTuplesync)))
}
