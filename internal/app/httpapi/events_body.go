package httpapi

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"net/http"
	"slices"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/nats-io/nats.go"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/base/usertext"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/edge/publish"
)

const maxBodyBytes = 4 << 20

func requestTooLarge() error {
	return refuse(http.StatusRequestEntityTooLarge,
		"a request may have %d MiB and %d events: split it; nothing was stored", maxBodyBytes>>20, events.MaxListItems)
}

// readEvents returns the messages of a request, or refuses all of it.
func (s *Server) readEvents(c call, namespace events.Namespace) (messages []*nats.Msg, err error) {
	if c.ContentLength > maxBodyBytes {
		return nil, requestTooLarge()
	}
	control := http.NewResponseController(c.reply)
	interrupt := func() { _ = control.SetReadDeadline(time.Now()) } // Every connection of this server supports deadlines.
	limited := http.MaxBytesReader(c.reply, c.Body, maxBodyBytes)
	err = s.uploads.receive(c.Context(), limited, interrupt, func(body io.Reader) (err error) {
		messages, err = s.parseEvents(c, namespace, body)
		return err
	})
	_, refused := errors.AsType[*problem](err)
	_, tooLarge := errors.AsType[*http.MaxBytesError](err)
	switch {
	case err == nil || refused || errors.Is(err, errTooSlow):
		return messages, err
	case tooLarge:
		return nil, requestTooLarge()
	}
	return nil, refuse(http.StatusBadRequest, "the body did not arrive whole within %s: send it again", readTimeout)
}

// parseEvents checks a whole request against the format, the token and the rules. The model
// is left to the worker, so that publishing never depends on OpenFGA.
func (s *Server) parseEvents(c call, namespace events.Namespace, whole io.Reader) ([]*nats.Msg, error) {
	bodies, header, err := splitBody(whole, c.Header)
	if err != nil {
		return nil, err
	}
	applied := cmp.Or(s.appliedRules(), s.Rules)
	discreet := isLimited(c.mayPublish)
	messages := make([]*nats.Msg, len(bodies))
	for i, body := range bodies {
		if len(body) > events.MaxBytes {
			return nil, refuse(http.StatusRequestEntityTooLarge,
				"event %d is past the limit of %d KiB: split it; nothing was stored", i+1, events.MaxBytes>>10)
		}
		event, err := events.ParseMessage(header, body)
		if err == nil && !slices.Contains(c.mayPublish, event.Type()) {
			return nil, refuse(http.StatusForbidden,
				"event %d is a %s, and this token may publish only %q; nothing was stored", i+1, event.Type(), c.mayPublish)
		}
		if err == nil {
			_, err = projection.Translate(applied, event, 0)
		}
		if err == nil {
			event.TraceParent = cmp.Or(event.TraceParent, c.Header.Get("Traceparent"))
			messages[i], err = publish.Encode(namespace, event)
		}
		if err != nil {
			return nil, refuse(http.StatusBadRequest, "event %d: %v; nothing was stored", i+1, err)
		}
		if discreet {
			messages[i].Header.Set(events.HeaderDiscreet, "true")
		}
	}
	return messages, nil
}

// splitBody takes an array as a batch, whatever its content type says. The header that it returns is nil for a batch.
func splitBody(whole io.Reader, header http.Header) ([]jsontext.Value, http.Header, error) {
	body, err := usertext.Decode("the body", whole, maxBodyBytes)
	if err != nil {
		return nil, nil, refuse(http.StatusBadRequest, "%v", err)
	}
	if !bytes.HasPrefix(bytes.TrimSpace(body), []byte("[")) {
		return []jsontext.Value{body}, header, nil
	}
	var bodies []jsontext.Value
	if err := json.Unmarshal(body, &bodies, jsontext.AllowDuplicateNames(true)); err != nil {
		return nil, nil, refuse(http.StatusBadRequest, "the batch is not valid JSON (%.200v): send an array of events", err)
	}
	if len(bodies) > events.MaxListItems {
		return nil, nil, requestTooLarge()
	}
	return bodies, nil, nil
}
