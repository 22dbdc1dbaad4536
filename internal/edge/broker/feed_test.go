package broker

import (
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/assert"
)

func TestFiltersOverlap(t *testing.T) {
	for pair, want := range map[[2]string]bool{
		{"a.b", "a.b"}:   true,
		{"a.*", "a.b"}:   true,
		{"a.>", "a.b.c"}: true,
		{"a.*", "*.b"}:   true,
		{">", "a"}:       true,
		{"a.>", "a"}:     false,
		{"a.*", "a.b.c"}: false,
		{"a.b", "a.c"}:   false,
	} {
		assert.Equal(t, want, overlap(pair[0], pair[1]), pair)
		assert.Equal(t, want, overlap(pair[1], pair[0]), pair)
	}
}

func TestAnUnmappedMessageKeepsItsHeadersAndActsOnNone(t *testing.T) {
	header := nats.Header{
		"Kind":                          {"share"},
		jetstream.MsgIDHeader:           {"7"},
		jetstream.ExpectedStreamHeader:  {"APP"},
		headerArrived:                   {"2001-01-01T00:00:00Z"},
		keptPrefix + "Tuplesync-Merged": {"true"},
	}
	letter := DeadLetter{
		Original: Message{Subject: "app.x", Header: header, Body: []byte("{"), Arrived: arrival},
		Unmapped: Unmapped{Input: "app", Place: "APP-1", ID: "a\r\nb"},
	}
	stored := letter.encode("dead", 1<<20)
	assert.Empty(t, stored.Header.Get(jetstream.ExpectedStreamHeader))

	read := decodeDeadLetter(Message{
		Header:  stored.Header,
		Body:    stored.Data,
		Arrived: arrival.AddDate(0, 0, 1),
	})
	assert.Equal(t, letter.Unmapped, read.Unmapped)
	assert.Equal(t, header, read.Original.Header)
	assert.True(t, arrival.Equal(read.Original.Arrived))
	assert.Empty(t, read.Fingerprint, "no release records a rejection for it")
}
