// Package client is for programs that publish events to tuplesync, or that cache OpenFGA's
// answers and need them never to be stale. It speaks NATS.
package client

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nuid"
	"go.opentelemetry.io/otel/propagation"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/broker"
	"github.com/tuplesync/tuplesync/internal/publish"
	"github.com/tuplesync/tuplesync/internal/retry"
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
}

// Client publishes events and follows cache-busts. It is safe for concurrent use.
type Client struct {
	broker *broker.Broker
	source string
}

// New uses a connection that stays the caller's to close.
func New(conn *nats.Conn, options Options) (*Client, error) {
	if options.Namespace == "" {
		options.Namespace = events.DefaultNamespace
	}
	b, err := broker.New(conn, options.Namespace)
	if err != nil {
		return nil, err
	}
	return &Client{broker: b, source: options.Source}, nil
}

// Event gives data a new id, and a time after that of every event that this process made
// before. After a failure, publish the same event again: a new one would outrank whatever happened in between.
func (c *Client) Event(data events.Data) events.Event {
	return events.Event{ID: nuid.Next(), Source: c.source, Time: clock.Next(), Data: data}
}

// Publish returns once the events are stored. If any is malformed it sends none, and the
// error is an *events.InvalidError. Publishing an event twice does no harm.
func (c *Client) Publish(ctx context.Context, all ...events.Event) error {
	return c.send(ctx, all, func(messages []*nats.Msg) error { return publish.Send(ctx, c.broker, messages) })
}

// RejectedError says that the worker rejected an event.
type RejectedError struct{ Receipt events.Receipt }

func (e *RejectedError) Error() string {
	return fmt.Sprintf("event %q was rejected: %s", e.Receipt.ID, e.Receipt.Error)
}

// PublishAndWait is Publish, and then waits until OpenFGA answers accordingly or ctx ends.
// The receipts are in the order of the events, and come even with a *RejectedError.
func (c *Client) PublishAndWait(ctx context.Context, all ...events.Event) ([]events.Receipt, error) {
	var pending *publish.Receipts
	if err := c.send(ctx, all, func(messages []*nats.Msg) (err error) {
		pending, err = publish.Request(ctx, c.broker, messages)
		return err
	}); err != nil {
		return nil, err
	}
	defer pending.Close()
	receipts, err := pending.Wait(ctx)
	for _, receipt := range receipts {
		if receipt.Outcome == events.Rejected {
			err = errors.Join(err, &RejectedError{Receipt: receipt})
		}
	}
	return receipts, err
}

func (c *Client) send(ctx context.Context, all []events.Event, store func([]*nats.Msg) error) error {
	trace := propagation.MapCarrier{}
	propagation.TraceContext{}.Inject(ctx, trace)
	return retry.Policy{Patience: patience}.Do(ctx, "publish", func(context.Context) error {
		// The library keeps the messages of a failed attempt, so each attempt has its own.
		messages := make([]*nats.Msg, len(all))
		for i, event := range all {
			if event.TraceParent == "" {
				event.TraceParent = trace.Get("traceparent")
			}
			var err error
			if messages[i], err = publish.Encode(c.broker.Namespace, event); err != nil {
				return retry.Terminal(err)
			}
		}
		err := store(messages)
		if c.broker.Conn.IsClosed() {
			return retry.Terminal(err)
		}
		return err
	})
}
