package ledger

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
)

// litterAge is how long a marker is left in the bucket for every process to see.
const litterAge = 24 * time.Hour

// Remove takes out facts whose traces are stored, unless they have changed. Each is
// overwritten by a marker, which tells every index to drop it, and which Tidy purges later.
func (l *Ledger) Remove(ctx context.Context, facts []fact.Fact) (removed int, err error) {
	for chunk := range slices.Chunk(facts, broker.MaxInFlight) {
		var updates []update
		l.Read(func(v projection.View) {
			for _, f := range chunk {
				held, revision, _ := v.Facts.Lookup(f.Key)
				if held != f {
					continue
				}
				updates = append(updates, update{
					key:      factKey(f.Key),
					value:    storedFact{Fact: fact.Fact{Key: f.Key}, Removed: true},
					revision: revision,
				})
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

// Tidy purges the old markers of removed facts, of closed records and of processes that are gone.
func (l *Ledger) Tidy(ctx context.Context) error {
	litter := l.litter()
	// The oldest go first. A process that has yet to see some marker has an older one of its own,
	// so it loses that first, and loads the ledger again.
	oldestFirst := slices.SortedFunc(maps.Keys(litter), func(a, b string) int {
		return cmp.Compare(litter[a], litter[b])
	})
	for _, key := range oldestFirst {
		if err := l.purge(ctx, key, litter[key]); err != nil {
			return l.broker.Wrap("tidy the ledger", err)
		}
		l.forget(key, litter[key])
	}
	return nil
}

// litter returns the revisions of the markers that are old enough to purge, by key.
func (l *Ledger) litter() map[string]uint64 {
	l.mu.RLock()
	defer l.mu.RUnlock()
	// This handle's last marker tells the time on NATS's clock.
	now := l.entries[syncPrefix+l.ID].stored
	litter := map[string]uint64{}
	for key, e := range l.entries {
		if len(e.value) == 0 && now.Sub(e.stored) > litterAge {
			litter[key] = e.revision
		}
	}
	return litter
}

// purge removes a key up to a revision, and so keeps any value that was stored since.
func (l *Ledger) purge(ctx context.Context, key string, revision uint64) error {
	stream, err := l.broker.JS.Stream(ctx, l.broker.LedgerStream())
	if err != nil {
		return err
	}
	return stream.Purge(ctx,
		jetstream.WithPurgeSubject(l.prefix+key),
		jetstream.WithPurgeSequence(revision+1),
	)
}
