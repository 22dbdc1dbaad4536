package ledger

import (
	"context"
	"slices"

	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
)

// Remove takes out facts whose traces are stored, unless they have changed. Each is
// overwritten by a marker, which tells every index to drop it, and which Tidy purges later.
func (l *Ledger) Remove(ctx context.Context, facts []fact.Fact) (removed int, err error) {
	for chunk := range slices.Chunk(facts, broker.MaxInFlight) {
		var updates []update
		l.Read(func(v projection.View) {
			for _, f := range chunk {
				if held, revision, _ := v.Facts.Lookup(f.Key); held == f {
					updates = append(updates, update{value: storedFact{Fact: fact.Fact{Key: f.Key}, Removed: true}, key: factKey(f.Key), revision: revision})
				}
			}
		})
		lost, err := l.compareAndSet(ctx, updates)
		if err != nil {
			return removed, err
		}
		removed += len(updates) - len(lost)
	}
	return removed, l.Sync(ctx)
}

// learnRevisions asks about the keys that the index can be wrong about, after their writes
// lost: a marker that another replica has purged, and a clock, whose revision is not kept.
func (l *Ledger) learnRevisions(ctx context.Context, lost []fact.Fact) (learnt bool, err error) {
	for _, f := range lost {
		key := factKey(f.Key)
		l.mu.RLock()
		expected, isMarker := l.entries[key]
		held, _ := l.view.Facts.Get(f.Key)
		l.mu.RUnlock()
		isClock := held.Kind == fact.Clock && fact.Merge(held, f) != held
		if !isMarker && !isClock {
			continue
		}
		last, err := lastMessage(ctx, l.broker, key)
		switch {
		case err != nil:
			return learnt, err
		case last == nil && isMarker:
			l.forget(key, expected.revision)
			learnt = true
		case last != nil && isClock && last.Sequence != expected.revision:
			// The index must hold that very value before it is overwritten.
			if err := l.watch.reach(ctx, last.Sequence); err != nil {
				return learnt, err
			}
			l.mu.Lock()
			l.entries[key] = entry{value: last.Body, revision: last.Sequence}
			l.mu.Unlock()
			learnt = true
		}
	}
	return learnt, nil
}

func (l *Ledger) forget(key string, revision uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.entries[key].revision == revision {
		delete(l.entries, key)
	}
}
