// Package publish stores events in the stream, in order, and collects their receipts.
package publish

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
)

// maxInFlightBytes keeps a window of large events within the time allowed for their acks.
const maxInFlightBytes = 8 << 20

// Clock gives out strictly increasing times, even when the system's clock steps back.
// The zero value is ready, and is safe for concurrent use.
type Clock struct {
	mu   sync.Mutex
	last time.Time
}

// Next returns a time after every earlier one.
func (c *Clock) Next() time.Time {
	c.mu.Lock()
	defer c.mu.Unlock()
	if now := time.Now().Round(0); now.After(c.last) {
		c.last = now
	} else {
		c.last = c.last.Add(time.Nanosecond)
	}
	return c.last
}

// Encode returns the message for an event, or an *events.InvalidError that the worker would have given.
func Encode(namespace events.Namespace, event events.Event) (*nats.Msg, error) {
	body, err := event.MarshalJSON()
	if err != nil {
		return nil, err
	}
	if _, err := events.Parse(body); err != nil {
		return nil, err
	}
	return &nats.Msg{Subject: namespace.EventSubject(event.Type()), Header: nats.Header{}, Data: body}, nil
}

// Events encodes every event, and then does as Send.
func Events(ctx context.Context, b *broker.Broker, all ...events.Event) error {
	messages, err := encodeAll(b.Namespace, all)
	if err != nil {
		return err
	}
	return Send(ctx, b, messages)
}

// EventsAgain is Events for those whose facts go straight into the ledger too. The duplicate
// window outlasts a purge, and would leave the stream without what the ledger has.
func EventsAgain(ctx context.Context, b *broker.Broker, all ...events.Event) error {
	messages, err := encodeAll(b.Namespace, all)
	if err != nil {
		return err
	}
	return SendAgain(ctx, b, messages)
}

func encodeAll(namespace events.Namespace, all []events.Event) ([]*nats.Msg, error) {
	messages := make([]*nats.Msg, len(all))
	for i, event := range all {
		message, err := Encode(namespace, event)
		if err != nil {
			return nil, err
		}
		messages[i] = message
	}
	return messages, nil
}

// Send stores messages. The stream drops an exact repeat within its duplicate window;
// an event that only shares another's id is kept, since it may be a revocation.
func Send(ctx context.Context, b *broker.Broker, messages []*nats.Msg) error {
	for _, m := range messages {
		sum := sha256.Sum256(m.Data)
		m.Header.Set(jetstream.MsgIDHeader, base64.RawURLEncoding.EncodeToString(sum[:18]))
	}
	return SendAgain(ctx, b, messages)
}

// SendAgain is Send for messages that the duplicate window must not drop.
func SendAgain(ctx context.Context, b *broker.Broker, messages []*nats.Msg) error {
	for stored := 0; stored < len(messages); {
		var (
			window []jetstream.PubAckFuture
			err    error
		)
		for size := 0; stored+len(window) < len(messages) && len(window) < broker.MaxInFlight && size < maxInFlightBytes && err == nil; {
			var future jetstream.PubAckFuture
			m := messages[stored+len(window)]
			if future, err = b.JS.PublishMsgAsync(m); err == nil {
				window, size = append(window, future), size+len(m.Data)
			}
		}
		for _, future := range window {
			if _, ackErr := broker.Await(ctx, future); ackErr != nil {
				err = ackErr
				break
			}
			stored++
		}
		if err != nil {
			return b.Wrap(fmt.Sprintf("store event %d of %d", stored+1, len(messages)), err)
		}
	}
	return nil
}

// Receipts collects the answers to some messages.
type Receipts struct {
	subscription *nats.Subscription
	complete     chan struct{}

	mu       sync.Mutex
	receipts []events.Receipt
	missing  int
}

// Request stores messages and asks for their receipts. Repeats are stored too, since
// one that the stream drops is never answered. Close the result.
func Request(ctx context.Context, b *broker.Broker, messages []*nats.Msg) (*Receipts, error) {
	// The connection may have a prefix of its own for inboxes, which the worker would not answer.
	inbox := nats.NewInbox() + "."
	if own := b.Conn.NewInbox(); strings.HasPrefix(own, nats.InboxPrefix) {
		inbox = own + "."
	}
	r := &Receipts{complete: make(chan struct{}), receipts: make([]events.Receipt, len(messages)), missing: len(messages)}
	var err error
	if r.subscription, err = b.Conn.Subscribe(inbox+"*", func(m *nats.Msg) { r.take(strings.TrimPrefix(m.Subject, inbox), m.Data) }); err != nil {
		return nil, b.Wrap("listen for receipts", err)
	}
	_ = r.subscription.SetPendingLimits(-1, -1) // It fails only on a closed connection, as the sending then will.
	for i, m := range messages {
		m.Header.Set(events.HeaderReplyTo, inbox+strconv.Itoa(i))
	}
	if len(messages) == 0 {
		close(r.complete)
	}
	if err := SendAgain(ctx, b, messages); err != nil {
		r.Close()
		return nil, err
	}
	return r, nil
}

func (r *Receipts) take(token string, body []byte) {
	var receipt events.Receipt
	i, err := strconv.Atoi(token)
	if err != nil || json.Unmarshal(body, &receipt) != nil || receipt.Outcome == "" {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if i < 0 || i >= len(r.receipts) || r.receipts[i].Outcome != "" {
		return
	}
	r.receipts[i] = receipt
	if r.missing--; r.missing == 0 {
		close(r.complete)
	}
}

// Wait returns the receipts, in the order of the messages. If ctx ends first, those
// that have not come have no Outcome, and the error says how many they are.
func (r *Receipts) Wait(ctx context.Context) ([]events.Receipt, error) {
	select {
	case <-r.complete:
	case <-ctx.Done():
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.missing > 0 {
		return slices.Clone(r.receipts), fmt.Errorf("%d of %d events are stored and have no receipt yet: %w", r.missing, len(r.receipts), ctx.Err())
	}
	return r.receipts, nil
}

// Close stops listening.
func (r *Receipts) Close() { _ = r.subscription.Unsubscribe() }
