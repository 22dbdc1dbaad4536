package integration

import (
	"encoding/json"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/client"
	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/testkit/faults"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
	"github.com/tuplesync/tuplesync/internal/testkit/servers"
)

const annesScope = "/v1/scope?subject=user:anne"

func (a api) scopeHeader(target string) string {
	a.t.Helper()
	_, header := a.expect(200, "reader", target, "")
	return header.Get("X-Caipe-Kb-Scope")
}

func TestScope(t *testing.T) {
	r := newRig(t)
	key := strings.Repeat("k", 32)
	a := startAPI(t, r, "--scope-signing-key", key)
	noBypass := startAPI(t, r, "--no-admin-bypass")

	a.expect(204, "reader", annesScope, "")
	for _, query := range []string{
		"",
		"subject=anne",
		"subject=user:*",
		"subject=team:a%23member",
		"subject=usr:a",
		"subject=user:a&type=x",
		"subject=user:a&subject=user:b",
	} {
		a.expect(400, "reader", "/v1/scope?"+query, "")
	}

	r.Apply(
		rig.Roles("t", events.RoleMember, "user:anne"),
		rig.Grant("team:t read knowledge_base:a,b%é"),
		rig.Grant("user:anne ingest knowledge_base:in"),
	)
	assert.Equal(t, "a%2Cb%25%C3%A9", a.scopeHeader(annesScope))
	assert.Equal(t, "in", a.scopeHeader(annesScope+"&type=data_source&relation=can_ingest"))

	var reply struct {
		IDs   []string
		Token string
	}
	text, _ := a.expect(200, "reader", annesScope, "")
	require.NoError(t, json.Unmarshal([]byte(text), &reply))
	assert.Equal(t, []string{"a,b%é"}, reply.IDs)
	claims := jwt.MapClaims{}
	signingKey := func(*jwt.Token) (any, error) { return []byte(key), nil }
	must(jwt.ParseWithClaims(reply.Token, claims, signingKey,
		jwt.WithSubject("user:anne"),
		jwt.WithAudience("tuplesync-scope"),
		jwt.WithExpirationRequired(),
		jwt.WithValidMethods([]string{"HS256"}),
	))
	assert.Equal(t, []any{"a,b%é"}, claims["ids"])

	r.Apply(rig.Roles("root", events.RoleAdmin, "user:anne"))
	assert.NotEqual(t, "*", a.scopeHeader(annesScope))
	r.Apply(rig.Grant("team:root admin organization:caipe"))
	assert.Equal(t, "*", a.scopeHeader(annesScope))
	assert.Equal(t, "a%2Cb%25%C3%A9", noBypass.scopeHeader(annesScope))

	for series, want := range map[string]float64{
		`rag_graph_request_total{scope="empty"}`:    1,
		`rag_graph_request_total{scope="admin"}`:    1,
		`rag_graph_request_total{scope="bounded"}`:  4,
		`rag_graph_scope_size_sum{scope="bounded"}`: 4,
		"rag_graph_filter_rewrites_total":           4,
	} {
		assert.Equal(t, want, a.Metric(series), series)
	}
}

func TestTheAdminBypassIsForCAIPEsLayoutOrANamedOrganization(t *testing.T) {
	r := newRig(t)
	own := edited(t, "rules/caipe.yaml",
		"name: caipe", "name: own",
		"types: [knowledge_base, data_source]", "types: [knowledge_base]",
		"  link: knowledge_base parent_kb data_source\n", "",
	)
	a, named := startAPI(t, r), startAPI(t, r, "--org-key", "caipe")
	r.Apply(rig.Grant("user:anne admin organization:caipe"))
	becomes := func(status int) {
		t.Helper()
		r.Eventually(func(t *assert.CollectT) {
			got, text, _ := rig.Do("GET", a.URL+annesScope, "", "Authorization", "Bearer reader")
			assert.Equal(t, status, got, text)
		})
	}
	assert.Equal(t, "*", a.scopeHeader(annesScope))

	// No tuple changes, so no bust need reach the answer that is cached.
	r.Exits(0, "repair --apply", "--rules", own)
	becomes(204)
	assert.Equal(t, "*", named.scopeHeader(annesScope))
	r.Exits(0, "repair --apply", "--rules", "caipe")
	becomes(200)
}

