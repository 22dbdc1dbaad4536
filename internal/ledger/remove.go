package ledger

import (
	"context"
	"slices"

	"github.com/tuplesync/tuplesync/internal/broker"
	"github.com/tuplesync/tuplesync/internal/fact"
	"github.com/tuplesync/tuplesync/internal/project"
)

// Remove takes out facts whose traces are stored, unless they have changed. Each is
// overwritten by a marker, which tells every index to drop it, and which Tidy purges later.
func (l *Ledger) Remove(ctx context.Context, facts []fact.Fact) (removed int, err error) {
	for chunk := range slices.Chunk(facts, broker.MaxInFlight) {
		var updates []update
		l.Read(func(v project.View) {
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

// forgetPurgedMarkers finds out whether a write lost because it expected a marker that another replica has purged.
func (l *Ledger) forgetPurgedMarkers(ctx context.Context, lost []fact.Fact) error {
	for _, f := range lost {
		key := factKey(f.Key)
		l.mu.RLock()
		marker, expected := l.entries[key]
		l.mu.RUnlock()
		if !expected {
			continue
		}
		last, err := lastMessage(ctx, l.broker, key)
		if err != nil {
			return err
		}
		if last == nil {
			l.forget(key, marker.revision)
		}
	}
	return nil
}

func (l *Ledger) forget(key string, revision uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.entries[key].revision == revision {
		delete(l.entries, key)
	}
}
