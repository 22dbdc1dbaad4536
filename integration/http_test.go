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

// expect makes a request and requires a status. It is a POST if it has a body, and else a GET.
func (a api) expect(
	status int, token, target, body string, header ...string,
) (string, http.Header) {
	a.t.Helper()
	method := http.MethodGet
	if body != "" {
		method = http.MethodPost
	}
	header = append(header, "Authorization", "Bearer "+token)
	got, text, replyHeader := rig.Do(method, a.URL+target, body, header...)
	require.Equal(a.t, status, got, text)

	path := must(url.Parse(target)).Path
	response := []string{"paths", path, strings.ToLower(method), "responses", strconv.Itoa(status)}
	contentType, _, _ := strings.Cut(replyHeader.Get("Content-Type"), ";")
	requireDocumented(a.t, response, contentType, text)
	return text, replyHeader
}

// requireDocumented holds a reply against the response at a pointer in the OpenAPI document.
func requireDocumented(t *testing.T, pointer []string, contentType, text string) {
	t.Helper()
	document := openAPI(t)
	if ref, ok := requireNode(t, document, pointer)["$ref"].(string); ok {
		pointer = strings.Split(ref, "/")[1:]
	}
	if text == "" {
		return
	}
	pointer = append(pointer, "content", contentType, "schema")
	requireNode(t, document, pointer)
	if !strings.HasSuffix(contentType, "json") {
		return
	}

	// A JSON pointer writes a slash within a key as ~1.
	for i := range pointer {
		pointer[i] = strings.ReplaceAll(pointer[i], "/", "~1")
	}
	compiler := jsonschema.NewCompiler()
	require.NoError(t, compiler.AddResource("../schemas/openapi.yaml", document))
	schema := must(compiler.Compile("../schemas/openapi.yaml#/" + strings.Join(pointer, "/")))
	require.NoError(t, schema.Validate(must(jsonschema.UnmarshalJSON(strings.NewReader(text)))))
}

func requireNode(t *testing.T, document map[string]any, pointer []string) map[string]any {
	t.Helper()
	node := document
	for _, key := range pointer {
		require.Contains(t, node, key, "the document lacks %v", pointer)
		node = node[key].(map[string]any)
	}
	return node
}

// body is one event as JSON, or several as an array.
func body(all ...events.Event) string {
	if len(all) == 1 {
		return string(must(json.Marshal(all[0])))
	}
	return string(must(json.Marshal(all)))
}

