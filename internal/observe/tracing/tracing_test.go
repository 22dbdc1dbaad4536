package tracing

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestTracesAreOffUnlessAskedFor(t *testing.T) {
	const url = "http://collector.test"
	for _, c := range []struct {
		exporter, endpoint, tracesEndpoint, disabled string
		want                                         bool
	}{
		{want: false},
		{exporter: "console", want: false},
		{exporter: "otlp", want: true},
		{endpoint: url, want: true},
		{tracesEndpoint: url, want: true},
		{endpoint: url, exporter: "none", want: false},
		{endpoint: url, disabled: "TRUE", want: false},
	} {
		t.Setenv("OTEL_TRACES_EXPORTER", c.exporter)
		t.Setenv("OTEL_EXPORTER_OTLP_ENDPOINT", c.endpoint)
		t.Setenv("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT", c.tracesEndpoint)
		t.Setenv("OTEL_SDK_DISABLED", c.disabled)
		assert.Equal(t, c.want, wanted(), c)
	}
}

func TestAnUnknownProtocolIsRefused(t *testing.T) {
	t.Setenv("OTEL_EXPORTER_OTLP_PROTOCOL", "grpc")
	t.Setenv("OTEL_EXPORTER_OTLP_TRACES_PROTOCOL", "http/json")
	_, err := newExporter(t.Context())
	assert.ErrorContains(t, err, `"http/json": use http/protobuf or grpc`)
}
