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

	"github.com/tuplesync/tuplesync/internal/broker"
	"github.com/tuplesync/tuplesync/internal/fact"
	"github.com/tuplesync/tuplesync/internal/project"
	"github.com/tuplesync/tuplesync/internal/retry"
)

// factKey hashes, since ids may be long and hold anything, and NATS keeps every key in memory.
func factKey(key fact.Key) string {
	sum := sha256.Sum256([]byte(string(key.Kind) + "\x00" + key.Object + "\x00" + key.Relation + "\x00" + key.Subject + "\x00" + key.Origin))
	return factPrefix + base64.RawURLEncoding.EncodeToString(sum[:16])
}

func (l *Ledger) applyFact(key string, m broker.Message) error {
	var f fact.Fact
	if err := json.Unmarshal(m.Body, &f); err != nil {
		return damaged(key, err)
	}
	if f.Kind == "" || f.Object == "" {
		return damaged(key, errors.New("it holds no fact"))
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.view.Facts.Put(f, m.Sequence)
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
		var lost []fact.Fact
		for chunk := range slices.Chunk(facts, broker.MaxInFlight) {
			stored, conflicts, err := l.compareAndSet(ctx, chunk)
			if changed += stored; stored > 0 {
				retry.Pulse(ctx)
			}
			if err != nil {
				return changed, err
			}
			lost = append(lost, conflicts...)
		}
		before := l.Version()
		if err := l.Sync(ctx); err != nil || len(lost) == 0 {
			return changed, err
		}
		if len(lost) == len(facts) && l.Version() == before {
			return changed, ErrConflict
		}
		facts = lost
	}
}

func (l *Ledger) compareAndSet(ctx context.Context, facts []fact.Fact) (stored int, lost []fact.Fact, err error) {
	type update struct {
		fact     fact.Fact
		revision uint64
		ack      jetstream.PubAckFuture
	}
	updates := make([]update, 0, len(facts))
	l.Read(func(v project.View) {
		for _, f := range facts {
			held, revision, found := v.Facts.Lookup(f.Key)
			if found {
				f = fact.Merge(held, f)
			}
			if !found || f != held {
				updates = append(updates, update{fact: f, revision: revision})
			}
		}
	})
	for i := range updates {
		u := &updates[i]
		value, err := json.Marshal(&u.fact)
		if err != nil {
			return 0, nil, fmt.Errorf("encode a fact: %w", err)
		}
		if u.ack, err = l.broker.JS.PublishAsync(l.prefix+factKey(u.fact.Key), value, jetstream.WithExpectLastSequencePerSubject(u.revision)); err != nil {
			return 0, nil, l.writeError(err)
		}
	}
	for _, u := range updates {
		_, err := broker.Await(ctx, u.ack)
		switch err = l.writeError(err); {
		case err == nil:
			stored++
		case errors.Is(err, ErrConflict):
			lost = append(lost, u.fact)
		default:
			return stored, nil, err
		}
	}
	return stored, lost, nil
}
