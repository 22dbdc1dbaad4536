package ledger

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/tuplesync/tuplesync/internal/edge/broker"
)

// litterAge is how long a marker is left in the bucket for every process to see.
const litterAge = 24 * time.Hour

// entry is any key other than a live fact or the header.
type entry struct {
	value    []byte
	revision uint64
	stored   time.Time
	// seen is on this process's clock, so ages do not depend on the servers' clocks.
	seen time.Time
}

func (l *Ledger) applyEntry(key string, m broker.Message) {
	e := entry{value: m.Body, revision: m.Sequence, stored: m.Arrived, seen: time.Now()}
	l.mu.Lock()
	isOpenRecord := strings.HasPrefix(key, writePrefix) && len(e.value) > 0
	l.entries[key] = e
	l.noteMemo(key, e)
	if isOpenRecord {
		l.writes[key] = e
	} else {
		delete(l.writes, key)
	}
	onWrite := l.onWrite
	l.mu.Unlock()
	if onWrite != nil && isOpenRecord {
		onWrite(e.write(key))
	}
}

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

// Tidy purges the old markers of removed facts, of closed records and of processes that are gone.
func (l *Ledger) Tidy(ctx context.Context) error {
	litter := map[string]uint64{}
	l.mu.RLock()
	now := l.entries[syncPrefix+l.ID].stored
	for key, e := range l.entries {
		if len(e.value) == 0 && now.Sub(e.stored) > litterAge {
			litter[key] = e.revision
		}
	}
	l.mu.RUnlock()
	// The oldest go first, so a process that has not seen a marker loses its own key, and loads the ledger again.
	for _, key := range slices.SortedFunc(maps.Keys(litter), func(a, b string) int { return cmp.Compare(litter[a], litter[b]) }) {
		revision := litter[key]
		stream, err := l.broker.JS.Stream(ctx, l.broker.LedgerStream())
		if err == nil {
			err = stream.Purge(ctx, jetstream.WithPurgeSubject(l.prefix+key), jetstream.WithPurgeSequence(revision+1))
		}
		if err != nil {
			return l.broker.Wrap("tidy the ledger", err)
		}
		l.forget(key, revision)
	}
	return nil
}
