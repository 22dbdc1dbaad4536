package standin

import (
	"crypto/rand"
	"encoding/json"
	"encoding/pem"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// The accounts that a server knows: a client of the realm, and an administrator of master.
const (
	ClientID = "migrator"
	Admin    = "root"
	// Secret is the client's secret and the administrator's password.
	Secret = "made-up secret&42"
	// TokenPrefix starts each token, so that a test can look for one in some output.
	TokenPrefix = "issued-"
)

// Options are a server's quirks. The zero value has the usual ones.
type Options struct {
	BasePath string
	TLS      bool
	// PageCap is the most items that a page has, whatever was asked for.
	PageCap int
	// TokenLife is a minute unless set. It is whole seconds.
	TokenLife time.Duration
	// Intercept sees each request first, with the realm locked, and may change the realm. If it
	// answers the request itself, it returns true.
	Intercept func(http.ResponseWriter, *http.Request, *Realm) bool
}

// Server is a stand-in that runs on loopback until its test ends.
type Server struct {
	URL, CAFile string

	t       testing.TB
	options Options
	spec    *spec
	routes  *http.ServeMux

	mu     sync.Mutex
	realm  *Realm
	tokens map[string]time.Time
	counts Counts
}

// Counts is what a server has seen.
type Counts struct{ Requests, SignIns, Unauthorized int }

// Start serves a realm, which only Change and Intercept may touch from now on.
func Start(t testing.TB, realm *Realm, options Options) *Server {
	s := &Server{
		t:       t,
		options: options,
		spec:    loadSpec(t),
		routes:  http.NewServeMux(),
		realm:   realm,
		tokens:  map[string]time.Time{},
	}
	s.routes.HandleFunc("POST /realms/{realm}/protocol/openid-connect/token", s.signIn)
	for pattern, answer := range routes {
		method, path, _ := strings.Cut(pattern, " ")
		s.routes.HandleFunc(method+" "+adminPath+path, s.admin(adminPath+path, answer))
	}
	server := httptest.NewUnstartedServer(http.StripPrefix(options.BasePath, s))
	if options.TLS {
		server.StartTLS()
		s.CAFile = filepath.Join(t.TempDir(), "ca.pem")
		block := &pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}
		require.NoError(t, os.WriteFile(s.CAFile, pem.EncodeToMemory(block), 0o600))
	} else {
		server.Start()
	}
	t.Cleanup(server.Close)
	s.URL = server.URL + options.BasePath
	return s
}

// Flags point the command at the server, as its client.
func (s *Server) Flags(more ...string) []string {
	return append([]string{
		"--keycloak-url", s.URL,
		"--keycloak-client-id", ClientID,
		"--keycloak-client-secret", Secret,
	}, more...)
}

// Change changes the realm between two requests.
func (s *Server) Change(change func(*Realm)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change(s.realm)
}

// RoleNames returns the realm's roles, sorted.
func (s *Server) RoleNames() (names []string) {
	s.Change(func(realm *Realm) {
		for _, role := range realm.Roles.Realm {
			names = append(names, role.Name)
		}
	})
	slices.Sort(names)
	return names
}

// Counts says what the server has seen so far.
func (s *Server) Counts() Counts {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.counts
}

func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.counts.Requests++
	if s.options.Intercept != nil && s.options.Intercept(w, r, s.realm) {
		return
	}
	if _, pattern := s.routes.Handler(r); pattern == "" {
		s.t.Errorf("the stand-in has no route for %s %s", r.Method, r.URL)
	}
	s.routes.ServeHTTP(w, r)
}

func (s *Server) signIn(w http.ResponseWriter, r *http.Request) {
	s.counts.SignIns++
	r.Body = http.MaxBytesReader(w, r.Body, 1<<16)
	field := r.PostFormValue
	realm := r.PathValue("realm")
	isClient := realm == s.realm.Name && field("grant_type") == "client_credentials" &&
		field("client_id") == ClientID && field("client_secret") == Secret
	isAdmin := realm == "master" && field("grant_type") == "password" &&
		field("client_id") == "admin-cli" &&
		field("username") == Admin && field("password") == Secret
	if !isClient && !isAdmin {
		// The reply repeats the request, as some gateways do, to catch a client that prints it.
		http.Error(w, r.PostForm.Encode(), http.StatusUnauthorized)
		return
	}
	life := time.Minute
	if s.options.TokenLife > 0 {
		life = s.options.TokenLife
	}
	token := TokenPrefix + rand.Text()
	s.tokens[token] = time.Now().Add(life)
	issued := object{"access_token": token, "token_type": "Bearer", "expires_in": life.Seconds()}
	assert.NoError(s.t, json.NewEncoder(w).Encode(issued))
}

// admin wraps a route in what all have: the token, the realm, the pages and the description.
func (s *Server) admin(template string, answer route) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		assert.NoError(s.t, s.spec.checkRequest(template, r))
		token := strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer ")
		if time.Now().After(s.tokens[token]) {
			s.counts.Unauthorized++
			http.Error(w, token, http.StatusUnauthorized)
			return
		}
		reply, found := answer(asked{Realm: s.realm, request: r})
		if !found || r.PathValue("realm") != s.realm.Name {
			http.NotFound(w, r)
			return
		}
		if r.Method == http.MethodDelete {
			w.WriteHeader(http.StatusNoContent)
			return
		}
		if items, isList := reply.([]any); isList {
			reply = s.page(items, r)
		}
		body, err := json.Marshal(reply)
		assert.NoError(s.t, err)
		assert.NoError(s.t, s.spec.checkReply(template, body))
		w.Header().Set("Content-Type", "application/json")
		_, _ = w.Write(body) // A client that has left needs no reply.
	}
}

func (s *Server) page(items []any, r *http.Request) []any {
	size := 100
	if strings.HasSuffix(r.URL.Path, "/children") {
		size = 10
	}
	size = number(r, "max", size)
	if s.options.PageCap > 0 {
		size = min(size, s.options.PageCap)
	}
	first := min(number(r, "first", 0), len(items))
	return append([]any{}, items[first:min(first+size, len(items))]...)
}

func number(r *http.Request, name string, otherwise int) int {
	if given, err := strconv.Atoi(r.URL.Query().Get(name)); err == nil {
		return given
	}
	return otherwise
}