func TestScopeIsCachedUntilABustAndNeverFromOpenFGAsCache(t *testing.T) {
	t.Parallel()
	r := rigOnOwnOpenFGA(t, servers.OpenFGA{Flags: []string{
		"--check-query-cache-enabled",
		"--check-query-cache-ttl", "1h",
		"--list-objects-iterator-cache-enabled",
		"--list-objects-iterator-cache-ttl", "1h",
	}})
	proxy := faults.NewHTTP(t, r.OpenFGA)
	var listings atomic.Int64
	proxy.On("streamed-list-objects", "", func(c faults.Call) {
		listings.Add(1)
		c.Pass()
	})
	a := startAPI(t, r, "--openfga-url", proxy.URL)

	r.Apply(
		rig.Grant("user:anne read knowledge_base:x"),
		rig.Grant("user:anne admin organization:caipe"),
	)
	assert.Equal(t, "*", a.scopeHeader(annesScope))
	assert.Zero(t, listings.Load(), "nothing is enumerated for an admin")
	r.Apply(rig.Revoke("user:anne admin organization:caipe"))

	// listed reports whether a request went to OpenFGA, and so missed the cache.
	listed := func(target string) bool {
		before := listings.Load()
		rig.Do("GET", a.URL+target, "", "Authorization", "Bearer reader")
		return listings.Load() > before
	}
	r.Eventually(func(t *assert.CollectT) { assert.False(t, listed(annesScope)) })
	r.Apply(rig.Roles("t", events.RoleMember, "user:bob"))
	assert.False(t, listed(annesScope), "another user's change")
	assert.Equal(t, "x", a.scopeHeader(annesScope))
	for range 2 {
		assert.True(t, listed(annesScope+"&type=agent"), "it can rest on a condition")
	}
	r.Apply(rig.Revoke("user:anne read knowledge_base:x"))
	a.expect(204, "reader", annesScope, "")
}

func TestScopeIsNeverSilentlyShort(t *testing.T) {
	t.Parallel()
	r := rigOnOwnOpenFGA(t, servers.OpenFGA{Flags: []string{"--listObjects-max-results", "10"}})
	r.Write(numbered("user:anne reader knowledge_base:k%d", 0, 256)...)
	r.Write(numbered("user:bob reader knowledge_base:k%d", 0, 1200)...)
	proxy := faults.NewHTTP(t, r.OpenFGA)
	a := startAPI(t, r, "--openfga-url", proxy.URL)

	assert.Len(t, strings.Split(a.scopeHeader(annesScope), ","), 256)
	text, _ := a.expect(400, "reader", "/v1/scope?subject=user:bob", "")
	assert.Contains(t, text, "more than 256")

	const some = `{"result": {"object": "knowledge_base:k1"}}` + "\n"
	for _, fault := range []func(faults.Call){
		answer500,
		func(c faults.Call) { c.Answer(200, some+`{"error": {"code": 4000}}`) },
		// An answer this late may have been cut short by OpenFGA's own deadline.
		func(c faults.Call) {
			time.Sleep(3 * time.Second)
			c.Answer(200, some)
		},
	} {
		proxy.On("streamed-list-objects", "", fault)
		a.expect(503, "reader", "/v1/scope?subject=user:carol", "")
	}
	proxy.On("check", "", answer500)
	a.expect(503, "reader", "/v1/scope?subject=user:carol", "")
}

func TestPostgresFilters(t *testing.T) {
	t.Parallel()
	ctx := t.Context()
	conn := must(pgx.Connect(ctx, ownPostgres(t)))
	defer func() { _ = conn.Close(ctx) }()
	all := []string{`"}`, `'); DROP TABLE docs; --`, "*", "NULL", "a", "a,b", `é\`}
	setUp := "CREATE TABLE docs (datasource_id text); " +
		"CREATE ROLE app; " +
		"GRANT SELECT ON docs TO app; " +
		"ALTER TABLE docs ENABLE ROW LEVEL SECURITY;" +
		"CREATE POLICY scoped ON docs USING " + must(client.PostgresPolicy("datasource_id"))
	must(conn.Exec(ctx, setUp))
	must(conn.Exec(ctx, "INSERT INTO docs SELECT unnest($1::text[])", all))
	read := func(where string, arguments ...any) []string {
		rows := must(conn.Query(ctx, "SELECT datasource_id FROM docs WHERE "+where, arguments...))
		return must(pgx.CollectRows(rows, pgx.RowTo[string]))
	}

	for _, scope := range []client.Scope{
		{},
		{All: true},
		{IDs: []string{"a,b"}},
		{IDs: all[:4]},
		{IDs: all[6:]},
	} {
		want := scope.IDs
		if scope.All {
			want = all
		}
		predicate, argument, err := scope.Postgres("docs.datasource_id", 2)
		require.NoError(t, err)
		assert.ElementsMatch(t, want, read("$1 AND "+predicate, true, argument))

		must(conn.Exec(ctx, "SET ROLE app"))
		assert.Empty(t, read("true"), "no scope is set")
		transaction := must(conn.Begin(ctx))
		const setScope = "SELECT set_config($1, $2, true)"
		must(conn.Exec(ctx, setScope, client.PostgresSettingName, scope.PostgresSetting()))
		assert.ElementsMatch(t, want, read("true"))
		require.NoError(t, transaction.Commit(ctx))
		must(conn.Exec(ctx, "RESET ROLE"))
	}
}
