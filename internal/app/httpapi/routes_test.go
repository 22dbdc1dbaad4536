package httpapi

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"regexp"
	"testing"

	"github.com/rs/zerolog"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
	"github.com/tuplesync/tuplesync/internal/observe/health"
	"github.com/tuplesync/tuplesync/internal/observe/metrics"
)

// newServer is the server of a worker that has reached neither NATS nor OpenFGA yet.
func newServer(t *testing.T, settings Settings) *Server {
	preset, err := rules.Load(rules.Default)
	require.NoError(t, err)
	m := metrics.New()
	s, err := New(settings, Backend{
		Board:   health.NewBoard(zerolog.Nop(), m),
		Metrics: m,
		Rules:   preset,
		Broker:  func() *broker.Broker { return nil },
		Store:   func() *fga.Store { return nil },
		Ledger:  func() *ledger.Ledger { return nil },
	})
	require.NoError(t, err)
	return s
}

func send(t *testing.T, s *Server, method, target, token string) *httptest.ResponseRecorder {
	request := httptest.NewRequestWithContext(t.Context(), method, target, nil)
	request.Header.Set("Authorization", "Bearer "+token)
	reply := httptest.NewRecorder()
	s.route(reply, request)
	return reply
}

func TestARequestIsCheckedBeforeItsHandler(t *testing.T) {
	s := newServer(t, Settings{PublishToken: "publish", ReadToken: "read"})
	for _, c := range []struct {
		method, target, token string
		status                int
		says                  string
	}{
		{"GET", "/healthz?anything", "", 200, "ok"},
		{"HEAD", "/healthz", "", 200, ""},
		{"GET", "/readyz", "", 503, "not ready"},
		{"GET", "/v2/events", "", 404, "no such route"},
		{"GET", "/v1/events", "publish", 405, "use POST"},
		{"HEAD", "/v1/status", "read", 405, "use GET"},
		{"POST", "/v1/events", "read", 401, publishToken},
		{"GET", "/v1/status", "publish", 401, readToken},
		{"POST", "/v1/events?dryrun=true", "publish", 400, "unknown or repeated"},
		{"POST", "/v1/events?wait=1s&wait=2s", "publish", 400, "unknown or repeated"},
		{"GET", "/v1/scope?subject=%zz", "read", 400, "percent-encode"},
		{"POST", "/v1/events", "publish", 503, "waiting for NATS"},
		{"GET", "/v1/scope", "read", 503, "waiting for OpenFGA"},
	} {
		reply := send(t, s, c.method, c.target, c.token)
		assert.Equal(t, c.status, reply.Code, c)
		assert.Contains(t, reply.Body.String(), c.says, c)
		assert.Equal(t, "no-store", reply.Header().Get("Cache-Control"), c)
	}
}

func TestARouteWithNoTokensIsOff(t *testing.T) {
	s := newServer(t, Settings{})
	for _, path := range Paths() {
		if r := routes[path]; !r.isOpen() || path == "/" {
			reply := send(t, s, r.method, path, "")
			assert.Equal(t, http.StatusNotFound, reply.Code, path)
			assert.Contains(t, reply.Body.String(), "this route is off", path)
		}
	}
}

func TestAnUnforeseenErrorIsAnOutage(t *testing.T) {
	reply := httptest.NewRecorder()
	writeProblem(reply, errors.New("lost"))
	assert.Equal(t, "1", reply.Header().Get("Retry-After"))
	assert.Equal(t, "application/problem+json", reply.Header().Get("Content-Type"))
	assert.JSONEq(t,
		`{"type": "about:blank", "title": "Service Unavailable", "status": 503, "detail": "lost"}`,
		reply.Body.String())
}

func TestThePagesPolicyAllowsItsOwnScriptAndStyle(t *testing.T) {
	s := newServer(t, Settings{ReadToken: "read"})
	reply := send(t, s, http.MethodGet, "/", "")
	assert.Equal(t, http.StatusUnauthorized, reply.Code)
	page := reply.Body.String()
	assert.Equal(t, page, send(t, s, http.MethodGet, "/", "read").Body.String())
	for _, tag := range []string{"script", "style"} {
		inline := regexp.MustCompile("(?s)<" + tag + ">(.*)</" + tag + ">").FindStringSubmatch(page)
		require.NotNil(t, inline, tag)
		allowed := "; " + tag + "-src " + hashSource(inline[1]) + "; "
		assert.Contains(t, reply.Header().Get("Content-Security-Policy"), allowed)
	}
}

func TestTheBustStreamEndsWithItsFrames(t *testing.T) {
	frames := make(chan string, 1)
	frames <- "id: 1\ndata: {}\n\n"
	close(frames)
	reply := httptest.NewRecorder()
	streamFrames(reply, frames)
	assert.Equal(t, "text/event-stream", reply.Header().Get("Content-Type"))
	assert.Regexp(t, `^: connected\n\n(?s:.*)id: 1\ndata: \{\}\n\n`, reply.Body.String())
}
