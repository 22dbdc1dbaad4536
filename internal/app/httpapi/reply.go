package httpapi

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
)

// problem is an RFC 9457 problem document. A handler returns one as its error.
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

func badRequest(format string, args ...any) error {
	return refuse(http.StatusBadRequest, format, args...)
}

func notYet(what string) error {
	return refuse(http.StatusServiceUnavailable,
		"the worker is still waiting for %s: try again", what)
}

func (c call) answer(status int, body any) error {
	writeJSON(c.reply, status, "application/json", body)
	return nil
}

func writeProblem(w http.ResponseWriter, err error) {
	p, known := errors.AsType[*problem](err)
	switch {
	case known:
	case broker.IsTooLarge(err):
		p = &problem{Status: http.StatusRequestEntityTooLarge, Detail: err.Error()}
	default:
		// Any other error counts as an outage, so that the caller fails closed and tries again.
		p = &problem{Status: http.StatusServiceUnavailable, Detail: err.Error()}
	}
	if p.Status == http.StatusServiceUnavailable {
		w.Header().Set("Retry-After", "1")
	}
	p.Type = "about:blank"
	p.Title = http.StatusText(p.Status)
	writeJSON(w, p.Status, "application/problem+json", p)
}

func writeJSON(w http.ResponseWriter, status int, contentType string, body any) {
	w.Header().Set("Content-Type", contentType)
	w.WriteHeader(status)
	// This fails only if the caller has gone.
	_ = json.MarshalWrite(w, body, jsontext.AllowInvalidUTF8(true))
}
