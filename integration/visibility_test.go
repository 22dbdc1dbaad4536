package integration

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/client"
	"github.com/tuplesync/tuplesync/internal/testkit/faults"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
	"github.com/tuplesync/tuplesync/internal/testkit/servers"
)

const (
	visibilityRoute   = "/v1/visibility"
	visibilityExample = "../examples/visibility/"
)

var cedarFlags = []string{"--cedar-policies", visibilityExample + "policies.cedar"}

// annesDatasets is a question, with some more fields.
func annesDatasets(more string) string {
	return `{"subject": "user:anne", "type": "dataset", "relation": "viewer"` + more + "}"
}

func corpusRig(t *testing.T) *rig.Rig {
	t.Parallel()
	return rig.New(t, sharedNATS, sharedOpenFGA, visibilityExample+"model.fga")
}

// startCorpus starts a worker, and gives it the example's events.
func startCorpus(t *testing.T, r *rig.Rig, flags ...string) api {
	a := startAPI(t, r, append([]string{"--rules", "tenant-corpus"}, flags...)...)
	r.Exits(0, "publish --wait", visibilityExample+"events.yaml")
	return a
}

func startOPA(t *testing.T, module string) *servers.Process {
	opa := must(servers.OPA(t.TempDir(), module))
	t.Cleanup(opa.Kill)
	return opa
}

func opaFlags(url string) []string {
	return []string{"--opa-url", url, "--opa-rule", "authz/allow"}
}

func TestVisibilityWithNoEngineIsTheIDsAndTheTenant(t *testing.T) {
	r := newRig(t)
	a := startAPI(t, r, "--visibility-id-field", "kb", "--visibility-tenant-field", "org")
	const asked = `{"subject": "user:anne", "type": "data_source", "relation": "can_read"`
	r.Apply(rig.Grant("user:anne admin organization:caipe"))
	a.expect(204, "reader", visibilityRoute, asked+"}")

	r.Apply(rig.Grant("user:anne read knowledge_base:x"))
	text, _ := a.expect(200, "reader", visibilityRoute, "\ufeff"+asked+`, "tenant": "acme"}`)
	assert.Contains(t, text, `"ids":["x"],"residual":{"op":"true"},"redact":[]`)
	assert.Contains(t, text, `"vector":{"$and":[{"kb":{"$in":["x"]}},{"org":{"$eq":"acme"}}]}`)

	a.expect(401, "ui", visibilityRoute, asked+"}")
	a.expect(400, "reader", visibilityRoute, asked+`, "tenant": ""}`)
	a.expect(400, "reader", visibilityRoute, annesDatasets(""))
	a.expect(413, "reader", visibilityRoute, asked+strings.Repeat(" ", 64<<10)+"}")
	assert.EqualValues(t, 3, a.Metric(`tuplesync_visibility_requests_total{outcome="invalid"}`))
	assert.EqualValues(t, 1, a.Metric(`tuplesync_visibility_requests_total{outcome="empty"}`))
}

