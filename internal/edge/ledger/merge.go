package ledger

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/go-json-experiment/json"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/fact"
)

// mergeChunk is how many facts are sent at once. It is small, since the fact of an urgent removal
// may have to wait behind that many.
const mergeChunk = 256

// Merge stores facts, each merged with the one that its key has, and then does as Sync.
// It returns how many keys it changed.
func (l *Ledger) Merge(ctx context.Context, facts []fact.Fact) (changed int, err error) {
	if len(facts) == 0 {
		return 0, l.Sync(ctx)
	}
	// A list, or a part of one, goes in after the facts that it includes, or a writer could see it
	// alone and remove members who are staying.
	isList := func(f fact.Fact) bool { return f.Kind == fact.List || f.Kind == fact.Parts }
	facts = fold(facts)
	var lists []fact.Fact
	for _, f := range facts {
		if isList(f) {
			lists = append(lists, f)
		}
	}
	for _, part := range [][]fact.Fact{slices.DeleteFunc(facts, isList), lists} {
		for chunk := range slices.Chunk(part, mergeChunk) {
			stored, err := l.store(ctx, chunk)
			changed += stored
			if err != nil {
				return changed, err
			}
		}
	}
	return changed, nil
}

// fold leaves one fact for each key, so that churn within a batch costs one write.
func fold(facts []fact.Fact) []fact.Fact {
	positions := make(map[fact.Key]int, len(facts))
	folded := make([]fact.Fact, 0, len(facts))
	for _, f := range facts {
		if at, seen := positions[f.Key]; seen {
			folded[at] = fact.Merge(folded[at], f)
		} else {
			positions[f.Key] = len(folded)
			folded = append(folded, f)
		}
	}
	return folded
}

// store first sends facts without asking for acks, which would cost about as much as
// storing them: the index shows what was stored. Only the rest are sent again for an answer.
func (l *Ledger) store(ctx context.Context, facts []fact.Fact) (changed int, err error) {
	updates := l.updates(facts)
	if err := l.sendWithoutAcks(updates); err != nil {
		return 0, err
	}
	var lost []fact.Fact
	version := l.Version()
	for {
		if err := l.Sync(ctx); err != nil {
			return changed, err
		}
		learnt, err := l.learnRevisions(ctx, lost)
		if err != nil {
			return changed, err
		}
		// If every update lost and the index has no news, another round would lose the same way.
		allLost := len(lost) > 0 && len(lost) == len(updates)
		if allLost && l.Version() == version && !learnt {
			return changed, ErrConflict
		}
		sent := len(updates)
		version = l.Version()
		updates = l.updates(facts)
		if len(updates) < sent {
			changed += sent - len(updates)
			retry.Pulse(ctx)
		}
		if len(updates) == 0 {
			return changed, nil
		}
		lost, err = l.compareAndSet(ctx, updates)
		if err != nil {
			return changed, err
		}
	}
}

func (l *Ledger) sendWithoutAcks(updates []update) error {
	// The connection copies a message at once, so one will do for all.
	msg := newUpdateMessage()
	for i := range updates {
		if err := l.fill(msg, &updates[i]); err != nil {
			return err
		}
		// One that is too large is sent again with the rest, and its error then names the limit.
		err := l.broker.Conn.PublishMsg(msg)
		if err != nil && !errors.Is(err, nats.ErrMaxPayload) {
			return l.writeError(err)
		}
	}
	return nil
}

// update is a value for a key that is at a revision.
type update struct {
	key      string
	value    storedFact
	revision uint64
}

// updates merges each fact with the one that the index holds, and leaves out those that would
// change nothing.
func (l *Ledger) updates(facts []fact.Fact) []update {
	l.mu.RLock()
	defer l.mu.RUnlock()
	var updates []update
	for i, f := range facts {
		held, revision, found := l.view.Facts.Lookup(f.Key)
		if found {
			f = fact.Merge(held, f)
			if f == held {
				continue
			}
		}
		key := factKey(f.Key)
		if revision == 0 {
			// The key may hold the marker of a removed fact, or a clock. See learnRevisions.
			revision = l.entries[key].revision
		}
		// This allocates once, and not at all for a batch of duplicates.
		updates = slices.Grow(updates, len(facts)-i)
		updates = append(updates, update{key: key, value: storedFact{Fact: f}, revision: revision})
	}
	return updates
}

func newUpdateMessage() *nats.Msg {
	return &nats.Msg{Header: nats.Header{jetstream.ExpectedLastSubjSeqHeader: {""}}}
}

// fill puts an update into a message from newUpdateMessage, and uses its buffer again.
func (l *Ledger) fill(msg *nats.Msg, u *update) error {
	value := bytes.NewBuffer(msg.Data[:0])
	if err := json.MarshalWrite(value, &u.value); err != nil {
		return fmt.Errorf("encode a fact: %w", err)
	}
	msg.Subject = l.putPrefix + u.key
	msg.Data = value.Bytes()
	msg.Header[jetstream.ExpectedLastSubjSeqHeader][0] = strconv.FormatUint(u.revision, 10)
	return nil
}

// compareAndSet sends every update before it waits for any. It returns the facts that lost, since
// their keys were no longer at the expected revision.
func (l *Ledger) compareAndSet(
	ctx context.Context, updates []update,
) (lost []fact.Fact, err error) {
	messages := make([]*nats.Msg, len(updates))
	for i := range updates {
		messages[i] = newUpdateMessage()
		if err := l.fill(messages[i], &updates[i]); err != nil {
			return nil, err
		}
	}
	for i, result := range l.broker.StoreAll(ctx, messages) {
		err := l.writeError(result.Err)
		if errors.Is(err, ErrConflict) {
			lost = append(lost, updates[i].value.Fact)
		} else if err != nil {
			return nil, err
		}
	}
	return lost, nil
}

// learnRevisions asks NATS about the keys of lost writes, where the index can be wrong for good.
// There are two such cases: another replica has purged the marker of a removed fact, or the fact is
// a clock, whose revision the index does not keep.
func (l *Ledger) learnRevisions(ctx context.Context, lost []fact.Fact) (learnt bool, err error) {
	for _, f := range lost {
		key := factKey(f.Key)
		l.mu.RLock()
		expected, isMarker := l.entries[key]
		held, _ := l.view.Facts.Get(f.Key)
		l.mu.RUnlock()
		changesClock := held.Kind == fact.Clock && fact.Merge(held, f) != held
		if !isMarker && !changesClock {
			continue
		}
		last, err := lastMessage(ctx, l.broker, key)
		switch {
		case err != nil:
			return learnt, err
		case last == nil && isMarker:
			l.forget(key, expected.revision)
			learnt = true
		case last != nil && changesClock && last.Sequence != expected.revision:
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
