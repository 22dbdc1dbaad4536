// Package publish stores events in the stream, in order, and collects their receipts.
package publish

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"fmt"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
)

// maxInFlightBytes keeps a window of large events within the time allowed for their acks.
const maxInFlightBytes = 8 << 20

// Encode returns the message for an event, or the *events.InvalidError that the worker would
// have given.
func Encode(namespace events.Namespace, event events.Event) (*nats.Msg, error) {
	body, err := event.MarshalJSON()
	if err != nil {
		return nil, err
	}
	if _, err := events.Parse(body); err != nil {
		return nil, err
	}
	subject := namespace.EventSubject(event.Type())
	return &nats.Msg{Subject: subject, Header: nats.Header{}, Data: body}, nil
}

// Events encodes every event, and then does as Send.
func Events(ctx context.Context, b *broker.Broker, all ...events.Event) error {
	messages, err := EncodeAll(b.Namespace, all)
	if err != nil {
		return err
	}
	return Send(ctx, b, messages)
}

// EncodeAll is Encode for several events.
func EncodeAll(namespace events.Namespace, all []events.Event) ([]*nats.Msg, error) {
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

// Send stores messages. The stream drops an exact repeat of one that it has lately stored and still
// holds; an event that only shares another's id is kept, since it may be a revocation.
func Send(ctx context.Context, b *broker.Broker, messages []*nats.Msg) error {
	for _, m := range messages {
		SetID(m)
	}
	return SendAgain(ctx, b, messages)
}

// SetID gives a message the Nats-Msg-Id that Send does, which counts towards its size.
func SetID(m *nats.Msg) {
	sum := sha256.Sum256(m.Data)
	m.Header.Set(jetstream.MsgIDHeader, base64.RawURLEncoding.EncodeToString(sum[:18]))
}

// SendAgain is Send for messages that the duplicate window must not drop. If one is known to be too
// large for NATS, it sends none.
func SendAgain(ctx context.Context, b *broker.Broker, messages []*nats.Msg) error {
	for i, m := range messages {
		if err := b.CheckSize(m); err != nil {
			return fmt.Errorf("event %d: %w; nothing was stored", i+1, err)
		}
	}
	for stored := 0; stored < len(messages); {
		for _, result := range b.StoreAll(ctx, window(messages[stored:])) {
			if result.Err != nil {
				doing := fmt.Sprintf("store event %d of %d", stored+1, len(messages))
				return b.Wrap(doing, result.Err)
			}
			stored++
		}
	}
	return nil
}

// window returns as many of the first messages as may wait for their acks at once.
func window(messages []*nats.Msg) []*nats.Msg {
	size := 0
	var untimed arrivals
	for i, m := range messages {
		if i >= broker.MaxInFlight || size >= maxInFlightBytes {
			return messages[:i]
		}
		if len(messages) > 1 && !untimed.admit(m) {
			return messages[:i]
		}
		size += len(m.Data)
	}
	return messages
}
