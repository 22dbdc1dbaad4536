package reconcile

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/tuplesync/tuplesync/internal/apply/writer"
	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
)

const (
	recheckInterval = time.Second
	// recheckAfter leaves a healthy write the time to finish by itself.
	recheckAfter = 2 * time.Second
	// orphanAfter is when a live writer would have renewed or cleared its record.
	orphanAfter = writer.SendWindow + fga.CallTimeout
	// recordLife is how long a record stays open. A write is given up by orphanAfter, and may
	// land two minutes later. The rest is a margin for the last look.
	recordLife = orphanAfter + 2*time.Minute + 10*time.Second
)

// Recheck watches the writes that nobody confirmed, whichever replica sent them, until
// they can no longer land, and undoes any that lands when it is no longer wanted.
// It returns when ctx ends or the ledger is replaced.
func (r Reconciler) Recheck(ctx context.Context, observer retry.Observer) error {
	// The next pass follows soon, so nothing within one is tried again.
	r.Retry = retry.Once
	state := &recheckState{
		search:    lateSearch{ledger: r.Ledger, store: r.Store},
		announced: map[uint64]bool{},
	}
	pass := func(ctx context.Context) error { return r.recheckOnce(ctx, state) }
	return retry.Every(ctx, recheckInterval, "re-check unconfirmed writes", observer, pass)
}

// recheckState is what one pass leaves for the next.
type recheckState struct {
	search lateSearch
	// announced has the revisions of the records whose bust was published.
	announced map[uint64]bool
}

func (r Reconciler) recheckOnce(ctx context.Context, state *recheckState) error {
	writes := r.Ledger.Writes()
	r.Metrics.UnconfirmedWrites.Set(float64(len(writes)))
	writes = slices.DeleteFunc(writes, func(w ledger.Write) bool { return w.Age < recheckAfter })
	if len(writes) == 0 {
		clear(state.announced)
		state.search.rationed = false
		return nil
	}
	if err := r.Ledger.Sync(ctx); err != nil {
		return err
	}
	suspects := r.suspects(writes)
	wrong, unread, readErr := state.search.find(ctx, suspects)
	undoErr := r.undo(ctx, wrong)
	isOpen := func(key tuple.Key) bool { return undoErr != nil || unread[key] }
	// Go on after a failure, since the busts that are owed must not wait for OpenFGA.
	for _, w := range writes {
		checked := !slices.ContainsFunc(suspects[w.Key], isOpen)
		if err := r.retire(ctx, w, state.announced, checked); err != nil {
			return err
		}
	}
	return cmp.Or(undoErr, readErr)
}

// suspects returns, for each record, the tuples that it would put in a state that is not wanted.
func (r Reconciler) suspects(writes []ledger.Write) map[string][]tuple.Key {
	suspects := map[string][]tuple.Key{}
	hasGap := r.Ledger.Header().Gap != ""
	for _, w := range writes {
		attempts := w.Attempts()
		r.Ledger.Read(func(v projection.View) {
			for _, attempt := range attempts {
				if isSuspect(attempt, v.Judge(attempt.Key).State, hasGap) {
					suspects[w.Key] = append(suspects[w.Key], attempt.Key)
				}
			}
		})
	}
	return suspects
}

// isSuspect reports whether an attempt would have to be undone if it landed.
func isSuspect(attempt ledger.Attempt, wanted tuple.State, hasGap bool) bool {
	if hasGap && wanted.Present {
		// A ledger that lacks history may want a tuple whose revocation it has lost.
		return false
	}
	return attempt != ledger.AttemptOf(tuple.Change{Key: attempt.Key, State: wanted})
}

func (r Reconciler) undo(ctx context.Context, wrong []tuple.Key) error {
	if len(wrong) == 0 {
		return nil
	}
	r.Log.Warn().Int("tuples", len(wrong)).Msg("undoing what an unconfirmed write left")
	if _, err := r.Settle(ctx, wrong); err != nil {
		return err
	}
	r.Metrics.LateWritesUndone.Add(float64(len(wrong)))
	return nil
}

// retire publishes the bust that a dead writer owes, and in the end closes its record. That waits
// for a pass in which the record's tuples were checked.
func (r Reconciler) retire(
	ctx context.Context, w ledger.Write, announced map[uint64]bool, checked bool,
) error {
	expired := checked && w.Age > recordLife
	owesBust := w.Age > orphanAfter && !announced[w.Revision]
	if expired || owesBust {
		if err := r.Bust(ctx, attemptedKeys(w.Attempts())); err != nil {
			return err
		}
		announced[w.Revision] = true
	}
	if !expired {
		return nil
	}
	delete(announced, w.Revision)
	return r.Ledger.Expire(ctx, w)
}

// BustUnconfirmed announces every write that is not confirmed. A redelivered event needs
// it: what its first delivery swept cannot be found in the store a second time.
func (r Reconciler) BustUnconfirmed(ctx context.Context) error {
	var keys []tuple.Key
	for _, w := range r.Ledger.Writes() {
		keys = append(keys, attemptedKeys(w.Attempts())...)
	}
	return r.Bust(ctx, keys)
}

func attemptedKeys(attempts []ledger.Attempt) []tuple.Key {
	keys := make([]tuple.Key, len(attempts))
	for i, attempt := range attempts {
		keys[i] = attempt.Key
	}
	return keys
}
