package ledger

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"

	"github.com/go-json-experiment/json"
	"github.com/nats-io/nats.go/jetstream"
	"golang.org/x/sync/errgroup"

	"github.com/tuplesync/tuplesync/internal/broker"
	"github.com/tuplesync/tuplesync/internal/fact"
	"github.com/tuplesync/tuplesync/internal/retry"
)

// factKey hashes, since ids may be long and hold anything, and NATS keeps every key in memory.
func factKey(key fact.Key) string {
	sum := sha256.Sum256([]byte(string(key.Kind) + "\x00" + key.Object + "\x00" + key.Relation + "\x00" + key.Subject + "\x00" + key.Origin))
	return factPrefix + base64.RawURLEncoding.EncodeToString(sum[:16])
}

// storedFact is a fact, or the marker of one that was compacted away.
type storedFact struct {
	fact.Fact
	Removed bool `json:"x,omitzero"`
}

func (l *Ledger) applyFact(key string, m broker.Message) error {
	var f storedFact
	if err := json.Unmarshal(m.Body, &f); err != nil {
		return damaged(key, err)
	}
	if f.Kind == "" || f.Object == "" {
		return damaged(key, errors.New("it holds no fact"))
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if f.Removed {
		l.view.Facts.Remove(f.Key)
		l.entries[key] = entry{revision: m.Sequence, stored: m.Arrived}
	} else {
		l.view.Facts.Put(f.Fact, m.Sequence)
		delete(l.entries, key)
	}
	l.version.Add(1)
	return nil
}

// Merge stores facts, each merged with the one that its key has, and then does as Sync.
// It returns how many keys it changed.
func (l *Ledger) Merge(ctx context.Context, facts []fact.Fact) (changed int, err error) {
	// A list goes in after the facts that it includes, or another replica could see it
	// alone and remove members who are staying.
	var values, lists []fact.Fact
	for _, f := range fold(facts) {
		if f.Kind == fact.List {
			lists = append(lists, f)
		} else {
			values = append(values, f)
		}
	}
	if len(lists) > 0 {
		if changed, err = l.store(ctx, values); err != nil {
			return changed, err
		}
		values = lists
	}
	more, err := l.store(ctx, values)
	return changed + more, err
}

// fold leaves one fact for each key, so that churn within a batch costs one write.
func fold(facts []fact.Fact) []fact.Fact {
	positions := make(map[fact.Key]int, len(facts))
	folded := make([]fact.Fact, 0, len(facts))
	for _, f := range facts {
		if at, seen := positions[f.Key]; seen {
			folded[at] = fact.Merge(folded[at], f)
		} else {
			positions[f.Key], folded = len(folded), append(folded, f)
		}
	}
	return folded
}

// store goes round again only for the keys that another process changed first.
func (l *Ledger) store(ctx context.Context, facts []fact.Fact) (changed int, err error) {
	for {
		before := l.Version()
		stored, lost, err := l.storeOnce(ctx, facts)
		if changed += stored; err != nil || len(lost) == 0 {
			return changed, err
		}
		if err := l.Sync(ctx); err != nil {
			return changed, err
		}
		if len(lost) == len(facts) && l.Version() == before {
			return changed, l.forgetPurgedMarkers(ctx, lost)
		}
		facts = lost
	}
}

// storeOnce returns once the index has what it stored, and all that was stored before.
// It asks for the bucket's head alongside the facts, which saves an idle worker a round trip.
func (l *Ledger) storeOnce(ctx context.Context, facts []fact.Fact) (stored int, lost []fact.Fact, err error) {
	var syncing errgroup.Group
	syncing.Go(func() error { return l.Sync(ctx) })
	var last uint64
	for chunk := range slices.Chunk(facts, broker.MaxInFlight) {
		updates := l.updates(chunk)
		conflicts, sequence, err := l.compareAndSet(ctx, updates)
		if err != nil {
			return stored, nil, errors.Join(err, terminalOnly(syncing.Wait()))
		}
		if lost, last = append(lost, conflicts...), max(last, sequence); sequence > 0 {
			stored += len(updates) - len(conflicts)
			retry.Pulse(ctx)
		}
	}
	if err := syncing.Wait(); err != nil {
		return stored, nil, err
	}
	return stored, lost, l.watch.reach(ctx, last)
}

func terminalOnly(err error) error {
	if retry.IsTerminal(err) {
		return err
	}
	return nil
}

// update is a value for a key that is at a revision.
type update struct {
	key      string
	value    storedFact
	revision uint64
}

// updates leaves out the facts that are no news.
func (l *Ledger) updates(facts []fact.Fact) []update {
	l.mu.RLock()
	defer l.mu.RUnlock()
	updates := make([]update, 0, len(facts))
	for _, f := range facts {
		held, revision, found := l.view.Facts.Lookup(f.Key)
		if found {
			if f = fact.Merge(held, f); f == held {
				continue
			}
		}
		key := factKey(f.Key)
		if !found {
			revision = l.entries[key].revision
		}
		updates = append(updates, update{key: key, value: storedFact{Fact: f}, revision: revision})
	}
	return updates
}

// compareAndSet sends every update before it waits for any, and returns the facts whose keys had moved, and the last sequence stored.
func (l *Ledger) compareAndSet(ctx context.Context, updates []update) (lost []fact.Fact, last uint64, err error) {
	acks := make([]jetstream.PubAckFuture, len(updates))
	for i := range updates {
		u := &updates[i]
		value, err := json.Marshal(&u.value)
		if err != nil {
			return nil, 0, fmt.Errorf("encode a fact: %w", err)
		}
		if acks[i], err = l.broker.JS.PublishAsync(l.prefix+u.key, value, jetstream.WithExpectLastSequencePerSubject(u.revision)); err != nil {
			return nil, 0, l.writeError(err)
		}
	}
	for i, ack := range acks {
		stored, err := broker.Await(ctx, ack)
		switch err = l.writeError(err); {
		case err == nil:
			last = max(last, stored.Sequence)
		case errors.Is(err, ErrConflict):
			lost = append(lost, updates[i].value.Fact)
		default:
			return nil, 0, err
		}
	}
	return lost, last, nil
}
