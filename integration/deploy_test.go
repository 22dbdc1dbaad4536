package integration

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	monitoring "github.com/prometheus-operator/prometheus-operator/pkg/apis/monitoring/v1"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	collector "go.opentelemetry.io/proto/otlp/collector/trace/v1"
	"google.golang.org/protobuf/proto"
	apps "k8s.io/api/apps/v1"
	batch "k8s.io/api/batch/v1"
	core "k8s.io/api/core/v1"
	networking "k8s.io/api/networking/v1"
	policy "k8s.io/api/policy/v1"
	"sigs.k8s.io/yaml"

	"github.com/tuplesync/tuplesync/client"
	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
	"github.com/tuplesync/tuplesync/internal/testkit/servers"
)

const chart = "../deploy/helm/tuplesync"

func readText(path string) string { return string(must(os.ReadFile(path))) }

// startBinary runs the real binary with these variables and no others.
func startBinary(t *testing.T, env []string, args ...string) *servers.Process {
	path, address := binary(t, buildTuplesync), servers.FreeAddress()
	p := &servers.Process{URL: "http://" + address}
	p.Command = func() *exec.Cmd {
		command := servers.Command(path, args...)
		command.Env = append(env, "TUPLESYNC_LISTEN="+address)
		return command
	}
	p.Ready = func() bool {
		status, _, _ := rig.Do(http.MethodGet, p.URL+"/readyz", "")
		return status == http.StatusOK
	}
	require.NoError(t, p.Start())
	t.Cleanup(p.Kill)
	return p
}

func TestHelmChart(t *testing.T) {
	r := newRig(t)
	needs(t, "helm")
	values := writeFile(t, "values.yaml", fmt.Sprintf(`
config: {NATS_URL: %q, OPENFGA_HTTP: %q, OPENFGA_STORE_NAME: %s, TUPLESYNC_NAMESPACE: %[3]s, OPENFGA_MAX_TUPLES_PER_WRITE: 1000000, RAG_ADMIN_BYPASS_DISABLED: true}
rules: %q
existingSecret: tokens
extraVolumes: [{name: creds, secret: {secretName: creds}}]
extraVolumeMounts: [{name: creds, mountPath: /creds}]
networkPolicy: {enabled: true, from: [{podSelector: {}}], egress: [{ports: [{port: 4222}]}]}
serviceMonitor: {enabled: true, labels: {release: prometheus}}
prometheusRule: {enabled: true}
backfill: {enabled: true, apply: true}
`, r.NATS, r.OpenFGA, r.Namespace, readText(edited(t, "rules/caipe.yaml", "name: caipe", "name: ours"))))
	runIn(t, ".", nil, "helm", "lint", "--strict", chart)
	runIn(t, ".", nil, "helm", "lint", "--strict", chart, "--values", values)
	for _, wrong := range []string{"replicas=2", "config.TUPLESYNC_READ_TOKEN=s", "backfill.kind=all"} {
		assert.Error(t, servers.Command("helm", "template", chart, "--set", wrong).Run(), wrong)
	}

	var (
		deployment apps.Deployment
		job        batch.Job
		// Both ConfigMaps are decoded into this one, which unites their data.
		config core.ConfigMap
	)
	objects := map[string]any{
		"Deployment": &deployment, "Job": &job, "ConfigMap": &config, "Service": &core.Service{}, "PodDisruptionBudget": &policy.PodDisruptionBudget{},
		"NetworkPolicy": &networking.NetworkPolicy{}, "ServiceMonitor": &monitoring.ServiceMonitor{}, "PrometheusRule": &monitoring.PrometheusRule{},
	}
	documents := regexp.MustCompile(`(?m)^---\n`).Split(runIn(t, ".", nil, "helm", "template", "caipe", chart, "--values", values), -1)[1:]
	require.Len(t, documents, len(objects)+1)
	for _, document := range documents {
		require.NoError(t, yaml.UnmarshalStrict([]byte(document), objects[regexp.MustCompile(`(?m)^kind: (\w+)`).FindStringSubmatch(document)[1]]), document)
	}
	pod := deployment.Spec.Template.Spec
	assert.NotContains(t, config.Data, "CAIPE_ORG_KEY", "it would turn the admin bypass on under any rules")
	assert.EqualValues(t, 2, *deployment.Spec.Replicas)
	assert.Greater(t, float64(*pod.TerminationGracePeriodSeconds), must(time.ParseDuration(config.Data["TUPLESYNC_DRAIN_TIMEOUT"])).Seconds())
	assert.True(t, *pod.SecurityContext.RunAsNonRoot && !*pod.Containers[0].SecurityContext.AllowPrivilegeEscalation)
	assert.Equal(t, "tokens", pod.Containers[0].EnvFrom[1].SecretRef.Name)

	require.Equal(t, pod.Containers[0].VolumeMounts[0].MountPath+"/rules.yaml", config.Data["TUPLESYNC_RULES"])
	config.Data["TUPLESYNC_RULES"] = writeFile(t, "rules.yaml", config.Data["rules.yaml"])
	delete(config.Data, "rules.yaml")
	var env []string
	for name, value := range config.Data {
		env = append(env, name+"="+value)
	}
	r.Write("user:a reader knowledge_base:old")
	runIn(t, ".", env, binary(t, buildTuplesync), job.Spec.Template.Spec.Containers[0].Args...)
	worker := startBinary(t, env, pod.Containers[0].Args...)
	for _, probe := range []*core.Probe{pod.Containers[0].LivenessProbe, pod.Containers[0].ReadinessProbe} {
		status, _, _ := rig.Do(http.MethodGet, worker.URL+probe.HTTPGet.Path, "")
		assert.Equal(t, http.StatusOK, status)
	}
	r.Apply(rig.Grant(anne))
	r.Holds(anne, link("old"), "user:a reader knowledge_base:old")
	assert.Contains(t, r.Exits(0, "status").Out, "ours")
}

