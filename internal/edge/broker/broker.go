// Package broker is the edge to NATS: the connection, the streams, and what goes into them.
package broker

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/base/secrets"
)

// timeout bounds one request. It is short, because a request that is sent while a
// cluster chooses a leader is never answered.
const timeout = 3 * time.Second

// maxPendingPublishes is far above MaxInFlight, so that each job's own bound is the one that holds.
const maxPendingPublishes = 1 << 20

// MaxInFlight is the most publishes that one job may have waiting for their acks.
const MaxInFlight = 2048

// Broker is a connection to NATS, within one namespace.
type Broker struct {
	Conn *nats.Conn
	JS   jetstream.JetStream
	Names

	address string
}

// New wraps a connection that the caller owns.
func New(conn *nats.Conn, namespace events.Namespace) (*Broker, error) {
	if err := checkNamespace(string(namespace)); err != nil {
		return nil, err
	}
	js, err := jetstream.New(conn,
		jetstream.WithDefaultTimeout(timeout),
		jetstream.WithPublishAsyncTimeout(timeout),
		jetstream.WithPublishAsyncMaxPending(maxPendingPublishes),
	)
	if err != nil {
		return nil, fmt.Errorf("use JetStream: %w", err)
	}
	address := secrets.Address(conn.ConnectedUrl())
	return &Broker{Conn: conn, JS: js, Names: Names{namespace}, address: address}, nil
}

// Close sends what is buffered, if it can, and closes the connection.
func (b *Broker) Close() {
	if b.Conn.IsConnected() {
		// If this fails, some acks are lost, and NATS delivers those events again.
		_ = b.Conn.FlushTimeout(time.Second)
	}
	b.JS.CleanupPublisher()
	b.Conn.Close()
}

// Wrap says what a failed request to JetStream means, and what to do.
func (b *Broker) Wrap(doing string, err error) error {
	switch {
	case err == nil || errors.Is(err, context.Canceled):
		return err
	case !b.Conn.IsConnected():
		return fmt.Errorf("NATS at %s does not answer (%s: %w): start it, or set NATS_URL",
			b.address, doing, err)
	case lacksJetStream(err):
		return fmt.Errorf("NATS at %s has no JetStream (%s: %w): start it with --jetstream",
			b.address, doing, err)
	case errors.Is(err, jetstream.ErrStreamNotFound), errors.Is(err, jetstream.ErrNoStreamResponse):
		return fmt.Errorf(
			"%s: %w: start `tuplesync run` once, or check TUPLESYNC_NAMESPACE (now %q)",
			doing, err, b.Namespace)
	}
	return fmt.Errorf("%s: %w", doing, err)
}

// Await waits for the ack of an asynchronous publish.
func Await(ctx context.Context, future jetstream.PubAckFuture) (*jetstream.PubAck, error) {
	select {
	case ack := <-future.Ok():
		return ack, nil
	case err := <-future.Err():
		return nil, err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}
