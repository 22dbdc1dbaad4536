package broker

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// errNotStored is for an ack that names no message.
var errNotStored = errors.New("NATS sent an ack and stored nothing: try again")

// Result is what became of one message. Unless there is an error, a stream has the message at
// that sequence.
type Result struct {
	Sequence uint64
	Err      error
}

// Store returns once a stream has a message, with its sequence. The caller wraps any error.
func (b *Broker) Store(ctx context.Context, m *nats.Msg) (uint64, error) {
	result := b.StoreAll(ctx, []*nats.Msg{m})[0]
	return result.Sequence, result.Err
}

// StoreAll is Store for up to MaxInFlight messages, which it sends before it waits for any.
//
// An ack for a duplicate proves nothing. NATS remembers a Nats-Msg-Id after its message is purged,
// whoever sent it, and a 2.10 cluster even remembers that of a message which it refused. So the
// stream is asked for the message, and one that it does not show is sent again without its id.
func (b *Broker) StoreAll(ctx context.Context, messages []*nats.Msg) []Result {
	all := make([]*publication, len(messages))
	for i, m := range messages {
		all[i] = &publication{message: m}
	}
	b.send(ctx, all)

	doubtful := b.unproven(ctx, all)
	for _, p := range doubtful {
		p.message = withoutID(p.message)
	}
	b.send(ctx, doubtful)

	results := make([]Result, len(all))
	for i, p := range all {
		results[i] = b.resultOf(p)
	}
	b.learnSizeLimit(ctx, all)
	return results
}

// publication is one message on its way into a stream.
type publication struct {
	message *nats.Msg
	future  jetstream.PubAckFuture
	// Once it is answered, it has an ack or an error.
	ack *jetstream.PubAck
	err error
	// proven is set on a duplicate that the stream has shown.
	proven bool
}

// inDoubt reports whether the server took the message for a repeat, and that is not proven.
func (p *publication) inDoubt() bool {
	if p.err != nil {
		return ErrorCode(p.err) == errDuplicateInFlight
	}
	return p.ack.Duplicate && !p.proven
}

// send sends fewer at once for as long as the stream's queue overflows.
func (b *Broker) send(ctx context.Context, waiting []*publication) {
	for window := len(waiting); len(waiting) > 0 && window > 0; window /= 2 {
		var crowdedOut []*publication
		for part := range slices.Chunk(waiting, window) {
			b.sendAtOnce(ctx, part)
			for _, p := range part {
				switch {
				case ErrorCode(p.err) == errCrowded:
					crowdedOut = append(crowdedOut, p)
				case isSilence(p.err):
					// The other parts keep their errors. Each would wait as long in vain.
					return
				}
			}
		}
		waiting = crowdedOut
	}
}

func (b *Broker) sendAtOnce(ctx context.Context, all []*publication) {
	// After a message that cannot leave, no other is sent, so that none passes it.
	broken := ctx.Err()
	for _, p := range all {
		p.err = broken
		if broken == nil {
			p.future, p.err = b.JS.PublishMsgAsync(p.message)
		}
		if !errors.Is(p.err, nats.ErrMaxPayload) {
			broken = p.err
		}
	}
	for _, p := range all {
		if p.err != nil {
			continue
		}
		select {
		case p.ack = <-p.future.Ok():
		case p.err = <-p.future.Err():
		case <-ctx.Done():
			p.err = ctx.Err()
		}
	}
}

func withoutID(m *nats.Msg) *nats.Msg {
	header := maps.Clone(m.Header)
	header.Del(jetstream.MsgIDHeader)
	return &nats.Msg{Subject: m.Subject, Header: header, Data: m.Data}
}

func (b *Broker) resultOf(p *publication) Result {
	switch {
	case errors.Is(p.err, nats.ErrMaxPayload):
		return Result{Err: &TooLargeError{size: sizeOf(p.message), limit: b.payloadLimit()}}
	case ErrorCode(p.err) == errMessageTooLarge:
		stream := b.streamOf(p.message.Subject)
		return Result{Err: &TooLargeError{size: sizeOf(p.message), stream: stream}}
	case ErrorCode(p.err) == errStoreFailed:
		stream := b.streamOf(p.message.Subject)
		return Result{Err: fmt.Errorf("the stream %s refuses it (%w)", stream, p.err)}
	case p.err != nil:
		return Result{Err: p.err}
	case p.ack.Sequence == 0 || p.inDoubt():
		return Result{Err: errNotStored}
	case b.Domain != "" && p.ack.Domain != b.Domain:
		return Result{Err: fmt.Errorf("the stream %s of the domain %q took it, not that of %q: "+
			"check NATS_JETSTREAM_DOMAIN, and give each domain its own TUPLESYNC_NAMESPACE",
			p.ack.Stream, p.ack.Domain, b.Domain)}
	}
	return Result{Sequence: p.ack.Sequence}
}
