package httpapi

import (
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/tuplesync/tuplesync/events"
)

// call is one request that has got past its route's checks.
type call struct {
	*http.Request
	reply http.ResponseWriter
	query url.Values
	// mayPublish has the event types that the token allows.
	mayPublish []string
}

type route struct {
	method string
	// token is the variable whose tokens open the route, or "" for an open one.
	token string
	// query has the parameters that it takes. Any other is refused, since a misspelt dry_run would publish.
	query  []string
	handle func(*Server, call) error
}

const (
	publishToken = "TUPLESYNC_PUBLISH_TOKEN" //nolint:gosec // It is a variable's name.
	readToken    = "TUPLESYNC_READ_TOKEN"    //nolint:gosec // It is a variable's name.
)

var routes = map[string]route{
	"/healthz":        {http.MethodGet, "", nil, (*Server).healthz},
	"/readyz":         {http.MethodGet, "", nil, (*Server).readyz},
	"/metrics":        {http.MethodGet, "", nil, (*Server).metrics},
	"/":               {http.MethodGet, "", nil, (*Server).page},
	"/v1/events":      {http.MethodPost, publishToken, []string{"wait", "dry_run", "fail_on"}, (*Server).events},
	"/v1/cache-busts": {http.MethodGet, readToken, nil, (*Server).busts},
	"/v1/scope":       {http.MethodGet, readToken, []string{"subject", "type", "relation", "header"}, (*Server).scope},
	"/v1/status":      {http.MethodGet, readToken, nil, (*Server).status},
	"/v1/explain":     {http.MethodGet, readToken, []string{"subject", "relation", "object"}, (*Server).explain},
}

// Paths lists the routes, for the test that holds them against the OpenAPI document.
func Paths() []string { return slices.Sorted(maps.Keys(routes)) }

func (s *Server) route(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	err := s.dispatch(call{Request: r, reply: w})
	if err == nil {
		return
	}
	p, known := errors.AsType[*problem](err)
	if !known {
		// Whatever was not foreseen is an outage, and fails closed.
		p = &problem{Status: http.StatusServiceUnavailable, Detail: err.Error()}
	}
	if p.Status == http.StatusServiceUnavailable {
		w.Header().Set("Retry-After", "1")
	}
	p.Type, p.Title = "about:blank", http.StatusText(p.Status)
	writeJSON(w, p.Status, "application/problem+json", p)
}

func (s *Server) dispatch(c call) error {
	found, exists := routes[c.URL.Path]
	switch {
	case !exists:
		return refuse(http.StatusNotFound, "there is no such route")
	case c.Method != found.method && (c.Method != http.MethodHead || found.token != ""):
		c.reply.Header().Set("Allow", found.method)
		return refuse(http.StatusMethodNotAllowed, "use %s", found.method)
	case found.token == "":
		return found.handle(s, c)
	}
	var err error
	if c.mayPublish, err = s.authorize(c, found.token); err != nil {
		return err
	}
	if c.query, err = url.ParseQuery(c.URL.RawQuery); err != nil {
		return refuse(http.StatusBadRequest, "the query cannot be read: percent-encode its values")
	}
	for name, values := range c.query {
		if !slices.Contains(found.query, name) || len(values) > 1 {
			return refuse(http.StatusBadRequest, "the parameter %.60q is unknown or repeated: this route takes %q, each once", name, found.query)
		}
	}
	return found.handle(s, c)
}

func (s *Server) authorize(c call, variable string) (mayPublish []string, err error) {
	tokens := map[string]tokenSet{publishToken: s.publishers, readToken: s.readers}[variable]
	if len(tokens) == 0 {
		return nil, refuse(http.StatusNotFound, "this route is off: set %s to turn it on", variable)
	}
	mayPublish, ok := tokens.check(c.Header.Get("Authorization"))
	if !ok {
		c.reply.Header().Set("WWW-Authenticate", `Bearer realm="tuplesync"`)
		return nil, refuse(http.StatusUnauthorized, "send a token of %s as Authorization: Bearer", variable)
	}
	return mayPublish, nil
}

// problem is an RFC 9457 problem document.
type problem struct {
	Type   string `json:"type"`
	Title  string `json:"title"`
	Status int    `json:"status"`
	Detail string `json:"detail"`
	// Stored and Receipts are there when fail_on made the problem.
	Stored   *int             `json:"stored,omitzero"`
	Receipts []events.Receipt `json:"receipts,omitzero"`
}

func (p *problem) Error() string { return p.Detail }

func refuse(status int, format string, args ...any) error {
	return &problem{Status: status, Detail: fmt.Sprintf(format, args...)}
}

func notYet(what string) error {
	return refuse(http.StatusServiceUnavailable, "the worker is still waiting for %s: try again", what)
}

func (c call) answer(status int, body any) error {
	writeJSON(c.reply, status, "application/json", body)
	return nil
}

func writeJSON(w http.ResponseWriter, status int, contentType string, body any) {
	w.Header().Set("Content-Type", contentType)
	w.WriteHeader(status)
	_ = json.MarshalWrite(w, body, jsontext.AllowInvalidUTF8(true)) // Only the caller's leaving can fail it.
}
