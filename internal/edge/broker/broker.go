// Package broker is the edge to NATS: the connection, the streams, and what goes into them.
package broker

import (
	"fmt"
	"sync"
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
	// JS manages streams and consumers. Messages go in through Store, which checks their acks.
	JS jetstream.JetStream
	Names

	address string
	// configs has each stream's jetstream.StreamConfig as it was last seen, by name.
	configs sync.Map
	// unreadable has the names of the streams whose messages this user may not ask for.
	unreadable sync.Map
	budget     pullBudget
	replies    replies
}

// New wraps a connection that the caller owns. A domain of "" is the JetStream of the server that
// it is connected to.
func New(conn *nats.Conn, namespace events.Namespace, domain string) (*Broker, error) {
	names := Names{Namespace: namespace, Domain: domain}
	if err := names.check(); err != nil {
		return nil, err
	}
	js, err := jetstream.NewWithAPIPrefix(conn, names.APISubject(""),
		jetstream.WithDefaultTimeout(timeout),
		jetstream.WithPublishAsyncTimeout(timeout),
		jetstream.WithPublishAsyncMaxPending(maxPendingPublishes),
	)
	if err != nil {
		return nil, fmt.Errorf("use JetStream: %w", err)
	}
	address := secrets.Address(conn.ConnectedUrl())
	return &Broker{Conn: conn, JS: js, Names: names, address: address}, nil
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
