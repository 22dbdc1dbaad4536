package busts

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/tuplesync/tuplesync/internal/edge/broker"
)

var errTooFarBehind = errors.New("the reader is too far behind")

// item is a message of the stream. With no body, it stands for all that were skipped up to its
// sequence. With an error, it is the last.
type item struct {
	sequence uint64
	body     []byte
	err      error
}

// source reads the stream through one consumer at a time, and replaces one that fails.
//
// On a healthy cluster, a request can get to a node before the news of a new consumer does, and the
// node with the consumer can go away. Neither loses a bust, so only the lease may end the follower.
type source struct {
	// position is that of the last item, which the follower may not have yielded yet.
	position
	broker *broker.Broker
	items  chan item
	reader atomic.Pointer[broker.Reader]
}

func openSource(ctx context.Context, b *broker.Broker, after position) (*source, error) {
	s := &source{position: after, broker: b, items: make(chan item)}
	return s, s.open(ctx)
}

func (s *source) open(ctx context.Context) error {
	reader, err := s.broker.NewReader(ctx, s.broker.BustStream(), "", s.last+1)
	if err == nil {
		s.reader.Store(reader)
	}
	return err
}

// run sends items until ctx ends, or the stream is no longer the one that it was.
func (s *source) run(ctx context.Context) {
	for {
		ended := s.read(ctx)
		if err := s.reopen(ctx, ended); err != nil {
			s.send(ctx, item{err: err})
			return
		}
	}
}

// read uses up the present reader, and says why it ended.
func (s *source) read(ctx context.Context) error {
	reader := s.reader.Load()
	defer reader.Close()
	for ctx.Err() == nil {
		m, err := reader.Next(ctx)
		switch {
		case err != nil:
			return err
		case m.Sequence <= s.last:
			// A consumer on a copy that is behind starts at that copy's end.
		case reader.Pending > maxLag:
			s.last = m.Sequence + reader.Pending
			s.send(ctx, item{sequence: s.last})
			return errTooFarBehind
		default:
			s.last = m.Sequence
			s.send(ctx, item{sequence: s.last, body: m.Body})
		}
	}
	return ctx.Err()
}

// reopen tries until it has a new reader, or finds that one could miss a bust.
func (s *source) reopen(ctx context.Context, ended error) error {
	skipped := errors.Is(ended, errTooFarBehind)
	for wait := RetryWait / 10; ; wait = RetryWait {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(wait):
		}
		p, err := prove(ctx, s.broker)
		switch {
		case errors.Is(err, jetstream.ErrStreamNotFound):
			return err
		case err != nil:
			continue
		case epochOf(p.info) != s.epoch, p.info.State.LastSeq < s.last:
			return errReplaced
		case isVolatile(p.info.Config) && !skipped:
			// After a restart it keeps its epoch, and uses its sequences again.
			return ended
		}
		if s.open(ctx) == nil {
			return nil
		}
	}
}

// isVolatile reports whether a crash can lose busts that the stream has acknowledged.
func isVolatile(c jetstream.StreamConfig) bool {
	return c.Storage == jetstream.MemoryStorage || c.PersistMode == jetstream.AsyncPersistMode
}

func (s *source) send(ctx context.Context, next item) {
	select {
	case s.items <- next:
	case <-ctx.Done():
	}
}