func TestVisibilityIsCachedByAllThatWasAskedWhileBustsCanBeTrusted(t *testing.T) {
	r := corpusRig(t)
	proxy, line := faults.NewHTTP(t, r.OpenFGA), faults.NewNATS(t, r.NATS)
	var listings atomic.Int64
	proxy.On("streamed-list-objects", "", func(c faults.Call) {
		listings.Add(1)
		c.Pass()
	})
	faulty := []string{"--openfga-url", proxy.URL, "--nats-url", line.URL}
	a := startCorpus(t, r, append(faulty, cedarFlags...)...)
	const inEU = `, "attributes": {"region": "EU", "note": "top-secret"}`
	listed := func(more string, header ...string) bool {
		before := listings.Load()
		a.expect(200, "reader", visibilityRoute, annesDatasets(more), header...)
		return listings.Load() > before
	}
	ask := func() (int, string, http.Header) {
		return rig.Do("POST", a.URL+visibilityRoute, annesDatasets(inEU),
			"Authorization", "Bearer reader")
	}
	r.Eventually(func(t *assert.CollectT) {
		before := listings.Load()
		_, _, header := ask()
		assert.NotEmpty(t, header.Get("Age"))
		assert.Equal(t, before, listings.Load())
	})
	assert.True(t, listed(inEU, "Cache-Control", "no-cache"))
	assert.True(t, listed(inEU+`, "tenant": "acme"`))
	assert.True(t, listed(inEU+`, "context": {"a": 1}`))
	assert.True(t, listed(`, "attributes": {"region": "US"}`))

	r.Apply(rig.Revoke("corpus:people parent_corpus dataset:payroll"))
	began := time.Now()
	r.Eventually(func(t *assert.CollectT) {
		_, text, _ := ask()
		assert.Contains(t, text, `"ids":["survey"]`)
	})
	assert.Less(t, time.Since(began), 45*time.Second, "the bust dropped it, and not its age")

	line.Cut()
	a.Says("follow the cache-busts")
	assert.True(t, listed(inEU))
	assert.True(t, listed(inEU))
	proxy.On("streamed-list-objects", "", answer500)
	a.expect(503, "reader", visibilityRoute, annesDatasets(inEU))
	assert.NotContains(t, a.Log.String(), "top-secret")
}

func TestVisibilityGivesOpenFGAOnlyTheContextOfItsConditions(t *testing.T) {
	t.Parallel()
	r := rig.New(t, sharedNATS, sharedOpenFGA, "../examples/tenant-corpus.fga")
	a := startAPI(t, r, "--rules", "tenant-corpus")
	r.Write("corpus:c parent_corpus dataset:d",
		`user:anne viewer corpus:c with {"name":"cleared","context":{"needed":2}}`)
	text, _ := a.expect(400, "reader", visibilityRoute, annesDatasets(""))
	assert.Contains(t, text, "clearance")

	// OpenFGA could take neither this much, nor this number.
	forPolicy := `"note": "` + strings.Repeat("x", 9000) + `", "serial": 9007199254740993`
	for clearance, status := range map[int]int{1: 204, 2: 200} {
		given := fmt.Sprintf(`, "context": {"clearance": %d, %s}`, clearance, forPolicy)
		for range 2 {
			_, header := a.expect(status, "reader", visibilityRoute, annesDatasets(given))
			assert.Equal(t, "true", header.Get("Tuplesync-Conditional"))
			assert.Empty(t, header.Get("Age"))
		}
	}
}

func TestVisibilityFailsClosedWithOPA(t *testing.T) {
	r := corpusRig(t)
	opa := startOPA(t, `package authz
allow if input.resource.region == input.principal.region
allow if {
	input.principal.odd
	regex.match("^a", input.resource.name)
}`)
	a := startCorpus(t, r, opaFlags(opa.URL)...)
	inEU := annesDatasets(`, "attributes": {"region": "EU"}`)
	a.expect(200, "reader", visibilityRoute, inEU)
	a.expect(204, "reader", visibilityRoute, annesDatasets(""))
	odd := annesDatasets(`, "attributes": {"odd": true}`)
	text, _ := a.expect(500, "reader", visibilityRoute, odd)
	assert.Regexp(t, "authz/allow.*regex.match", text)

	misspelt := []string{"--opa-url", opa.URL, "--opa-rule", "authz/alow"}
	r.Start(append(misspelt, "--rules", "tenant-corpus")...).Says("authz/alow")
	assert.Contains(t, r.Exits(1, "doctor --rules tenant-corpus", misspelt...).Out, "authz/alow")

	opa.Stop()
	a.expect(503, "reader", visibilityRoute, inEU, "Cache-Control", "no-cache")
	a.expect(503, "reader", visibilityRoute, strings.Replace(inEU, "anne", "zoe", 1))
	assert.Regexp(t, `warning +policy`,
		r.Exits(0, "doctor --rules tenant-corpus", opaFlags(opa.URL)...).Out)
}

