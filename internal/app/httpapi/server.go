// Package httpapi serves the worker's HTTP routes, as schemas/openapi.yaml describes them.
package httpapi

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	stdlog "log"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/tuplesync/tuplesync/internal/base/secrets"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/busts"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
	"github.com/tuplesync/tuplesync/internal/edge/policy"
	"github.com/tuplesync/tuplesync/internal/observe/health"
	"github.com/tuplesync/tuplesync/internal/observe/metrics"
	"github.com/tuplesync/tuplesync/internal/query/scope"
	"github.com/tuplesync/tuplesync/internal/query/status"
	"github.com/tuplesync/tuplesync/internal/query/visibility"
	"github.com/tuplesync/tuplesync/internal/sources/inputs"
)

const (
	headerTimeout = 5 * time.Second
	readTimeout   = 30 * time.Second
	// writeTimeout leaves room for the longest wait for receipts.
	writeTimeout   = readTimeout + maxWait + 10*time.Second
	idleTimeout    = 2 * time.Minute
	maxHeaderBytes = 64 << 10
	shutdownGrace  = 2 * time.Second
)

// Settings says where and to whom the routes are served.
type Settings struct {
	Listen           string `name:"listen" env:"TUPLESYNC_LISTEN" default:"127.0.0.1:8484" help:"The address to serve on."`
	PublishToken     string `name:"publish-token" env:"TUPLESYNC_PUBLISH_TOKEN" help:"Tokens that may publish, one a line, each with any event types that it is limited to."`
	PublishTokenFile string `name:"publish-token-file" env:"TUPLESYNC_PUBLISH_TOKEN_FILE" help:"A file that holds the publish tokens."`
	ReadToken        string `name:"read-token" env:"TUPLESYNC_READ_TOKEN" help:"Tokens that may read busts, scopes and status, one a line."`
	ReadTokenFile    string `name:"read-token-file" env:"TUPLESYNC_READ_TOKEN_FILE" help:"A file that holds the read tokens."`
	CertFile         string `name:"tls-cert" env:"TUPLESYNC_TLS_CERT" help:"A certificate, as PEM. It turns TLS on."`
	KeyFile          string `name:"tls-key" env:"TUPLESYNC_TLS_KEY" help:"The certificate's key."`

	Scope  scope.Settings  `embed:""`
	Policy policy.Settings `embed:"" group:"Attribute policy"`
}

// Backend is the worker as the routes see it. Each function returns nil until that part is there.
type Backend struct {
	Board   *health.Board
	Metrics *metrics.Metrics
	Rules   *rules.Rules
	Inputs  inputs.Set
	Broker  func() *broker.Broker
	Store   func() *fga.Store
	// Ledger is there only once the broker and the store are.
	Ledger func() *ledger.Ledger
}

// Server serves the routes.
type Server struct {
	Backend
	// tokens has a set for publishToken and one for readToken.
	tokens       map[string]tokenSet
	scopes       *scope.Resolver
	engine       *policy.Engine
	visibilities *visibility.Resolver
	tls          *tls.Config
	uploads      *uploads
	// strangers is apart from uploads, so that callers with no credential delay only each other.
	strangers *uploads
	// asked has the bodies of questions, which are small, and wait for no publisher.
	asked    *uploads
	gatherer status.Gatherer
	// questions bounds the work of explain, access and history.
	questions *questions
	// listeners is a semaphore that bounds memory.
	listeners chan struct{}
	stopping  <-chan struct{}

	// hub feeds the listeners and the caches, once bustsWanted is closed.
	hub         *busts.Hub
	bustsWanted chan struct{}
	wantOnce    sync.Once
}

// New checks the settings.
func New(settings Settings, backend Backend) (*Server, error) {
	publishers, err := loadTokens(publishToken, settings.PublishToken, settings.PublishTokenFile)
	if err != nil {
		return nil, err
	}
	readers, err := loadTokens(readToken, settings.ReadToken, settings.ReadTokenFile)
	if err != nil {
		return nil, err
	}
	scopes, err := scope.NewResolver(settings.Scope)
	if err != nil {
		return nil, err
	}
	tlsConfig, err := settings.tlsConfig()
	if err != nil {
		return nil, err
	}
	engine, err := policy.Open(settings.Policy)
	if err != nil {
		return nil, err
	}
	s := &Server{
		Backend:   backend,
		tokens:    map[string]tokenSet{publishToken: publishers, readToken: readers},
		scopes:    scopes,
		tls:       tlsConfig,
		uploads:   newUploads(uploadBudget),
		strangers: newUploads(strangersBudget),
		questions: newQuestions(),
		listeners: make(chan struct{}, maxListeners),

		engine:       engine,
		visibilities: visibility.NewResolver(engine, settings.Policy.Fields(), settings.Scope),
		asked:        newUploads(0),

		bustsWanted: make(chan struct{}),
	}
	s.hub = busts.NewHub(s.storeID)
	return s, nil
}

// tlsConfig returns nil if TLS is off.
func (s Settings) tlsConfig() (*tls.Config, error) {
	if s.CertFile == "" && s.KeyFile == "" {
		return nil, nil
	}
	pair, err := secrets.KeyPair(s.CertFile, s.KeyFile)
	if err != nil {
		return nil, fmt.Errorf("TUPLESYNC_TLS_CERT and TUPLESYNC_TLS_KEY: %w", err)
	}
	return &tls.Config{
		MinVersion:     tls.VersionTLS12,
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return pair() },
	}, nil
}

// Serve serves until ctx ends.
func (s *Server) Serve(ctx context.Context, listener net.Listener) error {
	defer s.engine.Close()
	ctx, stop := context.WithCancel(ctx)
	var following sync.WaitGroup
	defer following.Wait()
	defer stop()
	following.Go(func() { s.runHub(ctx) })
	s.stopping = ctx.Done()
	server := &http.Server{
		Handler:           http.HandlerFunc(s.route),
		ErrorLog:          stdlog.New(io.Discard, "", 0),
		MaxHeaderBytes:    maxHeaderBytes,
		ReadHeaderTimeout: headerTimeout,
		ReadTimeout:       readTimeout,
		WriteTimeout:      writeTimeout,
		IdleTimeout:       idleTimeout,
	}
	if s.tls != nil {
		listener = tls.NewListener(listener, s.tls)
	}
	stopped := make(chan struct{})
	cancelShutdown := context.AfterFunc(ctx, func() {
		defer close(stopped)
		grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), shutdownGrace)
		defer cancel()
		if err := server.Shutdown(grace); err != nil {
			_ = server.Close()
		}
	})
	defer cancelShutdown()
	if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	<-stopped
	return nil
}

// untilStopping ends ctx early if the server stops, so that a long request cannot hold that up.
func (s *Server) untilStopping(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	go func() {
		select {
		case <-s.stopping:
			cancel()
		case <-ctx.Done():
		}
	}()
	return ctx, cancel
}

// appliedRules is nil until the ledger is loaded.
func (s *Server) appliedRules() *rules.Rules {
	if l := s.Ledger(); l != nil {
		return l.Rules()
	}
	return nil
}
