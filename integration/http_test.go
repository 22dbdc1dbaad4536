package integration

import (
	"bufio"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.yaml.in/yaml/v3"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/app/httpapi"
	"github.com/tuplesync/tuplesync/internal/base/secrets"
	"github.com/tuplesync/tuplesync/internal/testkit/faults"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
	"github.com/tuplesync/tuplesync/schemas"
)

var tokenFlags = []string{"--publish-token", "ui\ningestor datasource-*", "--read-token", "reader"}

func openAPI(t *testing.T) (document map[string]any) {
	require.NoError(t, yaml.Unmarshal(must(schemas.Files.ReadFile("openapi.yaml")), &document))
	return document
}

// api is a worker's routes. Every reply that it gets is held against the OpenAPI document.
type api struct {
	*rig.Worker
	t *testing.T
}

func startAPI(t *testing.T, r *rig.Rig, flags ...string) api {
	return api{r.Start(slices.Concat(tokenFlags, flags)...), t}
}

func (a api) expect(status int, token, target, body string, header ...string) (string, http.Header) {
	t, method := a.t, http.MethodGet
	t.Helper()
	if body != "" {
		method = http.MethodPost
	}
	got, text, replyHeader := rig.Do(method, a.URL+target, body, append(header, "Authorization", "Bearer "+token)...)
	require.Equal(t, status, got, text)

	document, path := openAPI(t), must(url.Parse(target)).Path
	at := func(pointer []string) (node map[string]any) {
		node = document
		for _, key := range pointer {
			require.Contains(t, node, key, "the document lacks %v", pointer)
			node = node[key].(map[string]any)
		}
		return node
	}
	pointer := []string{"paths", path, strings.ToLower(method), "responses", strconv.Itoa(status)}
	if ref, ok := at(pointer)["$ref"].(string); ok {
		pointer = strings.Split(ref, "/")[1:]
	}
	if contentType, _, _ := strings.Cut(replyHeader.Get("Content-Type"), ";"); text != "" {
		pointer = append(pointer, "content", contentType, "schema")
		if at(pointer); strings.HasSuffix(contentType, "json") {
			for i := range pointer {
				pointer[i] = strings.ReplaceAll(pointer[i], "/", "~1")
			}
			compiler := jsonschema.NewCompiler()
			require.NoError(t, compiler.AddResource("../schemas/openapi.yaml", document))
			schema := must(compiler.Compile("../schemas/openapi.yaml#/" + strings.Join(pointer, "/")))
			require.NoError(t, schema.Validate(must(jsonschema.UnmarshalJSON(strings.NewReader(text)))))
		}
	}
	return text, replyHeader
}

func body(all ...events.Event) string {
	if len(all) == 1 {
		return string(must(json.Marshal(all[0])))
	}
	return string(must(json.Marshal(all)))
}

func TestRoutesAreDocumentedOffByDefaultAndGuarded(t *testing.T) {
	r := newRig(t)
	assert.ElementsMatch(t, httpapi.Paths(), slices.Collect(maps.Keys(openAPI(t)["paths"].(map[string]any))))
	off, on := api{r.Start(), t}, startAPI(t, r)
	for _, path := range []string{"/", "/v1/cache-busts", "/v1/scope", "/v1/status", "/v1/explain"} {
		off.expect(404, "", path, "")
		for _, token := range []string{"", "ui", "reade", "reader2"} {
			on.expect(401, token, path, "")
		}
	}
	event := body(rig.Now(rig.Grant(anne)))
	off.expect(404, "", "/v1/events", event)
	for _, token := range []string{"", "reader", "datasource-*"} {
		on.expect(401, token, "/v1/events", event)
	}
	for _, path := range []string{"/healthz", "/readyz", "/metrics"} {
		off.expect(200, "", path, "")
	}
	for _, path := range []string{"/", "/v1/status", "/v1/explain?subject=user:a&relation=member&object=team:a"} {
		on.expect(200, "reader", path, "")
	}
	on.expect(400, "reader", "/v1/explain?subject=user:a", "")
	assert.Empty(t, r.Stream(r.Broker.EventStream()))
}

func TestPostEvents(t *testing.T) {
	r := newRig(t)
	proxy := faults.NewHTTP(t, r.OpenFGA)
	a := startAPI(t, r, "--openfga-url", proxy.URL)
	grant, created := rig.Now(rig.Grant(anne)), rig.Now(events.DatasourceCreated{DatasourceID: "x"})

	text, _ := a.expect(400, "ui", "/v1/events", body(grant, rig.Now(rig.Grant("user:a can_read agent:a"))))
	assert.Contains(t, text, `event 2: data.relation \"can_read\"`)
	a.expect(400, "ui", "/v1/events", "[{")
	a.expect(400, "ui", "/v1/events?dryrun=true", body(grant))
	a.expect(400, "ui", "/v1/events?wait=5", body(grant))
	a.expect(403, "ingestor", "/v1/events", body(created, grant))
	a.expect(403, "ui", "/v1/events", body(rig.Now(events.DeadLetterDropped{Message: "m"})))
	a.expect(413, "ui", "/v1/events", fmt.Sprintf("%-*s", events.MaxBytes+1, body(grant)))
	a.expect(413, "ui", "/v1/events", "["+strings.Repeat("{},", events.MaxListItems)+"{}]")
	text, _ = a.expect(200, "ui", "/v1/events?dry_run=true", body(grant))
	assert.Contains(t, text, `"add":[{"user":"user:anne"`)
	assert.Empty(t, r.Stream(r.Broker.EventStream()))

	a.expect(202, "ingestor", "/v1/events", body(created), "Content-Type", "application/cloudevents+json")
	a.expect(202, "ingestor", "/v1/events", body(created))
	assert.Len(t, r.Stream(r.Broker.EventStream()), 1, "a repeat is dropped")
	a.expect(202, "ingestor", "/v1/events", `{"datasource_id": "y"}`, "ce-id", "1", "ce-source", "test", "ce-type", "datasource-created")
	text, _ = a.expect(200, "ui", "/v1/events?wait=1m", body(created, grant), "Content-Type", "application/cloudevents-batch+json")
	assert.JSONEq(t, fmt.Sprintf(`{"stored": 2, "receipts": [{"id": %q, "outcome": "applied"}, {"id": %q, "outcome": "applied"}]}`, created.ID, grant.ID), text)
	r.Holds(anne, link("x"), link("y"))

	proxy.Handle(func(c faults.Call) { c.Answer(500, "{}") })
	a.expect(202, "ui", "/v1/events?wait=50ms", body(rig.Now(rig.Revoke(anne))))
	proxy.Heal()
	r.Reaches(link("x"), link("y"))
}

