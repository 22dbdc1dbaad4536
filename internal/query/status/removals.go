package status

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/deadletter"
	"github.com/tuplesync/tuplesync/internal/intake"
)

// errFound ends a search early.
var errFound = errors.New("found")

// removalSearch finds the oldest dead letter that takes access. It keeps its place, so it reads
// each letter once.
type removalSearch struct {
	mu sync.Mutex
	// created is when the stream was created, and gone is how many letters had left it. They show
	// a stream that was recreated or restored, whose letters must be read again.
	created time.Time
	gone    uint64
	// read is the number of the last letter that was read. Up to there, only found takes access.
	read  uint64
	found *deadletter.Letter
}

func takesAccess(b *broker.Broker, letter broker.DeadLetter) bool {
	return letter.TakesAccess || intake.Parse(b.Namespace, letter.Original).TakesAccess()
}

// look counts the dead letters, and returns the oldest that takes access, or nil.
func (s *removalSearch) look(
	ctx context.Context, b *broker.Broker,
) (uint64, *deadletter.Letter, error) {
	// The stream is looked up under the lock, or an older view of it would pass for a restored one.
	s.mu.Lock()
	defer s.mu.Unlock()
	info, err := b.StreamInfo(ctx, b.DeadLetterStream())
	if broker.IsGone(err) {
		return 0, nil, nil
	}
	if err != nil {
		return 0, nil, err
	}
	s.follow(info)
	if s.found != nil {
		next, err := b.Peek(ctx, b.DeadLetterStream(), s.found.Number)
		if err != nil || (next != nil && next.Sequence == s.found.Number) {
			return info.State.Msgs, s.found, err
		}
		// The letter was redriven or dropped.
		s.found = nil
	}
	err = s.readOn(ctx, b, info.State.LastSeq)
	return info.State.Msgs, s.found, err
}

// follow notes the state of the stream, and starts the search over if it was recreated or restored.
func (s *removalSearch) follow(info *jetstream.StreamInfo) {
	gone := info.State.LastSeq - info.State.Msgs
	recreated := !info.Created.Equal(s.created)
	restored := gone < s.gone || info.State.LastSeq < s.read
	if recreated || restored {
		s.read = 0
		s.found = nil
	}
	s.created = info.Created
	s.gone = gone
}

// readOn stops at the first letter that takes access. A search that is interrupted keeps its
// progress.
func (s *removalSearch) readOn(ctx context.Context, b *broker.Broker, last uint64) error {
	if s.read >= last {
		return nil
	}
	err := deadletter.Each(ctx, b, s.read+1, func(letter deadletter.Letter) error {
		s.read = letter.Number
		if !takesAccess(b, letter.Stored) {
			return nil
		}
		letter.Stored = broker.DeadLetter{}
		s.found = &letter
		return errFound
	})
	if errors.Is(err, errFound) {
		return nil
	}
	if err == nil {
		s.read = max(s.read, last)
	}
	return err
}