func TestACedarPolicyIsCheckedAtTheStart(t *testing.T) {
	r := newRig(t)
	refused := writeFile(t, "p.cedar", `@id("by-address") permit (principal, action, resource)
		when { resource.address.isLoopback() };`)
	assert.Contains(t, r.Exits(2, "run", "--cedar-policies", refused).Err, "by-address")
	assert.Contains(t, r.Exits(1, "doctor", "--cedar-policies", refused).Out, "by-address")
	assert.Regexp(t, `ok +policy`, r.Exits(0, "doctor", cedarFlags...).Out)

	unguarded := writeFile(t, "p.cedar", `@id("no-drafts") forbid (principal, action, resource)
		when { resource.draft };`)
	r.Start("--cedar-policies", unguarded).Says("no-drafts")
}

func TestTheLimitOfIDsCanBeLifted(t *testing.T) {
	t.Parallel()
	r := rigOnOwnOpenFGA(t, servers.OpenFGA{Flags: []string{
		"--listObjects-max-results", "10",
		"--listObjects-deadline", "1m",
		"--request-timeout", "1m",
	}})
	r.Write(numbered("user:anne reader knowledge_base:key-%d", 0, 1200)...)
	r.Write(numbered("user:bob reader knowledge_base:key-%d", 0, 300)...)
	r.Write(numbered("user:carl reader knowledge_base:key-%d", 0, 1201)...)
	key := strings.Repeat("k", 32)
	a := startAPI(t, r,
		"--scope-limit", "1200", "--scope-signing-key", key, "--list-deadline", "1m")
	assert.Len(t, strings.Split(a.scopeHeader("/v1/scope?subject=user:bob"), ","), 300)

	var reply struct {
		IDs   []string
		Token string
	}
	text, header := a.expect(200, "reader", annesScope, "")
	require.NoError(t, json.Unmarshal([]byte(text), &reply))
	assert.Len(t, reply.IDs, 1200)
	assert.NotContains(t, header, "X-Caipe-Kb-Scope")
	assert.Equal(t, "true", header.Get("Tuplesync-Scope-In-Body"))
	claims := jwt.MapClaims{}
	must(jwt.ParseWithClaims(reply.Token, claims,
		func(*jwt.Token) (any, error) { return []byte(key), nil }))
	assert.Equal(t, []any{}, claims["ids"])
	sum := sha256.Sum256([]byte(strings.Join(reply.IDs, "\n")))
	assert.Equal(t, fmt.Sprintf("%x", sum), claims["ids_sha256"])

	reader := must(client.NewReader(client.ReaderOptions{URL: a.URL, Token: "reader"}))
	asked := client.VisibilityOptions{Type: "knowledge_base", Relation: "can_read", AnyTenant: true}
	assert.Equal(t, reply.IDs, must(reader.Visibility(t.Context(), "user:anne", asked)).IDs)
	_, err := reader.Visibility(t.Context(), "user:carl", asked)
	var refusal *client.RefusedError
	require.ErrorAs(t, err, &refusal)
	assert.Equal(t, http.StatusBadRequest, refusal.Status)
	assert.Regexp(t, "more than 1200.*TUPLESYNC_SCOPE_LIMIT", refusal.Detail)
	assert.Contains(t, r.Exits(2, "run --scope-limit 0").Err, "TUPLESYNC_SCOPE_LIMIT")
}

