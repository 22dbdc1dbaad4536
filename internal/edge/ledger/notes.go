package ledger

import (
	"context"
	"fmt"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/tuplesync/tuplesync/internal/edge/broker"
)

// Note names a small piece of state that the replicas share. No verdict rests on one.
type Note[T any] string

// Noted is a note's value, the zero value if it has none.
type Noted[T any] struct {
	Value    T
	Revision uint64
	// Age is how long ago this process saw it change.
	Age time.Duration
}

// Get returns the note as the index has it.
func (n Note[T]) Get(l *Ledger) Noted[T] {
	l.mu.RLock()
	e := l.entries[notePrefix+string(n)]
	l.mu.RUnlock()
	return Noted[T]{Value: n.decode(e.value), Revision: e.revision, Age: time.Since(e.seen)}
}

// Read returns the note without loading the ledger.
func (n Note[T]) Read(ctx context.Context, b *broker.Broker) (value T, err error) {
	last, err := lastMessage(ctx, b, notePrefix+string(n))
	if last == nil {
		return value, err
	}
	return n.decode(last.Body), nil
}

// decode returns the zero value for a damaged note, and never a part of one.
func (Note[T]) decode(text []byte) (value T) {
	var decoded T
	if json.Unmarshal(text, &decoded) != nil {
		return value
	}
	return decoded
}

// Swap stores a value if the note is still at a revision, and fails with ErrConflict if not.
func (n Note[T]) Swap(ctx context.Context, l *Ledger, value T, revision uint64) error {
	text, err := json.Marshal(value)
	if err != nil {
		return fmt.Errorf("encode the note %s: %w", string(n), err)
	}
	stored, err := l.put(ctx, notePrefix+string(n), text, revision)
	if err != nil {
		return err
	}
	return l.watch.reach(ctx, stored)
}
