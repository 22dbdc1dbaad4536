package broker

import (
	"context"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nuid"
	"go.opentelemetry.io/otel/propagation"

	"github.com/tuplesync/tuplesync/events"
)

// maxBustSubjects keeps a bust small for its listeners, whatever NATS would take.
const maxBustSubjects = 900

// PublishBust stores a bust, split into several if it is large. An empty one is not sent.
func (b *Broker) PublishBust(ctx context.Context, bust events.Bust) error {
	trace := propagation.MapCarrier{}
	propagation.TraceContext{}.Inject(ctx, trace)
	bodies, err := encodeBust(bust, trace.Get("traceparent"), b.Room(b.BustStream()))
	if err != nil {
		return fmt.Errorf("encode a cache-bust: %w", err)
	}
	for _, body := range bodies {
		if _, err := b.Store(ctx, &nats.Msg{Subject: b.BustSubject(), Data: body}); err != nil {
			return b.Wrap("publish a cache-bust", err)
		}
	}
	return nil
}

// encodeBust returns messages of up to room bytes that together cover a bust.
func encodeBust(bust events.Bust, traceParent string, room int) (bodies [][]byte, err error) {
	names := len(bust.Subjects) + len(bust.Types)
	if names == 0 && !bust.All {
		return nil, nil
	}
	if len(bust.Subjects) <= maxBustSubjects {
		event := events.BustEvent{
			ID:          nuid.Next(),
			Source:      "tuplesync",
			Time:        time.Now(),
			TraceParent: traceParent,
			Data:        bust,
		}
		body, err := event.MarshalJSON()
		if err != nil || len(body) <= room || names == 0 {
			return [][]byte{body}, err
		}
	}
	for _, part := range splitBust(bust) {
		more, err := encodeBust(part, traceParent, room)
		if err != nil {
			return nil, err
		}
		bodies = append(bodies, more...)
	}
	return bodies, nil
}

// splitBust returns smaller busts. For one name alone, that is a bust of everything.
func splitBust(bust events.Bust) []events.Bust {
	if len(bust.Subjects)+len(bust.Types) == 1 {
		return []events.Bust{{StoreID: bust.StoreID, All: true}}
	}
	// The halves round in opposite ways, so that one subject and one type part.
	subjects := min(len(bust.Subjects)/2, maxBustSubjects)
	types := (len(bust.Types) + 1) / 2
	first := bust
	first.Subjects = bust.Subjects[:subjects]
	first.Types = bust.Types[:types]
	rest := events.Bust{
		StoreID:  bust.StoreID,
		Subjects: bust.Subjects[subjects:],
		Types:    bust.Types[types:],
	}
	return []events.Bust{first, rest}
}
