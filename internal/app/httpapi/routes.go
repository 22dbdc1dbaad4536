package httpapi

import (
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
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
	// query has the parameters that it takes. Any other is refused, since a request with a
	// misspelt dry_run would otherwise publish.
	query  []string
	handle func(*Server, call) error
}

const (
	publishToken = "TUPLESYNC_PUBLISH_TOKEN" //nolint:gosec // It is a variable's name.
	readToken    = "TUPLESYNC_READ_TOKEN"    //nolint:gosec // It is a variable's name.
)

const challenge = `Bearer realm="tuplesync"`

var routes = map[string]route{
	"/healthz": {method: http.MethodGet, handle: (*Server).healthz},
	"/readyz":  {method: http.MethodGet, handle: (*Server).readyz},
	"/metrics": {method: http.MethodGet, handle: (*Server).metrics},
	"/":        {method: http.MethodGet, handle: (*Server).page},
	"/v1/events": {
		method: http.MethodPost,
		token:  publishToken,
		query:  publishParameters,
		handle: (*Server).events,
	},
	// It checks the credential and the query itself, since a signature needs the body.
	inputsRoute:       {method: http.MethodPost, handle: (*Server).input},
	"/v1/cache-busts": {method: http.MethodGet, token: readToken, handle: (*Server).busts},
	"/v1/scope": {
		method: http.MethodGet,
		token:  readToken,
		query:  []string{"subject", "type", "relation", "header", "context"},
		handle: (*Server).scope,
	},
	"/v1/visibility": {method: http.MethodPost, token: readToken, handle: (*Server).visibility},
	"/v1/status":     {method: http.MethodGet, token: readToken, handle: (*Server).status},
	"/v1/explain": {
		method: http.MethodGet,
		token:  readToken,
		query:  []string{"subject", "relation", "object", "context"},
		handle: (*Server).explain,
	},
	"/v1/access": {
		method: http.MethodGet,
		token:  readToken,
		query:  []string{"subject", "resource", "relation", "type", "context", "output"},
		handle: (*Server).access,
	},
	"/v1/history": {
		method: http.MethodGet,
		token:  readToken,
		query:  thingParameters,
		handle: (*Server).history,
	},
}

// Paths lists the routes, for the test that holds them against the OpenAPI document.
func Paths() []string { return slices.Sorted(maps.Keys(routes)) }

func (s *Server) route(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	if err := s.dispatch(call{Request: r, reply: w}); err != nil {
		writeProblem(w, err)
	}
}

func (s *Server) dispatch(c call) error {
	path := c.URL.Path
	if strings.HasPrefix(path, inputsPrefix) {
		path = inputsRoute
	}
	found, exists := routes[path]
	if !exists {
		return refuse(http.StatusNotFound, "there is no such route")
	}
	if !found.allows(c.Method) {
		c.reply.Header().Set("Allow", found.method)
		return refuse(http.StatusMethodNotAllowed, "use %s", found.method)
	}
	if found.isOpen() {
		return found.handle(s, c)
	}
	var err error
	c.mayPublish, err = s.authorize(c, found.token)
	if err != nil {
		return err
	}
	c.query, err = readQuery(c.URL.RawQuery, found.query)
	if err != nil {
		return err
	}
	return found.handle(s, c)
}

func (r route) isOpen() bool { return r.token == "" }

func (r route) allows(method string) bool {
	takesHead := r.method == http.MethodGet && r.isOpen()
	return method == r.method || (method == http.MethodHead && takesHead)
}

func readQuery(raw string, known []string) (url.Values, error) {
	query, err := url.ParseQuery(raw)
	if err != nil {
		return nil, badRequest("the query cannot be read: percent-encode its values")
	}
	for name, values := range query {
		if !slices.Contains(known, name) || len(values) > 1 {
			return nil, badRequest("the parameter %.60q is unknown or repeated: "+
				"this route takes %q, each once", name, known)
		}
	}
	return query, nil
}

// authorize checks the request's token against those of one variable.
func (s *Server) authorize(c call, variable string) (mayPublish []string, err error) {
	tokens := s.tokens[variable]
	if len(tokens) == 0 {
		return nil, refuse(http.StatusNotFound, "this route is off: set %s to turn it on", variable)
	}
	mayPublish, ok := tokens.check(c.Header.Get("Authorization"))
	if !ok {
		c.reply.Header().Set("WWW-Authenticate", challenge)
		return nil, refuse(http.StatusUnauthorized,
			"send a token of %s as Authorization: Bearer", variable)
	}
	return mayPublish, nil
}
