package doctor

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/tuplesync/tuplesync/internal/apply/warn"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
	"github.com/tuplesync/tuplesync/internal/query/status"
	"github.com/tuplesync/tuplesync/internal/upkeep/drift"
)

const (
	searchWait = 15 * time.Second
	// manyFacts is more than this command should load, since it may share a replica's memory.
	manyFacts = 100_000
)

var errNotSearched = errors.New("whether the store looks mirrored could not be checked")

// mirrorSeen has a few copies, where the store looks mirrored.
type mirrorSeen = answer[[]tuple.Key]

// searchMirror takes nil for a server that was not reached.
func (s seen) searchMirror(ctx context.Context, b *broker.Broker, store *fga.Store) mirrorSeen {
	applied, _, err := s.rules()
	if store == nil || err != nil || errors.Join(s.store.read, s.store.clocks.err) != nil {
		return mirrorSeen{err: errNotSearched}
	}
	ctx, cancel := context.WithTimeout(ctx, searchWait)
	defer cancel()
	finder := drift.CopyFinder{Store: store, Rules: applied}
	finder.Spoken = func(tuple.Key) bool { return false }
	header := s.nats.header.value
	if !header.Built || header.StoreID != store.ID {
		return answerOf(finder.Find(ctx))
	}
	noted, err := warn.MirrorNote.Read(ctx, b)
	searchesMany := func(r status.Replica) bool {
		return r.Ready && !isReleased(r) && r.Facts > manyFacts
	}
	if err != nil || len(noted.Copies) > 0 ||
		slices.ContainsFunc(s.nats.replicas.value, searchesMany) {
		return answerOf(noted.Copies, err)
	}
	return searchWithLedger(ctx, b, finder)
}

// searchWithLedger loads the ledger only if the store has a tuple that could be a copy.
func searchWithLedger(ctx context.Context, b *broker.Broker, finder drift.CopyFinder) mirrorSeen {
	var (
		l       *ledger.Ledger
		loadErr error
	)
	load := sync.OnceFunc(func() {
		l = ledger.Open(b)
		l.Follow(finder.Store.Model)
		loadErr = l.Load(ctx)
	})
	finder.Spoken = func(key tuple.Key) bool {
		load()
		return loadErr != nil || drift.SpokenIn(l)(key)
	}
	copies, err := finder.Find(ctx)
	if l != nil {
		l.Close()
	}
	return answerOf(copies, errors.Join(loadErr, err))
}
