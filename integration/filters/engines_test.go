package filters

import (
	"encoding/json"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/cedar-policy/cedar-go"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/core/residual"
	"github.com/tuplesync/tuplesync/internal/edge/policy"
	"github.com/tuplesync/tuplesync/internal/testkit/servers"
)

// example is a policy, and the principal's attributes.
type example struct {
	policy     string
	attributes map[string]any
	style      style
}

func (e example) request() residual.Request {
	return residual.Request{
		Subject: subject, Type: "dataset", Relation: "can_read", Tenant: tenant,
		Attributes: []byte(jsonText(e.attributes)), Context: []byte(`{"n": 1}`),
	}
}

func (e example) principal() map[string]any {
	principal := map[string]any{}
	for name, value := range e.attributes {
		principal[name] = value
	}
	principal["id"] = subject
	return principal
}

// language loads a policy for the product, and asks its engine about each whole row.
type language interface {
	load(t *testing.T, text string) policy.Settings
	verdicts(t *testing.T, e example) []bool
}

func decide(t *testing.T, settings policy.Settings, e example) (residual.Decision, error) {
	engine, err := policy.Open(settings)
	if err != nil {
		return residual.Decision{}, err
	}
	defer engine.Close()
	return engine.Decide(t.Context(), e.request())
}

type cedarLanguage struct{}

func (cedarLanguage) load(t *testing.T, text string) policy.Settings {
	file := filepath.Join(t.TempDir(), "policies.cedar")
	require.NoError(t, os.WriteFile(file, []byte(text), 0o600))
	return policy.Settings{CedarPolicies: file}
}

func cedarRecord(t *testing.T, values map[string]any) (record cedar.Record) {
	known := map[string]any{}
	for name, value := range values {
		// Cedar has no fractions, and no policy here reads them.
		if name != scoreColumn.name && value != nil {
			known[name] = value
		}
	}
	require.NoError(t, json.Unmarshal([]byte(jsonText(known)), &record))
	return record
}

func (cedarLanguage) verdicts(t *testing.T, e example) (allowed []bool) {
	policies, err := cedar.NewPolicySetFromBytes("", []byte(e.policy))
	require.NoError(t, err)
	principal := cedar.Entity{
		UID:        cedar.NewEntityUID("user", "anne"),
		Attributes: cedarRecord(t, e.principal()),
	}
	for _, r := range rows {
		resource := cedar.Entity{
			UID:        cedar.NewEntityUID("dataset", cedar.String(r["id"].(string))),
			Attributes: cedarRecord(t, r),
		}
		entities := cedar.EntityMap{principal.UID: principal, resource.UID: resource}
		decision, _ := cedar.Authorize(policies, entities, cedar.Request{
			Principal: principal.UID,
			Action:    cedar.NewEntityUID("Action", "can_read"),
			Resource:  resource.UID,
			Context:   cedar.NewRecord(cedar.RecordMap{"n": cedar.Long(1)}),
		})
		allowed = append(allowed, decision == cedar.Allow)
	}
	return allowed
}

// regoLanguage has a server of its own, which holds one policy at a time.
type regoLanguage struct{ url string }

// judge evaluates the rule in full, once for each row.
const judge = `package judge
allowed contains i if {
	some i, row in input.rows
	whole := object.union(input.request, {"resource": row})
	data.authz.allow with input as whole
}`

func startRego(t *testing.T) regoLanguage {
	server, err := servers.OPA(t.TempDir(), judge)
	require.NoError(t, err)
	t.Cleanup(server.Kill)
	return regoLanguage{url: server.URL}
}

func (l regoLanguage) send(t *testing.T, method, route, body string) []byte {
	request, err := http.NewRequestWithContext(t.Context(), method, l.url+route,
		strings.NewReader(body))
	require.NoError(t, err)
	response, err := http.DefaultClient.Do(request)
	require.NoError(t, err)
	defer func() { _ = response.Body.Close() }()
	reply, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	require.Equal(t, http.StatusOK, response.StatusCode, "%s\n%s", body, reply)
	return reply
}

func (l regoLanguage) load(t *testing.T, text string) policy.Settings {
	l.send(t, http.MethodPut, "/v1/policies/authz.rego", "package authz\n"+text)
	return policy.Settings{OPAURL: l.url, OPARule: "authz/allow", OPATimeout: time.Minute}
}

func (l regoLanguage) verdicts(t *testing.T, e example) []bool {
	request := map[string]any{
		"principal": e.principal(), "action": "can_read", "tenant": tenant,
		"context": map[string]any{"n": 1},
	}
	body := jsonText(map[string]any{"input": map[string]any{"request": request, "rows": rows}})
	var reply struct{ Result []int }
	text := l.send(t, http.MethodPost, "/v1/data/judge/allowed", body)
	require.NoError(t, json.Unmarshal(text, &reply))
	require.NotNil(t, reply.Result)
	allowed := make([]bool, len(rows))
	for _, i := range reply.Result {
		allowed[i] = true
	}
	return allowed
}
