package integration

import (
	"net/url"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/tuplesync/tuplesync/internal/testkit/rig"
	"github.com/tuplesync/tuplesync/internal/testkit/servers"
)

const conditionalModel = `model
  schema 1.1
type user
type team
  relations
    define member: [user]
type organization
  relations
    define admin: [team#member, team#member with on_call]
type page
  relations
    define can_read: [user]
type doc
  relations
    define viewer: [user, user with of_account, team#member, team#member with of_account]
    define blocked: [team#member, team#member with on_call]
    define can_read: viewer but not blocked
condition of_account(account: int, owner: int) {
  account == owner
}
condition on_call(paged: bool) {
  paged
}
`

func scopeOf(subject, relation, context string) string {
	query := url.Values{"subject": {subject}, "type": {"doc"}, "relation": {relation}}
	if context != "" {
		query.Set("context", context)
	}
	return "/v1/scope?" + query.Encode()
}

func conditionalRig(t *testing.T, openFGA string) (*rig.Rig, api) {
	r := rig.New(t, sharedNATS, openFGA, writeFile(t, "model.fga", conditionalModel))
	r.Write(
		"user:anne viewer doc:open",
		"user:anne viewer doc:own with "+
			`{"name":"of_account","context":{"owner":"9007199254740993"}}`,
		`user:bob viewer doc:own with {"name":"of_account","context":{"owner":7}}`,
		"user:carl member team:pager",
		"user:carl viewer doc:open",
		"team:root#member admin organization:acme",
		`team:pager#member admin organization:acme with {"name":"on_call"}`,
		"team:root#member blocked doc:open",
		`team:pager#member blocked doc:open with {"name":"on_call"}`,
	)
	return r, startAPI(t, r, "--rules", "plain")
}

// refusesNaming requires a 400 whose detail has a parameter's name.
func (a api) refusesNaming(parameter, target string) {
	a.t.Helper()
	text, _ := a.expect(400, "reader", target, "")
	assert.Contains(a.t, text, parameter, target)
}

func checkConditionalScopes(t *testing.T, a api) {
	// For anne, the failure comes after a sound tuple. For bob, it comes before any.
	for _, subject := range []string{"user:anne", "user:bob"} {
		for _, context := range []string{"", "{}", `{"paged": true}`} {
			a.refusesNaming("needs account", scopeOf(subject, "viewer", context))
		}
		a.refusesNaming("'account'", scopeOf(subject, "viewer", `{"account": true}`))
	}
	a.refusesNaming("not a JSON object", scopeOf("user:anne", "viewer", "[]"))
	a.refusesNaming("needs paged", scopeOf("user:carl", "can_read", ""))
	assert.Equal(t, "open", a.scopeHeader(scopeOf("user:carl", "can_read", `{"paged": false}`)))
	a.expect(204, "reader", scopeOf("user:carl", "can_read", `{"paged": true}`), "")

	exact, neighbour := `{"account": 9007199254740993}`, `{"account": 9007199254740992}`
	assert.Equal(t, "open,own", a.scopeHeader(scopeOf("user:anne", "viewer", exact)))
	assert.Equal(t, "open", a.scopeHeader(scopeOf("user:anne", "viewer", neighbour)))
}

func TestScopeTakesAContext(t *testing.T) {
	t.Parallel()
	r, a := conditionalRig(t, sharedOpenFGA)
	checkConditionalScopes(t, a)

	text, header := a.expect(200, "reader", scopeOf("user:bob", "viewer", `{"account": 7}`), "")
	assert.Contains(t, text, `"conditional":true`)
	assert.Equal(t, "true", header.Get("Tuplesync-Conditional"))
	_, header = a.expect(204, "reader", scopeOf("user:bob", "viewer", `{"account": 8}`), "")
	assert.Equal(t, "true", header.Get("Tuplesync-Conditional"))
	const pages = "/v1/scope?type=page&subject="
	_, header = a.expect(204, "reader", pages+"user:carl", "")
	assert.Empty(t, header.Get("Tuplesync-Conditional"))

	bypass := startAPI(t, r, "--rules", "plain", "--org-key", "acme")
	bypass.refusesNaming("needs paged", pages+"user:carl")
	assert.Equal(t, "*", bypass.scopeHeader(pages+`user:carl&context={"paged":true}`))
	bypass.expect(204, "reader", pages+`user:carl&context={"paged":false}`, "")
	_, header = bypass.expect(204, "reader", pages+"user:anne", "")
	assert.Equal(t, "true", header.Get("Tuplesync-Conditional"))
}

func TestScopeTakesAContextUnderOpenFGAsOtherAlgorithm(t *testing.T) {
	t.Parallel()
	other := servers.OpenFGA{Flags: []string{"--listObjects-pipeline-enabled=false"}}
	_, a := conditionalRig(t, ownOpenFGA(t, other).URL)
	checkConditionalScopes(t, a)
}
