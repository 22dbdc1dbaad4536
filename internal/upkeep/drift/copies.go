package drift

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/tuplesync/tuplesync/internal/apply/warn"
	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
)

// CopyFinder looks for mirrored copies in a store. It only reads.
type CopyFinder struct {
	Store *fga.Store
	Rules *rules.Rules
	// Spoken reports whether any event speaks of a tuple.
	Spoken func(tuple.Key) bool
}

// SpokenIn is CopyFinder.Spoken for a ledger that is loaded.
func SpokenIn(l *ledger.Ledger) func(tuple.Key) bool {
	return func(key tuple.Key) (spoken bool) {
		l.Read(func(v projection.View) { spoken = v.Judge(key).Spoken })
		return spoken
	}
}

// Find returns a few copies, if the first changes of the store show any.
func (f CopyFinder) Find(ctx context.Context) ([]tuple.Key, error) {
	candidates, err := f.candidates(ctx)
	if err != nil {
		return nil, err
	}
	return f.among(ctx, candidates[:min(len(candidates), maxCandidates)])
}

// candidates reads the first changes of the type that would hold copies. With an error, it returns
// those that it had found.
func (f CopyFinder) candidates(ctx context.Context) ([]tuple.Key, error) {
	datasource := &f.Rules.Datasource
	if !datasource.HasLink() || datasource.MirrorTo != "" {
		return nil, nil
	}
	repeats, err := f.firstWritten(ctx, datasource.Link.ObjectType)
	if len(repeats) == 0 {
		return nil, err
	}
	originals, originalsErr := f.firstWritten(ctx, datasource.Link.SubjectType)
	// Only a few are looked at, so direct grants must not crowd out those whose original is known.
	var likely, others []tuple.Key
	for key := range repeats {
		original, _, _ := datasource.Twin(key)
		switch {
		case !couldBeCopy(f.Rules, key) || f.Spoken(key):
		case originals[original] || f.Spoken(original):
			likely = append(likely, key)
		default:
			others = append(others, key)
		}
	}
	return slices.Concat(likely, others), errors.Join(err, originalsErr)
}

// firstWritten returns the tuples that the first changes of a type leave in the store.
func (f CopyFinder) firstWritten(
	ctx context.Context, objectType string,
) (written map[tuple.Key]bool, err error) {
	written = map[tuple.Key]bool{}
	var page fga.ChangePage
	for range probePages {
		page, err = f.Store.ChangesOfType(ctx, objectType, page.Next)
		if err != nil || len(page.Changes) == 0 {
			break
		}
		for _, change := range page.Changes {
			written[change.Key] = change.Present
		}
	}
	maps.DeleteFunc(written, func(_ tuple.Key, present bool) bool { return !present })
	return written, err
}

// among returns a few foreign tuples whose originals are stored, or spoken of.
func (f CopyFinder) among(ctx context.Context, candidates []tuple.Key) ([]tuple.Key, error) {
	var copies []tuple.Key
	for _, key := range candidates {
		if len(copies) == warn.ShownCopies {
			break
		}
		if !couldBeCopy(f.Rules, key) || slices.Contains(copies, key) {
			continue
		}
		original, _, _ := f.Rules.Datasource.Twin(key)
		states, err := f.Store.States(ctx, retry.Once, []tuple.Key{key, original})
		if err != nil {
			return nil, err
		}
		foreign := states[0].Present && !f.Spoken(key)
		hasOriginal := states[1].Present || f.Spoken(original)
		if foreign && hasOriginal {
			copies = append(copies, key)
		}
	}
	return copies, nil
}
