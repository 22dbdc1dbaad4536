package consumer

import (
	"cmp"
	"context"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"
)

var tracer = otel.Tracer("github.com/tuplesync/tuplesync/consumer")

// startSpans continues the trace of each event that has one. The work is shared, so its
// span is a child of the first sampled event's, and is linked to the others'.
func startSpans(ctx context.Context, batch []*delivery) (context.Context, func()) {
	var (
		spans []trace.Span
		links []trace.Link
	)
	parent := ctx
	for _, d := range batch {
		traceParent := cmp.Or(d.Event.TraceParent, d.Header.Get("traceparent"), d.Header.Get("Traceparent"))
		if traceParent == "" {
			continue
		}
		remote := propagation.TraceContext{}.Extract(ctx, propagation.MapCarrier{"traceparent": traceParent})
		traced, span := tracer.Start(remote, "process event", trace.WithSpanKind(trace.SpanKindConsumer), trace.WithAttributes(
			attribute.String("cloudevents.event_id", d.Event.ID), attribute.String("cloudevents.event_source", d.Event.Source),
			attribute.String("cloudevents.event_type", d.Event.Type()),
		))
		if !span.IsRecording() {
			continue
		}
		if spans = append(spans, span); len(spans) == 1 {
			parent = traced
		} else {
			links = append(links, trace.Link{SpanContext: span.SpanContext()})
		}
	}
	ctx, shared := tracer.Start(parent, "apply batch", trace.WithLinks(links...), trace.WithAttributes(attribute.Int("messaging.batch.message_count", len(batch))))
	return ctx, func() {
		shared.End()
		for _, span := range spans {
			if len(spans) > 1 {
				span.AddLink(trace.Link{SpanContext: shared.SpanContext()})
			}
			span.End()
		}
	}
}
