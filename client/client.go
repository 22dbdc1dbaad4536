// Package client is for programs that publish events to tuplesync, or that cache OpenFGA's
// answers and need them never to be stale. A Client speaks NATS, and a Reader HTTP.
package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nuid"
	"go.opentelemetry.io/otel/propagation"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/publish"
)

// patience rides out a NATS restart or an election, if the caller's context allows.
const patience = 15 * time.Second

// clock is shared, so that two clients in one process also keep their order.
var clock publish.Clock

// Options configures a Client.
type Options struct {
	// Source names the publisher, such as "caipe-ui". A client that only listens needs none.
	Source string
	// Namespace is the worker's TUPLESYNC_NAMESPACE, where that is set.
	Namespace events.Namespace
	// Strict makes a warning on a receipt a *WarningError. Only receipts have warnings,
	// so Publish then waits as PublishAndWait does.
	Strict bool
	// JetStreamDomain is the domain of a JetStream that is behind a leaf node. The default is
	// the variable NATS_JETSTREAM_DOMAIN, as it is for the worker.
	JetStreamDomain string
}

// Client publishes events and follows cache-busts. It is safe for concurrent use.
type Client struct {
	broker *broker.Broker
	source string
	strict bool
}

// New uses a connection that stays the caller's to close.
func New(conn *nats.Conn, options Options) (*Client, error) {
	if options.Namespace == "" {
		options.Namespace = events.DefaultNamespace
	}
	domain := cmp.Or(options.JetStreamDomain, os.Getenv("NATS_JETSTREAM_DOMAIN"))
	b, err := broker.New(conn, options.Namespace, domain)
	if err != nil {
		return nil, err
	}
	return &Client{broker: b, source: options.Source, strict: options.Strict}, nil
}

// Event gives data a new id, and a time after that of every event that this process made before.
//
// After a failure, publish the same event again. A new one would outrank whatever happened in
// between.
func (c *Client) Event(data events.Data) events.Event {
	return events.Event{ID: nuid.Next(), Source: c.source, Time: clock.Next(), Data: data}
}

// Publish returns once the events are stored. If any is malformed it sends none, and the
// error is an *events.InvalidError. Nor does it if one is past the server's max_payload.
// Publishing an event twice does no harm. A complete list that is too long for one event is sent
// in parts.
// With Options.Strict, it waits and fails as PublishAndWait does.
func (c *Client) Publish(ctx context.Context, all ...events.Event) error {
	if c.strict {
		_, err := c.PublishAndWait(ctx, all...)
		return err
	}
	split, err := splitAll(all)
	if err != nil {
		return err
	}
	return c.send(ctx, slices.Concat(split...), func(messages []*nats.Msg) error {
		return publish.Send(ctx, c.broker, messages)
	})
}

// RejectedError says that the worker rejected an event.
type RejectedError struct{ Receipt events.Receipt }

func (e *RejectedError) Error() string {
	return fmt.Sprintf("event %q was rejected: %s", e.Receipt.ID, e.Receipt.Error)
}

// WarningError says that an event's receipt has warnings, under Options.Strict. The event is not
// undone.
type WarningError struct{ Receipt events.Receipt }

func (e *WarningError) Error() string {
	var warnings []string
	for _, warning := range e.Receipt.Warnings.All() {
		warnings = append(warnings, warning.String())
	}
	return fmt.Sprintf("event %q has a warning: %s", e.Receipt.ID, strings.Join(warnings, "; "))
}

// PublishAndWait is Publish, and then waits until OpenFGA answers accordingly or ctx ends.
// The receipts are in the order of the events, and come even with a *RejectedError or a
// *WarningError. A list that was sent in parts has one receipt for them all.
func (c *Client) PublishAndWait(
	ctx context.Context, all ...events.Event,
) ([]events.Receipt, error) {
	split, err := splitAll(all)
	if err != nil {
		return nil, err
	}
	var pending *publish.Receipts
	err = c.send(ctx, slices.Concat(split...), func(messages []*nats.Msg) (err error) {
		pending, err = publish.Request(ctx, c.broker, messages)
		return err
	})
	if err != nil {
		return nil, err
	}
	defer pending.Close()
	answers, err := pending.Wait(ctx)
	receipts := make([]events.Receipt, len(all))
	for i, parts := range split {
		receipt := joinReceipts(all[i].ID, answers[:len(parts)])
		answers = answers[len(parts):]
		receipts[i] = receipt
		if receipt.Outcome == events.Rejected {
			err = errors.Join(err, &RejectedError{Receipt: receipt})
		}
		if c.strict && !receipt.Warnings.IsZero() {
			err = errors.Join(err, &WarningError{Receipt: receipt})
		}
	}
	return receipts, err
}

// send encodes the events and calls store, again and again through a short outage.
func (c *Client) send(
	ctx context.Context, all []events.Event, store func([]*nats.Msg) error,
) error {
	trace := propagation.MapCarrier{}
	propagation.TraceContext{}.Inject(ctx, trace)
	return retry.Policy{Patience: patience}.Do(ctx, "publish", func(context.Context) error {
		// The NATS library keeps the messages of a failed attempt, so each attempt has its own.
		messages, err := c.encode(all, trace.Get("traceparent"))
		if err != nil {
			return retry.Terminal(err)
		}
		err = store(messages)
		if c.broker.Conn.IsClosed() || broker.IsTooLarge(err) {
			return retry.Terminal(err)
		}
		return err
	})
}

// encode gives traceParent to each event that has none of its own.
func (c *Client) encode(all []events.Event, traceParent string) ([]*nats.Msg, error) {
	messages := make([]*nats.Msg, len(all))
	for i, event := range all {
		if event.TraceParent == "" {
			event.TraceParent = traceParent
		}
		message, err := publish.Encode(c.broker.Namespace, event)
		if err != nil {
			return nil, err
		}
		messages[i] = message
	}
	return messages, nil
}
