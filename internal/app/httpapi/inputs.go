package httpapi

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/mapping"
	"github.com/tuplesync/tuplesync/internal/sources/inputs"
)

const (
	inputsPrefix = "/v1/inputs/"
	inputsRoute  = inputsPrefix + "{name}"
	// strangersBudget is the uploadBudget of the bodies that must be read to check their signature.
	strangersBudget = 16 << 20
	// traceParentBytes is the length of a valid trace context, which every event repeats.
	traceParentBytes = 55
)

// delivery is one request to an input.
type delivery struct {
	call
	name string
	// signed is set where there is no token, so that the body's signature must be valid.
	signed bool

	// These are set once the body is read.
	options  publishOptions
	messages []*nats.Msg
}

func (s *Server) input(c call) error {
	d := &delivery{call: c, name: strings.TrimPrefix(c.URL.Path, inputsPrefix)}
	pool := s.uploads
	var err error
	d.mayPublish, err = s.authorize(c, publishToken)
	switch {
	case err == nil:
	case !s.Inputs.TakesSignatures():
		return err
	case !inputs.HasSignature(c.Header):
		return unsigned(c, inputs.ErrUnsigned)
	default:
		c.reply.Header().Del("WWW-Authenticate")
		d.signed = true
		d.mayPublish = applicationTypes()
		pool = s.strangers
	}
	open := func(body io.Reader) error { return s.openDelivery(d, body) }
	if err := pool.read(c, events.MaxBytes, messageTooLarge, open); err != nil {
		return err
	}
	if len(d.messages) == 0 {
		s.countDelivery(d, inputs.Ignored)
		c.reply.WriteHeader(http.StatusNoContent)
		return nil
	}
	s.countDelivery(d, inputs.Mapped)
	return s.publish(c, d.options, s.Broker(), d.messages)
}

func messageTooLarge() error {
	return refuse(http.StatusRequestEntityTooLarge,
		"a message may have %d KiB: split it; nothing was stored", events.MaxBytes>>10)
}

// unsigned says the same whichever inputs exist, and whichever of them take a signature.
func unsigned(c call, reason error) error {
	c.reply.Header().Set("WWW-Authenticate", challenge)
	if !errors.Is(reason, inputs.ErrUnsigned) {
		return refuse(http.StatusUnauthorized, "%v", reason)
	}
	return refuse(http.StatusUnauthorized, "send a token of %s as Authorization: Bearer, "+
		"or sign the body with the input's secret", publishToken)
}

func (s *Server) countDelivery(d *delivery, outcome inputs.Outcome) {
	if !d.options.dryRun {
		outcome.Count(s.Metrics, d.name, 1)
	}
}

// openDelivery checks the signature before it says anything of the input or the request.
func (s *Server) openDelivery(d *delivery, whole io.Reader) error {
	body, err := io.ReadAll(whole)
	if err != nil {
		return err
	}
	if d.signed {
		if err := s.Inputs.Verify(d.name, d.Header, body, time.Now()); err != nil {
			return unsigned(d.call, err)
		}
	}
	if s.Inputs.Mapping == nil {
		return refuse(http.StatusNotFound, "this route is off: set TUPLESYNC_MAPPING to turn it on")
	}
	input, err := s.Inputs.Mapping.Input(d.name)
	if err != nil {
		return refuse(http.StatusNotFound, "%v", err)
	}
	query, err := readQuery(d.URL.RawQuery, publishParameters)
	if err != nil {
		return err
	}
	d.options, err = readPublishOptions(query)
	if err != nil || inputs.IsPing(input, d.Header) {
		return err
	}
	mapped, err := mapDelivery(input, d.Header, body)
	if err != nil {
		s.countDelivery(d, inputs.Rejected)
		return err
	}
	return s.encodeDelivery(d, mapped)
}

func mapDelivery(input *mapping.Input, header http.Header, body []byte) ([]events.Event, error) {
	if err := input.CheckIdentified(); err != nil {
		return nil, unstored(http.StatusBadRequest, err)
	}
	body, err := inputs.Payload(input, header, body)
	if err == nil {
		body, err = decodeBody(bytes.NewReader(body), header)
	}
	if err != nil {
		return nil, unstored(http.StatusBadRequest, err)
	}
	mapped, err := input.Map(mapping.Message{Body: body, Headers: header})
	if failure, ok := errors.AsType[*mapping.Error](err); ok && failure.TooLarge {
		return nil, unstored(http.StatusRequestEntityTooLarge, err)
	}
	if err != nil {
		return nil, unstored(http.StatusBadRequest, err)
	}
	return mapped, nil
}

func unstored(status int, reason error) error {
	return refuse(status, "%v; nothing was stored", reason)
}

// encodeDelivery holds the events against the token and the rules, as parseEvents does.
func (s *Server) encodeDelivery(d *delivery, mapped []events.Event) (err error) {
	if len(mapped) == 0 {
		return nil
	}
	b := s.Broker()
	if b == nil {
		return notYet("NATS")
	}
	for i, event := range mapped {
		if !slices.Contains(d.mayPublish, event.Type()) {
			return refuse(http.StatusForbidden, "the message maps to a %s, and this token may "+
				"publish only %q; nothing was stored", event.Type(), d.mayPublish)
		}
		if trace := d.Header.Get("Traceparent"); len(trace) == traceParentBytes {
			mapped[i].TraceParent = trace
		}
	}
	d.messages, err = inputs.Encode(b.Namespace, cmp.Or(s.appliedRules(), s.Rules), mapped)
	if err != nil {
		s.countDelivery(d, inputs.Rejected)
		return unstored(http.StatusBadRequest, err)
	}
	// No scheme signs the query, so whoever has seen a delivery could ask for its dry run.
	if d.signed || isLimited(d.mayPublish) {
		for _, message := range d.messages {
			message.Header.Set(events.HeaderDiscreet, "true")
		}
	}
	return nil
}
