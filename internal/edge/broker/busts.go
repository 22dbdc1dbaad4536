package broker

import (
	"context"
	"fmt"
	"time"

	"github.com/nats-io/nuid"
	"go.opentelemetry.io/otel/propagation"

	"github.com/tuplesync/tuplesync/events"
)

// maxBustSubjects keeps a bust of the longest subjects under NATS's default payload limit.
const maxBustSubjects = 900

// PublishBust stores a bust, split into several if it has many subjects. An empty one is not sent.
func (b *Broker) PublishBust(ctx context.Context, bust events.Bust) error {
	trace := propagation.MapCarrier{}
	propagation.TraceContext{}.Inject(ctx, trace)
	for bust.All || len(bust.Subjects)+len(bust.Types) > 0 {
		part := bust
		part.Subjects = bust.Subjects[:min(len(bust.Subjects), maxBustSubjects)]
		event := events.BustEvent{
			ID:          nuid.Next(),
			Source:      "tuplesync",
			Time:        time.Now(),
			TraceParent: trace.Get("traceparent"),
			Data:        part,
		}
		body, err := event.MarshalJSON()
		if err != nil {
			return fmt.Errorf("encode a cache-bust: %w", err)
		}
		if _, err := b.JS.Publish(ctx, b.BustSubject(), body); err != nil {
			return b.Wrap("publish a cache-bust", err)
		}
		// All and Types went with the first part.
		bust = events.Bust{StoreID: bust.StoreID, Subjects: bust.Subjects[len(part.Subjects):]}
	}
	return nil
}
