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
	"github.com/tuplesync/tuplesync/internal/edge/broker"
)

// mergeChunk is how many facts are sent at once. A removal's own fact may have to wait behind that many.
const mergeChunk = 256

// Merge stores facts, each merged with the one that its key has, and then does as Sync.
// It returns how many keys it changed.
func (l *Ledger) Merge(ctx context.Context, facts []fact.Fact) (changed int, err error) {
	if len(facts) == 0 {
		return 0, l.Sync(ctx)
	}
	// A list goes in after the facts that it includes, or a writer could see it
	// alone and remove members who are staying.
	isList := func(f fact.Fact) bool { return f.Kind == fact.List }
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
			if changed += stored; err != nil {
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
			positions[f.Key], folded = len(folded), append(folded, f)
		}
	}
	return folded
}

// store first sends facts without asking for acks, which would cost about as much as
// storing them: the index shows what was stored. Only the rest are sent again for an answer.
func (l *Ledger) store(ctx context.Context, facts []fact.Fact) (changed int, err error) {
	updates := l.updates(facts)
	// The connection copies a message at once, so one will do for all.
	msg := newUpdateMessage()
	for i := range updates {
		if err := l.fill(msg, &updates[i]); err != nil {
			return 0, err
		}
		if err := l.broker.Conn.PublishMsg(msg); err != nil {
			return 0, l.writeError(err)
		}
	}
	var lost []fact.Fact
	for before := l.Version(); ; {
		if err := l.Sync(ctx); err != nil {
			return changed, err
		}
		learnt, err := l.learnRevisions(ctx, lost)
		if err != nil {
			return changed, err
		}
		if len(lost) > 0 && len(lost) == len(updates) && l.Version() == before && !learnt {
			return changed, ErrConflict
		}
		sent := len(updates)
		if before, updates = l.Version(), l.updates(facts); len(updates) < sent {
			changed += sent - len(updates)
			retry.Pulse(ctx)
		}
		if len(updates) == 0 {
			return changed, nil
		}
		if lost, err = l.compareAndSet(ctx, updates); err != nil {
			return changed, err
		}
	}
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
	var updates []update
	for i, f := range facts {
		held, revision, found := l.view.Facts.Lookup(f.Key)
		if found {
			if f = fact.Merge(held, f); f == held {
				continue
			}
		}
		key := factKey(f.Key)
		if revision == 0 {
			revision = l.entries[key].revision
		}
		updates = append(slices.Grow(updates, len(facts)-i), update{key: key, value: storedFact{Fact: f}, revision: revision})
	}
	return updates
}

func newUpdateMessage() *nats.Msg {
	return &nats.Msg{Header: nats.Header{jetstream.ExpectedLastSubjSeqHeader: {""}}}
}

func (l *Ledger) fill(msg *nats.Msg, u *update) error {
	value := bytes.NewBuffer(msg.Data[:0])
	if err := json.MarshalWrite(value, &u.value); err != nil {
		return fmt.Errorf("encode a fact: %w", err)
	}
	msg.Subject, msg.Data = l.prefix+u.key, value.Bytes()
	msg.Header[jetstream.ExpectedLastSubjSeqHeader][0] = strconv.FormatUint(u.revision, 10)
	return nil
}

// compareAndSet sends every update before it waits for any, and returns the facts whose keys had moved.
func (l *Ledger) compareAndSet(ctx context.Context, updates []update) (lost []fact.Fact, err error) {
	acks := make([]jetstream.PubAckFuture, len(updates))
	for i := range updates {
		msg := newUpdateMessage()
		if err := l.fill(msg, &updates[i]); err != nil {
			return nil, err
		}
		if acks[i], err = l.broker.JS.PublishMsgAsync(msg); err != nil {
			return nil, l.writeError(err)
		}
	}
	for i, ack := range acks {
		_, err := broker.Await(ctx, ack)
		if err = l.writeError(err); errors.Is(err, ErrConflict) {
			lost = append(lost, updates[i].value.Fact)
		} else if err != nil {
			return nil, err
		}
	}
	return lost, nil
}
