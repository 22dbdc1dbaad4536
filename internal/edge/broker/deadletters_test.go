package broker

import (
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/stretchr/testify/assert"
)

var arrival = time.Unix(1_700_000_000, 0).UTC()

const maxPayload = 1 << 20

// storeAndRead returns a dead letter as it is read back an hour later.
func storeAndRead(d DeadLetter) DeadLetter {
	stored := d.encode("t.dead-letters", maxPayload)
	return decodeDeadLetter(Message{
		Subject:  stored.Subject,
		Header:   stored.Header,
		Body:     stored.Data,
		Sequence: 7,
		Arrived:  arrival.Add(time.Hour),
	})
}

func TestAFingerprintKeepsItsStoredForm(t *testing.T) {
	m := Message{Body: []byte("{}"), Arrived: arrival, Sequence: 3}
	assert.Equal(t, "1700000000000000000-RBNvo1WzZ4oR", m.Fingerprint())
}

func TestADeadLetterKeepsItsEvent(t *testing.T) {
	original := Message{
		Subject: "t.events.grant-changed",
		Header:  nats.Header{"ce-id": {"1"}},
		Body:    []byte("{}"),
		Arrived: arrival,
	}
	letter := DeadLetter{Original: original, Reason: "why", Merged: true, TakesAccess: true}
	read := storeAndRead(letter)

	letter.Sequence = 7
	letter.Format = FormatRead
	letter.Fingerprint = original.Fingerprint()
	assert.Equal(t, letter, read)

	redriven := read.Redriven()
	assert.Equal(t, original.Subject, redriven.Subject)
	assert.Equal(t, original.Body, redriven.Data)
	assert.Empty(t, redriven.Header.Get(nats.MsgIdHdr))
	again := Message{Header: redriven.Header, Arrived: arrival.Add(2 * time.Hour)}
	assert.Equal(t, arrival, again.FirstArrival())
}

func TestAPublishersHeadersCannotSpeakForNATSOrTheWorker(t *testing.T) {
	read := storeAndRead(DeadLetter{Original: Message{Arrived: arrival, Header: nats.Header{
		headerMerged:  {"true"},
		"nats-rollup": {"all"},
		"bad name":    {"x"},
		"traceparent": {"kept"},
	}}})
	assert.False(t, read.Merged)
	assert.False(t, read.Truncated)
	assert.Equal(t, nats.Header{"traceparent": {"kept"}}, read.Original.Header)
}

func TestWhatDoesNotFitIsCutAndMarked(t *testing.T) {
	large := DeadLetter{Original: Message{Body: make([]byte, maxPayload)}}
	assert.LessOrEqual(t, large.encode("t.dead-letters", maxPayload).Size(), maxPayload)
	assert.True(t, storeAndRead(large).Truncated)

	header := nats.Header{"big": {strings.Repeat("a", maxKeptHeaderBytes)}}
	assert.True(t, storeAndRead(DeadLetter{Original: Message{Header: header}}).Truncated)

	// The cut falls inside a character. A long reason does not keep the event from a redrive.
	wordy := storeAndRead(DeadLetter{Reason: "a" + strings.Repeat("é", maxReasonBytes)})
	assert.Len(t, wordy.Reason, maxReasonBytes-1)
	assert.False(t, wordy.Truncated)
}

func TestAFirstArrivalIsNeverAfterTheArrival(t *testing.T) {
	for _, stated := range []string{"", "soon", "2100-01-01T00:00:00Z"} {
		m := Message{Header: nats.Header{headerArrived: {stated}}, Arrived: arrival}
		assert.Equal(t, arrival, m.FirstArrival(), stated)
	}
}
