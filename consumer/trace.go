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

// startSpans continues the trace of each event that has one. The writer's spans join them.
func startSpans(ctx context.Context, batch []*delivery) {
	for _, d := range batch {
		inHeader := cmp.Or(d.Header.Get("traceparent"), d.Header.Get("Traceparent"))
		traceParent := cmp.Or(d.Event.TraceParent, inHeader)
		if traceParent == "" {
			continue
		}
		carrier := propagation.MapCarrier{"traceparent": traceParent}
		remote := propagation.TraceContext{}.Extract(ctx, carrier)
		_, span := tracer.Start(remote, "process event",
			trace.WithSpanKind(trace.SpanKindConsumer),
			trace.WithAttributes(
				attribute.String("cloudevents.event_id", d.Event.ID),
				attribute.String("cloudevents.event_source", d.Event.Source),
				attribute.String("cloudevents.event_type", d.Event.Type()),
			),
		)
		if span.IsRecording() {
			d.span = span
		}
	}
}

func endSpan(d *delivery) {
	if d.span != nil {
		d.span.End()
	}
}
