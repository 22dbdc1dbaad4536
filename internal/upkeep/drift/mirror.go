package drift

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/tuplesync/tuplesync/internal/apply/warn"
	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/projection"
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
	if len(known) == 0 && w.mirror.probed != applied.Digest {
		w.mirror.probed = applied.Digest
		w.probeForCopies(ctx, applied)
	}
	copies, err := w.copiesAmong(ctx, applied, slices.Concat(known, w.mirror.take()))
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

// probeForCopies reads the first changes of the type that would hold copies. If that fails, the
// full comparison finds them.
func (w *Watch) probeForCopies(ctx context.Context, applied *rules.Rules) {
	if !applied.Datasource.HasLink() || applied.Datasource.MirrorTo != "" {
		return
	}
	repeats := w.firstWritten(ctx, applied.Datasource.Link.ObjectType)
	if len(repeats) == 0 {
		return
	}
	originals := w.firstWritten(ctx, applied.Datasource.Link.SubjectType)
	// Only a few are looked at, so direct grants must not crowd out those whose original is known.
	var likely, others []tuple.Key
	w.Ledger.Read(func(v projection.View) {
		for key := range repeats {
			original, _, _ := applied.Datasource.Twin(key)
			switch {
			case !couldBeCopy(applied, key) || v.Judge(key).Spoken:
			case originals[original] || v.Judge(original).Spoken:
				likely = append(likely, key)
			default:
				others = append(others, key)
			}
		}
	})
	for _, key := range slices.Concat(likely, others) {
		w.mirror.suspect(applied, key)
	}
}

// firstWritten returns the tuples that the first changes of a type leave in the store.
func (w *Watch) firstWritten(ctx context.Context, objectType string) map[tuple.Key]bool {
	written := map[tuple.Key]bool{}
	token := ""
	for range probePages {
		page, err := w.Store.ChangesOfType(ctx, objectType, token)
		if err != nil || len(page.Changes) == 0 {
			break
		}
		for _, change := range page.Changes {
			written[change.Key] = change.Present
		}
		token = page.Next
	}
	maps.DeleteFunc(written, func(_ tuple.Key, present bool) bool { return !present })
	return written
}

// copiesAmong returns a few foreign tuples whose originals are stored, or spoken of.
func (w *Watch) copiesAmong(
	ctx context.Context, applied *rules.Rules, candidates []tuple.Key,
) ([]tuple.Key, error) {
	var copies []tuple.Key
	for _, key := range candidates {
		if len(copies) == warn.ShownCopies {
			break
		}
		if !couldBeCopy(applied, key) || slices.Contains(copies, key) {
			continue
		}
		original, _, _ := applied.Datasource.Twin(key)
		states, err := w.Store.States(ctx, retry.Once, []tuple.Key{key, original})
		if err != nil {
			return nil, err
		}
		w.Ledger.Read(func(v projection.View) {
			foreign := states[0].Present && !v.Judge(key).Spoken
			hasOriginal := states[1].Present || v.Judge(original).Spoken
			if foreign && hasOriginal {
				copies = append(copies, key)
			}
		})
	}
	return copies, nil
}
