package broker

import (
	"context"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/tuplesync/tuplesync/events"
)

// Headers of a dead letter, besides events.HeaderError.
const (
	headerSubject     = "Tuplesync-Subject"
	headerFingerprint = "Tuplesync-Message"
	headerTruncated   = "Tuplesync-Truncated"
	// headerMerged marks an event whose facts are in the ledger all the same.
	headerMerged = "Tuplesync-Merged"
	// headerTakesAccess marks an event that would have taken access, which its body may not show.
	headerTakesAccess = "Tuplesync-Takes-Access"
	// headerArrived is when the event first reached the stream. A redriven event keeps it.
	headerArrived = "Tuplesync-Arrived"
)

const (
	// JetStream refuses more than 64 KiB of headers.
	maxKeptHeaderBytes = 32 << 10
	maxReasonBytes     = 4 << 10
	// storageOverhead covers the subject and the framing of the headers.
	storageOverhead = 512
)

// FirstArrival is when the event first reached the stream, which for a redriven one is before Arrived.
func (m Message) FirstArrival() time.Time {
	if text := m.Header.Get(headerArrived); text != "" {
		if first, err := time.Parse(time.RFC3339Nano, text); err == nil && first.Before(m.Arrived) {
			return first
		}
	}
	return m.Arrived
}

// StoreDeadLetter starts to store a rejected message, with its body unchanged unless
// that would not fit. It takes the letter's Original, Reason, Merged and TakesAccess.
func (b *Broker) StoreDeadLetter(d DeadLetter) (jetstream.PubAckFuture, error) {
	m, reason := d.Original, d.Reason
	header, whole := eventHeaders(m.Header)
	header.Set(events.HeaderError, strings.ToValidUTF8(reason[:min(len(reason), maxReasonBytes)], ""))
	header.Set(headerSubject, m.Subject)
	header.Set(headerArrived, m.FirstArrival().UTC().Format(time.RFC3339Nano))
	header.Set(headerFingerprint, m.Fingerprint())
	header.Set(jetstream.MsgIDHeader, m.Fingerprint())
	if d.Merged {
		header.Set(headerMerged, "true")
	}
	if d.TakesAccess {
		header.Set(headerTakesAccess, "true")
	}

	letter := &nats.Msg{Subject: b.DeadLetterSubject(), Header: header}
	room := max(int(b.Conn.MaxPayload())-letter.Size()-storageOverhead, 0)
	if letter.Data = m.Body[:min(len(m.Body), room)]; !whole || len(m.Body) > room {
		header.Set(headerTruncated, strconv.Itoa(len(m.Body)))
	}
	future, err := b.JS.PublishMsgAsync(letter)
	return future, b.Wrap("store a dead letter", err)
}

// eventHeaders keeps the publisher's own headers. Those of NATS would be acted on
// again, and those of tuplesync would be believed.
func eventHeaders(all nats.Header) (kept nats.Header, whole bool) {
	kept, whole = nats.Header{}, true
	size := 0
	for name, values := range all {
		if lower := strings.ToLower(name); strings.HasPrefix(lower, "nats-") || strings.HasPrefix(lower, "tuplesync-") {
			continue
		}
		cost := len(values)*(len(name)+len(": \r\n")) + len(strings.Join(values, ""))
		if size+cost > maxKeptHeaderBytes || !isHeaderName(name) {
			whole = whole && size+cost <= maxKeptHeaderBytes
			continue
		}
		kept[name], size = values, size+cost
	}
	return kept, whole
}

func isHeaderName(name string) bool {
	return name != "" && !strings.ContainsFunc(name, func(r rune) bool {
		return r <= ' ' || r > '~' || strings.ContainsRune(`"(),/:;<=>?@[\]{}`, r)
	})
}

// DeadLetter is a rejected event.
type DeadLetter struct {
	// Sequence is its number in the dead-letter stream.
	Sequence uint64
	// Original is the message as it was published, and Fingerprint is what it had then.
	Original    Message
	Fingerprint string
	Reason      string
	Truncated   bool
	// Merged is set where the event was accepted, and OpenFGA then refused one of its tuples.
	// A rebuilt ledger must have its facts too, since they may have ended someone's access.
	Merged bool
	// TakesAccess is set where the worker knew that the event would have taken access.
	TakesAccess bool
}

// DeadLetters calls visit with each dead letter that is stored now, from the sequence first on.
func (b *Broker) DeadLetters(ctx context.Context, first uint64, visit func(DeadLetter) error) error {
	info, err := b.StreamInfo(ctx, b.DeadLetterStream())
	if err != nil || info.State.Msgs == 0 {
		return err
	}
	return b.Scan(ctx, &Span{Stream: b.DeadLetterStream(), First: first, Last: info.State.LastSeq}, func(page []Message) error {
		for _, m := range page {
			header, _ := eventHeaders(m.Header)
			if err := visit(DeadLetter{
				Sequence: m.Sequence, Fingerprint: m.Header.Get(headerFingerprint), Reason: m.Header.Get(events.HeaderError),
				Original:  Message{Subject: m.Header.Get(headerSubject), Header: header, Body: m.Body, Arrived: m.FirstArrival()},
				Truncated: m.Header.Get(headerTruncated) != "", Merged: m.Header.Get(headerMerged) != "",
				TakesAccess: m.Header.Get(headerTakesAccess) != "",
			}); err != nil {
				return err
			}
		}
		return nil
	})
}

// Redriven is the message that tries a dead letter again. It has no Nats-Msg-Id, so the
// duplicate window cannot swallow it.
func (d DeadLetter) Redriven() *nats.Msg {
	header, _ := eventHeaders(d.Original.Header)
	header.Set(headerArrived, d.Original.Arrived.UTC().Format(time.RFC3339Nano))
	return &nats.Msg{Subject: d.Original.Subject, Header: header, Data: d.Original.Body}
}

// DeleteDeadLetter removes one dead letter from its stream.
func (b *Broker) DeleteDeadLetter(ctx context.Context, sequence uint64) error {
	stream, err := b.JS.Stream(ctx, b.DeadLetterStream())
	if err == nil {
		err = stream.DeleteMsg(ctx, sequence)
	}
	return b.Wrap("delete a dead letter", err)
}
