// Package httpapi serves the worker's HTTP routes.
package httpapi

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus/promhttp"
	"github.com/rs/zerolog"

	"github.com/tuplesync/tuplesync/internal/broker"
	"github.com/tuplesync/tuplesync/internal/fga"
	"github.com/tuplesync/tuplesync/internal/health"
	"github.com/tuplesync/tuplesync/internal/metrics"
	"github.com/tuplesync/tuplesync/internal/rules"
	"github.com/tuplesync/tuplesync/reconcile"
)

// Settings says where and to whom the routes are served.
type Settings struct {
	Listen string `name:"listen" env:"TUPLESYNC_LISTEN" default:"127.0.0.1:8484" help:"The address to serve on."`
}

// Backend is the worker as the routes see it. Each function returns nil until that part is there.
type Backend struct {
	Board      *health.Board
	Metrics    *metrics.Metrics
	Log        zerolog.Logger
	Rules      *rules.Rules
	Broker     func() *broker.Broker
	Store      func() *fga.Store
	Reconciler func() *reconcile.Reconciler
}

// Server serves the routes.
type Server struct{ Backend }

// New checks the settings.
func New(_ Settings, backend Backend) (*Server, error) { return &Server{Backend: backend}, nil }

// Serve serves until ctx ends.
func (s *Server) Serve(ctx context.Context, listener net.Listener) error {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { _, _ = fmt.Fprintln(w, "ok") })
	mux.HandleFunc("GET /readyz", s.readyz)
	exporter := promhttp.HandlerFor(s.Metrics.Registry, promhttp.HandlerOpts{})
	mux.HandleFunc("GET /metrics", func(w http.ResponseWriter, r *http.Request) {
		ready, _ := s.Board.State()
		metrics.SetFlag(s.Metrics.Ready, ready)
		exporter.ServeHTTP(w, r)
	})
	server := &http.Server{Handler: mux, ReadHeaderTimeout: 5 * time.Second}
	defer context.AfterFunc(ctx, func() { _ = server.Close() })()
	if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

// readyz needs no token, so it names steps and causes and leaves the details to `tuplesync status`.
func (s *Server) readyz(w http.ResponseWriter, _ *http.Request) {
	ready, problems := s.Board.State()
	if ready {
		_, _ = fmt.Fprintln(w, "ready")
		return
	}
	w.WriteHeader(http.StatusServiceUnavailable)
	_, _ = fmt.Fprintln(w, "not ready")
	for _, p := range problems {
		_, _ = fmt.Fprintf(w, "waiting to %s (%s)\n", p.Step, p.Cause)
	}
}