func TestTheGoClientReadsVisibleRowsFromPostgres(t *testing.T) {
	r := corpusRig(t)
	ctx := t.Context()
	conn := must(pgx.Connect(ctx, ownPostgres(t)))
	defer func() { _ = conn.Close(ctx) }()
	policy := must(client.PostgresVisibilityPolicy("records", "id", "tenant_id"))
	assert.Contains(t, strings.Join(strings.Fields(readText("../docs/visibility.md")), " "), policy)
	must(conn.Exec(ctx, `CREATE TABLE records (id text, tenant_id text, region text, salary int);
		INSERT INTO records VALUES ('survey', 'acme', 'US', 1), ('survey', 'acme', 'EU', 2),
			('survey', 'acme', NULL, 3), ('payroll', 'acme', 'US', 4), ('leads', 'globex', 'US', 5);
		CREATE ROLE app;
		GRANT SELECT ON records TO app;
		ALTER TABLE records ENABLE ROW LEVEL SECURITY;
		CREATE POLICY visible ON records USING `+policy))
	a := startCorpus(t, r, cedarFlags...)
	reader := must(client.NewReader(client.ReaderOptions{URL: a.URL, Token: "reader"}))
	asked := client.VisibilityOptions{Type: "dataset", Relation: "viewer"}
	_, err := reader.Visibility(ctx, "user:gus", asked)
	require.ErrorContains(t, err, "AnyTenant")
	asked.Tenant = "acme"
	asked.Attributes = map[string]any{"region": "US"}

	for subject, want := range map[string][]map[string]any{
		"user:gus": {{"id": "survey", "tenant_id": "acme", "region": "US"}},
		"user:zoe": nil,
	} {
		seen := must(reader.Visibility(ctx, subject, asked))
		read := func(where string, arguments []any) (kept []map[string]any) {
			rows := must(conn.Query(ctx, "SELECT * FROM records WHERE "+where, arguments...))
			for _, row := range must(pgx.CollectRows(rows, pgx.RowToMap)) {
				kept = append(kept, seen.Redacted(row))
			}
			return kept
		}
		assert.Equal(t, want, read(seen.Postgres()))

		transaction := must(conn.Begin(ctx))
		name, value := seen.PostgresSetting()
		must(conn.Exec(ctx, "SET LOCAL ROLE app"))
		must(conn.Exec(ctx, "SELECT set_config($1, $2, true)", name, value))
		assert.Equal(t, want, read("true", nil))
		require.NoError(t, transaction.Commit(ctx))
	}
}

func TestNodeClientHandlesVisibility(t *testing.T) {
	t.Parallel()
	needs(t, "node")
	out := runNodeTests(t, "../client/node", nil, "test/visibility.test.js")
	assert.Regexp(t, `(?m)^# pass 4\n# fail 0$`, out)
}

func TestTheVisibilityExampleWorksAsItIsWritten(t *testing.T) {
	t.Parallel()
	needs(t, "node")
	blocks := map[string][]string{}
	for _, block := range codeBlock.FindAllStringSubmatch(readText("../docs/visibility.md"), -1) {
		blocks[block[1]] = append(blocks[block[1]], block[2])
	}
	require.Len(t, blocks["sh"], 2, "a sandbox with Cedar, and one with OPA")
	for i, engine := range []string{"Cedar", "OPA"} {
		t.Run(engine, func(t *testing.T) {
			t.Parallel()
			shell := newTutorialShell(t)
			shell.dir = ".."
			shell.env = append(shell.env,
				"TUPLESYNC_URL=http://"+shell.worker, "TUPLESYNC_SANDBOX_DATA="+t.TempDir())
			start := blocks["sh"][i]
			if engine == "OPA" {
				opa := startOPA(t, readText(visibilityExample+"policy.rego"))
				start = strings.ReplaceAll(start, "http://127.0.0.1:8181", opa.URL)
			}
			shell.startSandbox(start)
			steps := promptAndOutput.FindAllStringSubmatch(strings.Join(blocks["console"], ""), -1)
			require.Len(t, steps, 3)
			publish, curl, demo := steps[0], steps[1], steps[2]
			shell.runs(publish[1], publish[2])
			shell.runs(curl[1], regexp.MustCompile(`\n +`).ReplaceAllString(curl[2], ""))
			shell.runs(demo[1], demo[2])
		})
	}
}