func TestRoutesAreDocumentedOffByDefaultAndGuarded(t *testing.T) {
	r := newRig(t)
	documented := openAPI(t)["paths"].(map[string]any)
	assert.ElementsMatch(t, httpapi.Paths(), slices.Collect(maps.Keys(documented)))

	off, on := api{r.Start(), t}, startAPI(t, r)
	for _, path := range []string{
		"/", "/v1/cache-busts", "/v1/scope", "/v1/status", "/v1/explain", "/v1/access",
		"/v1/history",
	} {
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
	const question = "/v1/explain?subject=user:a&relation=member&object=team:a"
	for _, path := range []string{"/", "/v1/status", question} {
		on.expect(200, "reader", path, "")
	}
	on.expect(400, "reader", "/v1/explain?subject=user:a", "")
	assert.Empty(t, r.Stream(r.Broker.EventStream()))
}

func TestPostEvents(t *testing.T) {
	r := newRig(t)
	proxy := faults.NewHTTP(t, r.OpenFGA)
	a := startAPI(t, r, "--openfga-url", proxy.URL)
	grant := rig.Now(rig.Grant(anne))
	created := rig.Now(events.DatasourceCreated{DatasourceID: "x"})

	computed := rig.Now(rig.Grant("user:a can_read agent:a"))
	text, _ := a.expect(400, "ui", "/v1/events", body(grant, computed))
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

	a.expect(202, "ingestor", "/v1/events", body(created),
		"Content-Type", "application/cloudevents+json")
	a.expect(202, "ingestor", "/v1/events", body(created))
	assert.Len(t, r.Stream(r.Broker.EventStream()), 1, "a repeat is dropped")

	a.expect(202, "ingestor", "/v1/events", `{"datasource_id": "y"}`,
		"ce-id", "1", "ce-source", "test", "ce-type", "datasource-created")
	r.Reaches(link("x"), link("y"))

	text, _ = a.expect(200, "ui", "/v1/events?wait=1m", body(created, grant),
		"Content-Type", "application/cloudevents-batch+json")
	const bothApplied = `{"stored": 2, "receipts": ` +
		`[{"id": %q, "outcome": "applied"}, {"id": %q, "outcome": "applied"}]}`
	assert.JSONEq(t, fmt.Sprintf(bothApplied, created.ID, grant.ID), text)
	r.Holds(anne, link("x"), link("y"))

	proxy.Handle(answer500)
	a.expect(202, "ui", "/v1/events?wait=50ms", body(rig.Now(rig.Revoke(anne))))
	proxy.Heal()
	r.Reaches(link("x"), link("y"))
}

func TestTLSAndTokenFiles(t *testing.T) {
	r := newRig(t)
	cert, key := selfSigned(t)
	tokens := writeFile(t, "tokens", "\ufeff#retired\r\nold\r\nnew\r\n")
	w := r.Launch("--tls-cert", cert, "--tls-key", key, "--read-token-file", tokens)
	w.Says(`"ready"`)
	secured := &http.Client{Transport: &http.Transport{
		TLSClientConfig:   must(secrets.ClientTLS(cert)),
		DisableKeepAlives: true,
	}}
	statusURL := strings.Replace(w.URL, "http", "https", 1) + "/v1/status"

	for token, want := range map[string]int{"old": 200, "new": 200, "#retired": 401} {
		request := must(http.NewRequestWithContext(t.Context(), http.MethodGet, statusURL, nil))
		request.Header.Set("Authorization", "Bearer "+token)
		response, err := secured.Do(request)
		require.NoError(t, err)
		assert.Equal(t, want, response.StatusCode)
		require.NoError(t, response.Body.Close())
	}

	const misspelt = "s3cret datasorce-*"
	refusesToStart(t, r, 2, "line 1: a token has no spaces", "--publish-token", misspelt)
}

// listen returns a function that gives the next bust and its id.
// The id is empty once the stream has ended.
func (a api) listen(lastID string) func() (string, events.Bust) {
	target := a.URL + "/v1/cache-busts"
	request := must(http.NewRequestWithContext(a.t.Context(), http.MethodGet, target, nil))
	request.Header = http.Header{"Authorization": {"Bearer reader"}, "Last-Event-Id": {lastID}}
	patient := &http.Client{Transport: rig.Client.Transport, Timeout: rig.Patience}
	response, err := patient.Do(request)
	require.NoError(a.t, err)
	a.t.Cleanup(func() { _ = response.Body.Close() })
	require.Equal(a.t, "text/event-stream", response.Header.Get("Content-Type"))

	lines := bufio.NewReader(response.Body)
	return func() (id string, _ events.Bust) {
		for {
			line, err := lines.ReadString('\n')
			if err != nil {
				return "", events.Bust{}
			}
			if rest, found := strings.CutPrefix(line, "id: "); found {
				id = strings.TrimSpace(rest)
			}
			if data, found := strings.CutPrefix(line, "data: "); found {
				var bust events.BustEvent
				require.NoError(a.t, bust.UnmarshalJSON([]byte(data)))
				return id, bust.Data
			}
		}
	}
}

func TestBustStreamResumesOrSaysToDropEverything(t *testing.T) {
	r := newRig(t)
	line := faults.NewNATS(t, r.NATS)
	a := startAPI(t, r, "--nats-url", line.URL, "--ack-wait", "1s")
	other := startAPI(t, r, "--ack-wait", "1s")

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

	busts := must(r.Broker.JS.Stream(t.Context(), r.Broker.BustStream()))
	require.NoError(t, busts.Purge(t.Context()))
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

	// The listener is told to drop everything, either before it is cut off or when it comes back.
	told := false
	for got, bust := next(); got != ""; got, bust = next() {
		id = got
		told = told || bust.All
	}
	if !told {
		_, bust := a.listen(id)()
		assert.True(t, bust.All)
	}
}