func TestTLSAndTokenFiles(t *testing.T) {
	r := newRig(t)
	cert, key := selfSigned(t)
	w := r.Launch("--tls-cert", cert, "--tls-key", key, "--read-token-file", writeFile(t, "tokens", "\ufeff#retired\r\nold\r\nnew\r\n"))
	w.Says(`"ready"`)
	secured := &http.Client{Transport: &http.Transport{TLSClientConfig: must(secrets.ClientTLS(cert)), DisableKeepAlives: true}}
	for token, want := range map[string]int{"old": 200, "new": 200, "#retired": 401} {
		request := must(http.NewRequestWithContext(t.Context(), http.MethodGet, strings.Replace(w.URL, "http", "https", 1)+"/v1/status", nil))
		request.Header.Set("Authorization", "Bearer "+token)
		response, err := secured.Do(request)
		require.NoError(t, err)
		assert.Equal(t, want, response.StatusCode)
		require.NoError(t, response.Body.Close())
	}
	refusesToStart(t, r, 2, "line 1: a token has no spaces", "--publish-token", "s3cret datasorce-*")
}

// listen returns a function that gives the next bust and its id, or no id once the stream has ended.
func (a api) listen(lastID string) func() (string, events.Bust) {
	request := must(http.NewRequestWithContext(a.t.Context(), http.MethodGet, a.URL+"/v1/cache-busts", nil))
	request.Header = http.Header{"Authorization": {"Bearer reader"}, "Last-Event-Id": {lastID}}
	response, err := (&http.Client{Transport: rig.Client.Transport, Timeout: rig.Patience}).Do(request)
	require.NoError(a.t, err)
	a.t.Cleanup(func() { _ = response.Body.Close() })
	require.Equal(a.t, "text/event-stream", response.Header.Get("Content-Type"))
	lines := bufio.NewReader(response.Body)
	return func() (id string, _ events.Bust) {
		for line, err := lines.ReadString('\n'); err == nil; line, err = lines.ReadString('\n') {
			if rest, found := strings.CutPrefix(line, "id: "); found {
				id = strings.TrimSpace(rest)
			}
			if data, found := strings.CutPrefix(line, "data: "); found {
				var bust events.BustEvent
				require.NoError(a.t, bust.UnmarshalJSON([]byte(data)))
				return id, bust.Data
			}
		}
		return "", events.Bust{}
	}
}

func TestBustStreamResumesOrSaysToDropEverything(t *testing.T) {
	r := newRig(t)
	line := faults.NewNATS(t, r.NATS)
	a, other := startAPI(t, r, "--nats-url", line.URL, "--ack-wait", "1s"), startAPI(t, r, "--ack-wait", "1s")
	next := a.listen("")
	_, bust := next()
	assert.True(t, bust.All)
	r.Apply(rig.Grant(anne))
	id, bust := next()
	assert.Equal(t, []string{"user:anne"}, bust.Subjects)
	r.Drained()

	line.Cut()
	ended, _ := next()
	assert.Empty(t, ended, "a replica without NATS must hang up")
	a.expect(503, "reader", "/v1/cache-busts", "")
	a.expect(503, "ui", "/v1/events", body(rig.Now(rig.Grant(bob))))
	r.Apply(rig.Grant(bob))
	_, bust = other.listen(id)()
	assert.Equal(t, []string{"user:bob"}, bust.Subjects)

	require.NoError(t, must(r.Broker.JS.Stream(t.Context(), r.Broker.BustStream())).Purge(t.Context()))
	for _, lastID := range []string{id, id + "99", "nonsense"} {
		_, bust = other.listen(lastID)()
		assert.True(t, bust.All, lastID)
	}
}

func TestASlowListenerIsDroppedAndHoldsUpNobody(t *testing.T) {
	r := newRig(t)
	a := startAPI(t, r)
	next := a.listen("")
	id, _ := next()
	wide := events.Bust{Subjects: numbered("user:"+strings.Repeat("x", 100)+"%d", 0, 100)}
	for range 4000 {
		require.NoError(t, r.Broker.PublishBust(t.Context(), wide))
	}
	r.Apply(rig.Grant(anne))

	// It is told either before it is dropped, or when it comes back.
	told := false
	for got, bust := next(); got != ""; got, bust = next() {
		id, told = got, told || bust.All
	}
	if !told {
		_, bust := a.listen(id)()
		assert.True(t, bust.All)
	}
}
