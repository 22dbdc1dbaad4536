package broker

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

const (
	scanMessages = 1024
	scanBytes    = 8 << 20
)

// Message is one message of a stream.
type Message struct {
	Subject  string
	Header   nats.Header
	Body     []byte
	Sequence uint64
	Arrived  time.Time
}

// Received converts a delivered message.
func Received(msg jetstream.Msg) (Message, *jetstream.MsgMetadata, error) {
	meta, err := msg.Metadata()
	if err != nil {
		return Message{}, nil, fmt.Errorf("read a message's metadata: %w", err)
	}
	return Message{Subject: msg.Subject(), Header: msg.Headers(), Body: msg.Data(), Sequence: meta.Sequence.Stream, Arrived: meta.Timestamp}, meta, nil
}

// Fingerprint tells this message from every other, even from a copy that is sent
// again. Unlike a sequence, it holds when a stream is recreated.
func (m Message) Fingerprint() string {
	sum := sha256.Sum256(m.Body)
	return strconv.FormatInt(m.Arrived.UnixNano(), 10) + "-" + base64.RawURLEncoding.EncodeToString(sum[:9])
}

// Span is part of a stream: the sequences from First to Last, on one subject or on all.
type Span struct {
	Stream      string
	Subject     string
	First, Last uint64
}

// Scan calls visit with the messages that a span still holds, in order, a bounded
// page at a time. It moves span.First on, so a scan that failed can be resumed.
func (b *Broker) Scan(ctx context.Context, span *Span, visit func([]Message) error) error {
	if span.First = max(span.First, 1); span.First > span.Last {
		return nil
	}
	reader, err := b.NewReader(ctx, span.Stream, span.Subject, span.First)
	if err != nil {
		return err
	}
	defer reader.Close()
	for more := reader.Pending > 0; more; {
		var page []Message
		for size := 0; more && len(page) < scanMessages && size < scanBytes; {
			message, err := reader.NextWithin(ctx, Timeout)
			if err != nil {
				return b.Explain("read the stream "+span.Stream, err)
			}
			if more = reader.Pending > 0 && message.Sequence < span.Last; message.Sequence <= span.Last {
				page, size = append(page, message), size+len(message.Body)
			}
		}
		if len(page) == 0 {
			break
		}
		if err := visit(page); err != nil {
			return err
		}
		span.First = page[len(page)-1].Sequence + 1
	}
	return nil
}

// Reader reads a stream in order from some sequence on. It fails rather than skip a
// message or heal itself, so that its user always knows what it has seen.
type Reader struct {
	// Pending is how many messages followed the last one read, when that was sent.
	Pending uint64

	messages  jetstream.MessagesContext
	delivered uint64
	remove    func()
}

// NewReader starts at the sequence first. A subject of "" reads all.
func (b *Broker) NewReader(ctx context.Context, stream, subject string, first uint64) (*Reader, error) {
	consumer, err := b.JS.CreateConsumer(ctx, stream, jetstream.ConsumerConfig{
		DeliverPolicy: jetstream.DeliverByStartSequencePolicy, OptStartSeq: first, FilterSubject: subject,
		AckPolicy: jetstream.AckNonePolicy, MemoryStorage: true, Replicas: 1, InactiveThreshold: time.Minute,
	})
	if err != nil {
		return nil, b.Explain("read the stream "+stream, err)
	}
	messages, err := consumer.Messages(jetstream.PullMaxBytes(scanBytes), jetstream.PullHeartbeat(time.Second), jetstream.PullExpiry(10*time.Second))
	if err != nil {
		return nil, b.Explain("read the stream "+stream, err)
	}
	info := consumer.CachedInfo()
	return &Reader{Pending: info.NumPending, messages: messages, remove: func() {
		// No answer is waited for: the server removes an idle consumer by itself.
		_ = b.Conn.PublishRequest(jetstream.DefaultAPIPrefix+"CONSUMER.DELETE."+stream+"."+info.Name, b.Conn.NewInbox(), nil)
	}}, nil
}

// Next waits for the next message.
func (r *Reader) Next(ctx context.Context) (Message, error) {
	msg, err := r.messages.Next(jetstream.NextContext(ctx))
	if err != nil {
		return Message{}, err
	}
	message, meta, err := Received(msg)
	if err != nil {
		return Message{}, err
	}
	if r.delivered++; meta.Sequence.Consumer != r.delivered {
		return Message{}, errors.New("a message was lost on its way")
	}
	r.Pending = meta.NumPending
	return message, nil
}

// NextWithin is Next with a time-out.
func (r *Reader) NextWithin(ctx context.Context, timeout time.Duration) (Message, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	return r.Next(ctx)
}

// Close stops the reader, and makes a waiting Next fail.
func (r *Reader) Close() {
	r.messages.Stop()
	r.remove()
}

// StreamInfo describes a stream.
func (b *Broker) StreamInfo(ctx context.Context, name string) (*jetstream.StreamInfo, error) {
	stream, err := b.JS.Stream(ctx, name)
	if err != nil {
		return nil, b.Explain("look up the stream "+name, err)
	}
	return stream.CachedInfo(), nil
}

// Lacks reports whether a stream is known not to exist, which a publish cannot tell from a cluster that is choosing a leader.
func (b *Broker) Lacks(name string) bool {
	_, err := b.StreamInfo(context.Background(), name)
	return IsGone(err)
}
