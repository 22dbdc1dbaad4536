package drift

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/tuplesync/tuplesync/internal/apply/warn"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/observe/metrics"
)

const (
	// maxCandidates bounds the tuples that one look for copies reads.
	maxCandidates = 20
	// probePages bounds how much of the feed is searched for candidates.
	probePages = 5
	// mirrorInterval is how often known copies are looked at again.
	mirrorInterval = 5 * time.Second
)

// mirrorSearch finds out whether a store has mirrored copies under rules that use a link. A revoke
// would leave those in place. It collects candidates from whichever job comes across them.
type mirrorSearch struct {
	mu         sync.Mutex
	candidates []tuple.Key

	// Only checkMirror uses the rest.

	// probed is the digest of the rules under which the feed was last searched.
	probed string
	looked time.Time
}

func couldBeCopy(r *rules.Rules, key tuple.Key) bool {
	_, twinIsCopy, hasTwin := r.Datasource.Twin(key)
	return hasTwin && !twinIsCopy
}

func (s *mirrorSearch) suspect(r *rules.Rules, key tuple.Key) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.candidates) < maxCandidates && couldBeCopy(r, key) {
		s.candidates = append(s.candidates, key)
	}
}

func (s *mirrorSearch) take() (candidates []tuple.Key) {
	s.mu.Lock()
	defer s.mu.Unlock()
	candidates = s.candidates
	s.candidates = nil
	return candidates
}

// checkMirror keeps warn.MirrorNote up to date. It calls the store only while there is something
// to look at.
func (w *Watch) checkMirror(ctx context.Context) error {
	known := warn.MirrorNote.Get(w.Ledger).Value.Copies
	applied := w.Ledger.Rules()
	metrics.SetFlag(w.Metrics.StoreMirrored, len(known) > 0)
	lookedLately := len(known) > 0 && time.Since(w.mirror.looked) < mirrorInterval
	if !w.holding.Load() || lookedLately {
		return nil
	}
	w.mirror.looked = time.Now()
	finder := CopyFinder{Store: w.Store, Rules: applied, Spoken: SpokenIn(w.Ledger)}
	if len(known) == 0 && w.mirror.probed != applied.Digest {
		w.mirror.probed = applied.Digest
		// If this fails, the full comparison finds the copies.
		candidates, _ := finder.candidates(ctx)
		for _, key := range candidates {
			w.mirror.suspect(applied, key)
		}
	}
	copies, err := finder.among(ctx, slices.Concat(known, w.mirror.take()))
	switch {
	case err != nil:
		return err
	case len(known) == 0 && len(copies) == 0:
		return nil
	case len(known) == 0:
		w.Log.Warn().Stringer("copy", copies[0]).
			Msg("the store looks mirrored, so a revoke leaves a copy: see `tuplesync status`")
	case len(copies) == 0:
		// The few that were known are gone, but there may be others, so search the feed again.
		w.mirror.probed = ""
	}
	return warn.SetCopies(ctx, w.Ledger, copies)
}
