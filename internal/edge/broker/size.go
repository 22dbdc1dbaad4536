package broker

import (
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// TooLargeError says that a message is past a limit of NATS, and was not stored.
type TooLargeError struct {
	size int
	// limit is 0 where the server did not say.
	limit int
	// stream is "" where the limit is the server's.
	stream string
}

func (e *TooLargeError) Error() string {
	cause := "maximum payload exceeded"
	setting := "NATS's max_payload"
	if e.stream != "" {
		cause = "message size exceeds maximum allowed"
		setting = "the max_msg_size of the stream " + e.stream
	}
	if e.limit > 0 {
		setting += fmt.Sprintf(" (now %d)", e.limit)
	}
	return fmt.Sprintf("%s: the message has %d bytes: make it smaller, or raise %s",
		cause, e.size, setting)
}

// IsTooLarge reports whether err is, or wraps, a *TooLargeError.
func IsTooLarge(err error) bool {
	_, found := errors.AsType[*TooLargeError](err)
	return found
}

// Room is the most bytes of headers and body that a message to a stream may have, as far as is
// known. A refusal by Store makes it known.
func (b *Broker) Room(stream string) int {
	room := b.payloadLimit()
	if config, seen := b.lastConfig(stream); seen && config.MaxMsgSize > 0 {
		room = min(room, int(config.MaxMsgSize))
	}
	return room
}

// CheckSize returns a *TooLargeError for a message that is known not to fit.
func (b *Broker) CheckSize(m *nats.Msg) error {
	stream := b.streamOf(m.Subject)
	size := sizeOf(m)
	room := b.Room(stream)
	switch {
	case size <= room:
		return nil
	case room == b.payloadLimit():
		return &TooLargeError{size: size, limit: room}
	}
	return &TooLargeError{size: size, limit: room, stream: stream}
}

func (b *Broker) payloadLimit() int {
	if limit := b.Conn.MaxPayload(); limit > 0 {
		return int(limit)
	}
	// The connection has yet to reach a server.
	return math.MaxInt32
}

// sizeOf counts what NATS holds against its limits.
func sizeOf(m *nats.Msg) int {
	bare := nats.Msg{Header: m.Header, Data: m.Data}
	return bare.Size()
}

func (b *Broker) lastConfig(stream string) (jetstream.StreamConfig, bool) {
	value, _ := b.configs.Load(stream)
	config, seen := value.(jetstream.StreamConfig)
	return config, seen
}

// learnSizeLimit looks up a stream that refused a size, so that the next attempt can fit. It leaves
// the event stream alone, which a publisher need not be allowed to look up.
func (b *Broker) learnSizeLimit(ctx context.Context, all []*publication) {
	for _, p := range all {
		if ErrorCode(p.err) == errMessageTooLarge && !b.IsEventSubject(p.message.Subject) {
			_, _ = b.StreamInfo(ctx, b.streamOf(p.message.Subject)) // The next refusal tries again.
			return
		}
	}
}
