package integration

import (
	"testing"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/assert"
)

func TestDoctorChecksAMappingAndItsStreams(t *testing.T) {
	r := newRig(t)
	mappingWith := func(setting string) []string {
		text := "inputs:\n  app:\n    id: body.id\n    " + setting + "\n    map:\n" +
			"      - emit: {type: resource-deleted, data: {resource: 'agent:${body.agent}'}}\n"
		return []string{"--mapping", writeFile(t, "mapping.yaml", text)}
	}
	signed := mappingWith("signature: {scheme: github, secret_env: NOT_SET_ANYWHERE}")
	finds(r, signed, "error mapping: .*NOT_SET_ANYWHERE")

	stream := "APP_" + r.Namespace
	streamed := mappingWith("stream: " + stream)
	finds(r, streamed, "warning input-streams: .*create "+stream)
	must(r.Broker.JS.CreateStream(t.Context(), jetstream.StreamConfig{Name: stream}))
	assert.Subset(t, passed(finds(r, streamed)), []string{"mapping", "input-streams"})
}
