package broker

import (
	"bytes"
	"context"
	"encoding/base64"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	proofsAtOnce = 16
	// denialPoll is how soon a publisher notices that it may not read the stream.
	denialPoll = 20 * time.Millisecond
	// replyOverhead covers the JSON around a message that the leader returns.
	replyOverhead = 1024
)

// unproven returns the repeats that the stream does not show. A publisher that may not read the
// stream can prove none, and so stores each again, which does no harm.
func (b *Broker) unproven(ctx context.Context, all []*publication) (doubtful []*publication) {
	var provable []*publication
	for _, p := range all {
		if p.inDoubt() && b.canProve(p) {
			provable = append(provable, p)
		}
	}
	if len(provable) > 0 {
		b.prove(ctx, provable)
	}
	for _, p := range all {
		if p.inDoubt() {
			doubtful = append(doubtful, p)
		}
	}
	return doubtful
}

func (b *Broker) canProve(p *publication) bool {
	if p.err != nil || p.ack.Sequence == 0 || b.mayNotRead(p.ack.Stream) {
		return false
	}
	// A reply past max_payload would break a leaf node's link.
	return base64.StdEncoding.EncodedLen(sizeOf(p.message))+replyOverhead <= b.payloadLimit()
}

// mayNotRead remembers a denial, which the connection forgets with its next error or reconnection.
func (b *Broker) mayNotRead(stream string) bool {
	if b.wasDenied(messageGet + stream) {
		b.unreadable.Store(stream, true)
	}
	_, denied := b.unreadable.Load(stream)
	return denied
}

// prove marks the duplicates that their stream holds. It gives up at the first failure.
func (b *Broker) prove(ctx context.Context, duplicates []*publication) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go b.cancelIfDenied(ctx, cancel, duplicates[0].ack.Stream)

	reads, ctx := errgroup.WithContext(ctx)
	reads.SetLimit(proofsAtOnce)
	for _, p := range duplicates {
		reads.Go(func() error {
			held, err := b.askLeader(ctx, p.ack.Stream, map[string]any{"seq": p.ack.Sequence})
			p.proven = held != nil &&
				held.Subject == p.message.Subject &&
				bytes.Equal(held.Body, p.message.Data)
			return err
		})
	}
	_ = reads.Wait() // What is not proven is stored again.
}

// cancelIfDenied spares a request its timeout, since one that is denied gets no answer.
func (b *Broker) cancelIfDenied(ctx context.Context, cancel func(), stream string) {
	for !b.mayNotRead(stream) {
		select {
		case <-ctx.Done():
			return
		case <-time.After(denialPoll):
		}
	}
	cancel()
}
