package httpapi

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/nats-io/nats.go"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/explain"
	"github.com/tuplesync/tuplesync/internal/project"
	"github.com/tuplesync/tuplesync/internal/publish"
	"github.com/tuplesync/tuplesync/internal/retry"
	"github.com/tuplesync/tuplesync/internal/rules"
	"github.com/tuplesync/tuplesync/internal/textfile"
)

const (
	maxBodyBytes = 4 << 20
	maxWait      = time.Minute
	// maxUploads is how many bodies are read and checked at once. Others wait their turn.
	maxUploads = 16
)

type storedReply struct {
	Stored   int              `json:"stored"`
	Receipts []events.Receipt `json:"receipts,omitzero"`
}

func (s *Server) events(c call) error {
	wait, dryRun, err := c.publishOptions()
	if err != nil {
		return err
	}
	b := s.Broker()
	if b == nil {
		return notYet("NATS")
	}
	messages, err := s.readEvents(c, b.Namespace)
	switch {
	case err != nil:
		return err
	case dryRun:
		return s.preview(c, messages)
	case wait == 0:
		if err := publish.Send(c.Context(), b, messages); err != nil {
			return err
		}
		return c.answer(http.StatusAccepted, storedReply{Stored: len(messages)})
	}

	pending, err := publish.Request(c.Context(), b, messages)
	if err != nil {
		return err
	}
	defer pending.Close()
	waiting, cancel := s.untilStopping(c.Context())
	defer cancel()
	defer time.AfterFunc(wait, cancel).Stop()
	receipts, err := pending.Wait(waiting)
	if err != nil {
		// The events are stored all the same, and that is what 202 says.
		receipts = slices.DeleteFunc(receipts, func(r events.Receipt) bool { return r.Outcome == "" })
		return c.answer(http.StatusAccepted, storedReply{Stored: len(messages), Receipts: receipts})
	}
	return c.answer(http.StatusOK, storedReply{Stored: len(messages), Receipts: receipts})
}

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

func (c call) publishOptions() (wait time.Duration, dryRun bool, err error) {
	if c.query.Has("wait") {
		if wait, err = time.ParseDuration(c.query.Get("wait")); err != nil || wait < 0 || wait > maxWait {
			return 0, false, refuse(http.StatusBadRequest, "wait is %.40q: give a time such as 5s, up to %s", c.query.Get("wait"), maxWait)
		}
	}
	if c.query.Has("dry_run") {
		if dryRun, err = strconv.ParseBool(c.query.Get("dry_run")); err != nil {
			return 0, false, refuse(http.StatusBadRequest, "dry_run is %.40q: give true or false", c.query.Get("dry_run"))
		}
	}
	return wait, dryRun, nil
}

func (s *Server) preview(c call, messages []*nats.Msg) error {
	r := s.Reconciler()
	if r == nil {
		return notYet("the ledger")
	}
	once := *r
	once.Retry = retry.Once
	impact, err := explain.Preview(c.Context(), once, messages)
	if err != nil {
		return err
	}
	return c.answer(http.StatusOK, impact)
}

// readEvents checks a whole request against the format, the token and the rules. The model
// is left to the worker, so that publishing never depends on OpenFGA.
func (s *Server) readEvents(c call, namespace events.Namespace) ([]*nats.Msg, error) {
	select {
	case s.uploads <- struct{}{}:
		defer func() { <-s.uploads }()
	case <-c.Context().Done():
		return nil, c.Context().Err()
	}
	bodies, header, err := c.splitBody()
	if err != nil {
		return nil, err
	}
	applied := s.appliedRules()
	messages := make([]*nats.Msg, len(bodies))
	for i, body := range bodies {
		if len(body) > events.MaxBytes {
			return nil, refuse(http.StatusRequestEntityTooLarge, "event %d is past the limit of %d KiB: split it; nothing was stored", i+1, events.MaxBytes>>10)
		}
		event, err := events.ParseMessage(header, body)
		if err == nil && !slices.Contains(c.mayPublish, event.Type()) {
			return nil, refuse(http.StatusForbidden, "event %d is a %s, and this token may publish only %q; nothing was stored", i+1, event.Type(), c.mayPublish)
		}
		if err == nil {
			_, err = project.Translate(applied, event, 0)
		}
		if err == nil {
			event.TraceParent = cmp.Or(event.TraceParent, c.Header.Get("Traceparent"))
			messages[i], err = publish.Encode(namespace, event)
		}
		if err != nil {
			return nil, refuse(http.StatusBadRequest, "event %d: %v; nothing was stored", i+1, err)
		}
	}
	return messages, nil
}

func (s *Server) appliedRules() *rules.Rules {
	if r := s.Reconciler(); r != nil {
		return r.Ledger.Rules()
	}
	return s.Rules
}

// splitBody takes an array as a batch, whatever its content type says. The header is nil for a batch.
func (c call) splitBody() (bodies []jsontext.Value, header http.Header, err error) {
	tooLarge := refuse(http.StatusRequestEntityTooLarge, "a request may have %d MiB and %d events: split it; nothing was stored", maxBodyBytes>>20, events.MaxListItems)
	if c.ContentLength > maxBodyBytes {
		return nil, nil, tooLarge
	}
	body, err := io.ReadAll(http.MaxBytesReader(c.reply, c.Body, maxBodyBytes))
	if _, past := errors.AsType[*http.MaxBytesError](err); past {
		return nil, nil, tooLarge
	}
	if err != nil {
		return nil, nil, refuse(http.StatusBadRequest, "the body did not arrive whole within %s: send it again", readTimeout)
	}
	if body, err = textfile.Decode("the body", bytes.NewReader(body), maxBodyBytes); err != nil {
		return nil, nil, refuse(http.StatusBadRequest, "%v", err)
	}
	if !bytes.HasPrefix(bytes.TrimSpace(body), []byte("[")) {
		return []jsontext.Value{body}, c.Header, nil
	}
	if err := json.Unmarshal(body, &bodies, jsontext.AllowDuplicateNames(true)); err != nil {
		return nil, nil, refuse(http.StatusBadRequest, "the batch is not valid JSON (%.200v): send an array of events", err)
	}
	if len(bodies) > events.MaxListItems {
		return nil, nil, tooLarge
	}
	return bodies, nil, nil
}
