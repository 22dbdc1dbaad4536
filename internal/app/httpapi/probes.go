package httpapi

import (
	"fmt"
	"net/http"

	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/tuplesync/tuplesync/internal/observe/metrics"
)

// healthz does not look at NATS or OpenFGA, whose outages a restart would not cure.
func (*Server) healthz(c call) error {
	_, _ = fmt.Fprintln(c.reply, "ok")
	return nil
}

// readyz needs no token, so it names only steps and causes. `tuplesync status` has the details.
func (s *Server) readyz(c call) error {
	ready, problems := s.Board.State()
	if ready {
		_, _ = fmt.Fprintln(c.reply, "ready")
		return nil
	}
	detail := "not ready"
	for _, p := range problems {
		detail += fmt.Sprintf("; waiting to %s (%s)", p.Step, p.Cause)
	}
	return refuse(http.StatusServiceUnavailable, "%s", detail)
}

func (s *Server) metrics(c call) error {
	ready, _ := s.Board.State()
	metrics.SetFlag(s.Metrics.Ready, ready)
	promhttp.HandlerFor(s.Metrics.Registry, promhttp.HandlerOpts{}).ServeHTTP(c.reply, c.Request)
	return nil
}
