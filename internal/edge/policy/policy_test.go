package policy

import (
	"encoding/binary"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/core/residual"
)

var request = residual.Request{Subject: "user:anne", Type: "dataset", Relation: "can_read"}

func decide(t *testing.T, s Settings) (residual.Decision, error) {
	engine, err := Open(s)
	require.NoError(t, err)
	defer engine.Close()
	return engine.Decide(t.Context(), request)
}

func TestWithNoEngineEveryRowPasses(t *testing.T) {
	decision, err := decide(t, Settings{})
	require.NoError(t, err)
	assert.Equal(t, residual.Decision{Residual: residual.And(), Redact: []string{}}, decision)
}

func TestSettingsThatAreRefused(t *testing.T) {
	const url = "http://127.0.0.1:8181"
	for want, s := range map[string]Settings{
		"only one engine":           {OPAURL: url, OPARule: "a/b", CedarPolicies: "p.cedar"},
		`TUPLESYNC_OPA_RULE is ""`:  {OPAURL: url},
		`TUPLESYNC_OPA_URL is ""`:   {OPARule: "a/b"},
		`RULE is "a/../b"`:          {OPAURL: url, OPARule: "a/../b"},
		`RULE is "authz"`:           {OPAURL: url, OPARule: "authz"},
		"TUPLESYNC_OPA_MASK_RULE":   {OPAURL: url, OPARule: "a/b", OPAMaskRule: "a/b?c"},
		"give the server's address": {OPAURL: "opa:8181", OPARule: "a/b"},
		"TUPLESYNC_CEDAR_POLICIES":  {CedarPolicies: filepath.Join(t.TempDir(), "absent")},
		"cannot name a field":       {IDField: "a b"},
	} {
		_, err := Open(s)
		assert.ErrorContains(t, err, want)
	}
}

func TestCedarAsEditorsSaveIt(t *testing.T) {
	const text = "\ufeff// Zürich\r\n\r\npermit (principal, action, resource)\r\n" +
		"when { resource.city == \"Zürich\" };\r\n// the end"
	wide, err := binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune(text)))
	require.NoError(t, err)
	for _, saved := range [][]byte{[]byte(text), wide} {
		file := filepath.Join(t.TempDir(), "p.cedar")
		require.NoError(t, os.WriteFile(file, saved, 0o600))
		decision, err := decide(t, Settings{CedarPolicies: file})
		require.NoError(t, err)
		assert.Equal(t, residual.Test(residual.OpEq, "city", "Zürich"), decision.Residual)
	}
}

const token = "s3cret-token"

// faultyOPA lists the rule authz/allow as OPA does, and leaves the compile API to a fault.
func faultyOPA(t *testing.T, fault http.HandlerFunc) Settings {
	routes := http.NewServeMux()
	routes.HandleFunc("GET /v1/policies", answer(http.StatusOK, `{"result": [{"ast": {
		"package": {"path": [
			{"type": "var", "value": "data"}, {"type": "string", "value": "authz"}]},
		"rules": [{"head": {"ref": [{"type": "var", "value": "allow"}],
			"value": {"type": "boolean", "value": true}}}]}}]}`))
	routes.HandleFunc("POST /v1/compile/authz/allow", func(w http.ResponseWriter, r *http.Request) {
		assert.Equal(t, "Bearer "+token, r.Header.Get("Authorization"))
		fault(w, r)
	})
	routes.HandleFunc("/elsewhere", answer(http.StatusOK, `{}`))
	server := httptest.NewServer(routes)
	t.Cleanup(server.Close)
	return Settings{OPAURL: server.URL + "/", OPARule: "data.authz.allow", OPAToken: token}
}

func answer(status int, body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Location", "/elsewhere")
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}

func TestAFaultyOPAGivesNoDecision(t *testing.T) {
	query := func(node string) http.HandlerFunc {
		return answer(http.StatusOK, `{"result": {"query": `+node+`}}`)
	}
	for name, fault := range map[string]http.HandlerFunc{
		"an error":        answer(http.StatusInternalServerError, `{"message": "`+token+`"}`),
		"a refused token": answer(http.StatusUnauthorized, `{}`),
		"a redirect":      answer(http.StatusTemporaryRedirect, ``),
		"a web page":      answer(http.StatusOK, `<html>`),
		"no body":         answer(http.StatusOK, ``),
		"null":            answer(http.StatusOK, `null`),
		"a null result":   answer(http.StatusOK, `{"result": null}`),
		"no query":        answer(http.StatusOK, `{"result": {}}`),
		"too much":        answer(http.StatusOK, `{}`+strings.Repeat(" ", 16<<20)),
		"SQL":             query(`""`),
		"an empty and":    query(`{"type": "compound", "operator": "and", "value": []}`),
		"an empty node":   query(`{"type": "compound", "operator": "or", "value": [{}]}`),
		"no value":        query(`{"type": "field", "operator": "ne", "field": "resource.a"}`),
		"unconfirmed":     query(`{}`),
	} {
		_, err := decide(t, faultyOPA(t, fault))
		if assert.ErrorAs(t, err, new(*residual.UnavailableError), name) {
			assert.NotContains(t, err.Error(), token)
		}
	}
	decision, err := decide(t, faultyOPA(t, answer(http.StatusOK, `{}`)))
	require.NoError(t, err)
	assert.True(t, decision.Residual.IsFalse(), "no result denies every row")
}

func TestAnOPAThatHangsIsAWarningAtStartAndAnErrorOnARequest(t *testing.T) {
	settings := faultyOPA(t, func(_ http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		<-r.Context().Done()
	})
	settings.OPATimeout = 50 * time.Millisecond
	engine, err := Open(settings)
	require.NoError(t, err)
	defer engine.Close()
	warnings, err := engine.Check(t.Context())
	require.NoError(t, err)
	assert.Len(t, warnings, 1)
	_, err = engine.Decide(t.Context(), request)
	assert.ErrorAs(t, err, new(*residual.UnavailableError))
}
