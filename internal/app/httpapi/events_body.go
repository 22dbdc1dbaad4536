package httpapi

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"net/http"
	"slices"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/nats-io/nats.go"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/base/usertext"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/edge/publish"
)

const maxBodyBytes = 4 << 20

func requestTooLarge() error {
	return refuse(http.StatusRequestEntityTooLarge,
		"a request may have %d MiB and %d events: split it; nothing was stored",
		maxBodyBytes>>20, events.MaxListItems)
}

// readEvents returns the messages of a request, or refuses all of it.
func (s *Server) readEvents(c call, namespace events.Namespace) ([]*nats.Msg, error) {
	var messages []*nats.Msg
	parse := func(body io.Reader) (err error) {
		messages, err = s.parseEvents(c, namespace, body)
		return err
	}
	err := s.uploads.read(c, maxBodyBytes, requestTooLarge, parse)
	return messages, err
}

// parseEvents checks a whole request against the format, the token and the rules. The model
// is left to the worker, so that publishing never depends on OpenFGA.
func (s *Server) parseEvents(
	c call, namespace events.Namespace, whole io.Reader,
) ([]*nats.Msg, error) {
	bodies, header, err := splitBody(whole, c.Header)
	if err != nil {
		return nil, err
	}
	parser := eventParser{
		namespace:   namespace,
		rules:       cmp.Or(s.appliedRules(), s.Rules),
		header:      header,
		mayPublish:  c.mayPublish,
		discreet:    isLimited(c.mayPublish),
		traceParent: c.Header.Get("Traceparent"),
	}
	messages := make([]*nats.Msg, len(bodies))
	for i, body := range bodies {
		messages[i], err = parser.parse(i+1, body)
		if err != nil {
			return nil, err
		}
	}
	return messages, nil
}

// eventParser has what the events of one request share.
type eventParser struct {
	namespace events.Namespace
	rules     *rules.Rules
	// header may hold the attributes of a single event. It is nil for a batch.
	header     http.Header
	mayPublish []string
	// discreet is set for a limited token, whose warnings may name only its events' own tuples.
	discreet    bool
	traceParent string
}

// parse turns one event into its message. number is its place in the request, from 1.
func (p eventParser) parse(number int, body []byte) (*nats.Msg, error) {
	invalid := func(err error) error {
		return badRequest("event %d: %v; nothing was stored", number, err)
	}
	if len(body) > events.MaxBytes {
		return nil, refuse(http.StatusRequestEntityTooLarge,
			"event %d is past the limit of %d KiB: split it; nothing was stored",
			number, events.MaxBytes>>10)
	}
	event, err := events.ParseMessage(p.header, body)
	if err != nil {
		return nil, invalid(err)
	}
	if !slices.Contains(p.mayPublish, event.Type()) {
		return nil, refuse(http.StatusForbidden,
			"event %d is a %s, and this token may publish only %q; nothing was stored",
			number, event.Type(), p.mayPublish)
	}
	if _, err := projection.Translate(p.rules, event, 0); err != nil {
		return nil, invalid(err)
	}
	event.TraceParent = cmp.Or(event.TraceParent, p.traceParent)
	message, err := publish.Encode(p.namespace, event)
	if err != nil {
		return nil, invalid(err)
	}
	if p.discreet {
		message.Header.Set(events.HeaderDiscreet, "true")
	}
	return message, nil
}

// splitBody takes an array as a batch, whatever its content type says. It returns the header
// to read the events with, which is nil for a batch.
func splitBody(whole io.Reader, header http.Header) ([]jsontext.Value, http.Header, error) {
	body, err := decodeBody(whole, header)
	if err != nil {
		return nil, nil, badRequest("%v", err)
	}
	if !bytes.HasPrefix(bytes.TrimSpace(body), []byte("[")) {
		return []jsontext.Value{body}, header, nil
	}
	var bodies []jsontext.Value
	if err := json.Unmarshal(body, &bodies, jsontext.AllowDuplicateNames(true)); err != nil {
		return nil, nil, badRequest(
			"the batch is not valid JSON (%.200v): send an array of events", err)
	}
	if len(bodies) > events.MaxListItems {
		return nil, nil, requestTooLarge()
	}
	return bodies, nil, nil
}

// decodeBody returns the body in UTF-8.
func decodeBody(whole io.Reader, header http.Header) ([]byte, error) {
	charset := usertext.Charset(header.Get("Content-Type"), header.Get("Ce-Datacontenttype"))
	if charset == "" {
		return usertext.Decode("the body", whole, maxBodyBytes)
	}
	body, err := io.ReadAll(whole)
	if err != nil {
		return nil, err
	}
	// What is plainly Unicode is read as that, whatever is declared.
	if text, err := usertext.Decode("the body", bytes.NewReader(body), maxBodyBytes); err == nil {
		return text, nil
	}
	body, err = usertext.FromCharset(body, charset)
	if err != nil {
		return nil, fmt.Errorf("the body %w: send it in UTF-8", err)
	}
	return usertext.Decode("the body", bytes.NewReader(body), maxBodyBytes)
}
