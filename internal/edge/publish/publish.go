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
	messages, err := encodeAll(b.Namespace, all)
	if err != nil {
		return err
	}
	return Send(ctx, b, messages)
}

// EventsAgain is Events for those whose facts also go straight into the ledger. NATS remembers
// duplicates even after a purge, so Events could leave the stream without what the ledger has.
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
		window, err := sendWindow(b, messages[stored:])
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

// sendWindow sends as many of the messages as may wait for their acks at once. With an error, it
// still returns the acks to come for those that it sent.
func sendWindow(b *broker.Broker, messages []*nats.Msg) ([]jetstream.PubAckFuture, error) {
	var window []jetstream.PubAckFuture
	size := 0
	for _, m := range messages {
		if len(window) >= broker.MaxInFlight || size >= maxInFlightBytes {
			break
		}
		future, err := b.JS.PublishMsgAsync(m)
		if err != nil {
			return window, err
		}
		window = append(window, future)
		size += len(m.Data)
	}
	return window, nil
}