func TestAlertsFire(t *testing.T) {
	t.Parallel()
	needs(t, "promtool")
	assert.Contains(t, runIn(t, "../deploy", nil, "promtool", "test", "rules", "alerts.test.yaml"), "SUCCESS")
}

func TestAlertsAndDashboardNameWhatExists(t *testing.T) {
	r := newRig(t)
	w := r.Start()
	r.Apply(rig.Grant(anne)) // A publisher's clock has no series before its first event.
	_, exported := w.Get("/metrics")
	alerts := readText(chart + "/files/alerts.yaml")
	names := regexp.MustCompile(`tuplesync_\w+`).FindAllString(alerts+readText("../deploy/dashboard.json"), -1)
	require.NotEmpty(t, names)
	for _, name := range names {
		assert.Regexp(t, `(?m)^`+name+`[ {]`, exported)
	}
	links := regexp.MustCompile(`runbook.md#(\S+)`).FindAllStringSubmatch(alerts, -1)
	assert.Len(t, links, strings.Count(alerts, "- alert:"))
	for _, link := range links {
		assert.Contains(t, strings.ToLower(readText("../docs/runbook.md")), "\n## "+strings.ReplaceAll(link[1], "-", " ")+"\n")
	}
}

func TestATraceRunsFromThePublisherToTheBust(t *testing.T) {
	r := newRig(t)
	const traceID = "0af7651916cd43dd8448eb211c80319c"
	var spans sync.Map
	backend := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, request *http.Request) {
		var exported collector.ExportTraceServiceRequest
		assert.NoError(t, proto.Unmarshal(must(io.ReadAll(request.Body)), &exported))
		for _, scope := range exported.ResourceSpans[0].ScopeSpans {
			for _, span := range scope.Spans {
				spans.Store(fmt.Sprintf("%x %s", span.TraceId, span.Name), true)
			}
		}
	}))
	defer backend.Close()
	worker := startBinary(t, []string{"OTEL_EXPORTER_OTLP_ENDPOINT=" + backend.URL}, append([]string{"run"}, r.Flags()...)...)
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

func TestTheDocumentedNATSPermissions(t *testing.T) {
	r := newRig(t)
	server := ownNATS(t, regexp.MustCompile(`\$\w+_PASSWORD`).ReplaceAllString(readText("../deploy/nats-permissions.conf"), "test"))
	r.NATS = strings.Replace(server.URL, "//", "//worker:test@", 1)
	r.Start("--namespace", "tuplesync", "--read-token", "reader")
	as := func(user string) (*nats.Conn, *client.Client) {
		conn := must(nats.Connect(server.URL, nats.UserInfo(user, "test"), nats.CustomInboxPrefix("_INBOX."+user), nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {})))
		t.Cleanup(conn.Close)
		return conn, must(client.New(conn, client.Options{Source: user}))
	}
	ingestorConn, ingestor := as("ingestor")
	bffConn, bff := as("bff")
	cache := client.NewCache[string, bool](client.CacheOptions{})
	subscribe(t, bff, cache)
	r.Eventually(func(t *assert.CollectT) {
		must(cache.Get(context.Background(), "k", client.Question{Subject: "user:anne", Types: []string{"agent"}}, func(context.Context) (bool, error) { return false, nil }))
		assert.Equal(t, 1, cache.Len())
	})
	must(ingestor.PublishAndWait(t.Context(), ingestor.Event(events.DatasourceCreated{DatasourceID: "x"})))
	must(bff.PublishAndWait(t.Context(), bff.Event(rig.Grant(anne))))
	r.Eventually(func(t *assert.CollectT) { assert.Zero(t, cache.Len()) })

	for conn, subjects := range map[*nats.Conn][]string{
		ingestorConn: {"tuplesync.events.grant-changed"},
		bffConn:      {"tuplesync.events.tuple-adopted", "tuplesync.cache-bust", "$KV.TUPLESYNC_LEDGER.header", "$JS.API.STREAM.PURGE.TUPLESYNC_EVENTS"},
	} {
		for _, subject := range subjects {
			require.NoError(t, conn.Publish(subject, []byte(body(rig.Now(rig.Grant(bob))))))
			require.NoError(t, conn.Flush())
			assert.ErrorContains(t, conn.LastError(), `Permissions Violation for Publish to "`+subject)
		}
	}
	r.Exits(0, "replay", "--namespace", "tuplesync")
	r.Holds(anne, link("x"))
}

func TestShellCompletion(t *testing.T) {
	t.Parallel()
	assert.Equal(t, "redrive\n", runIn(t, ".", []string{"COMP_LINE=tuplesync dlq re"}, binary(t, buildTuplesync)))
}
