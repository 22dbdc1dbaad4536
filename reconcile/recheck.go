package reconcile

import (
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
	// recordLife is the two minutes that a write may land late, after the last moment
	// that it can have been given up, and a margin for the last look.
	recordLife = orphanAfter + 2*time.Minute + 10*time.Second
)

// Recheck watches the writes that nobody confirmed, whichever replica sent them, until
// they can no longer land, and undoes any that lands when it is no longer wanted.
// It returns when ctx ends or the ledger is replaced.
func (r Reconciler) Recheck(ctx context.Context, observer retry.Observer) error {
	r.Retry = retry.Once
	announced := map[uint64]bool{}
	search := &lateSearch{ledger: r.Ledger, store: r.Store}
	return retry.Every(ctx, recheckInterval, "re-check unconfirmed writes", observer, func(ctx context.Context) error {
		writes := r.Ledger.Writes()
		r.Metrics.UnconfirmedWrites.Set(float64(len(writes)))
		writes = slices.DeleteFunc(writes, func(w ledger.Write) bool { return w.Age < recheckAfter })
		if len(writes) == 0 {
			clear(announced)
			return nil
		}
		if err := r.Ledger.Sync(ctx); err != nil {
			return err
		}
		suspects := r.suspects(writes)
		wrong, undoErr := search.find(ctx, suspects)
		if undoErr == nil {
			undoErr = r.undo(ctx, wrong)
		}
		for _, w := range writes {
			if err := r.retire(ctx, w, announced, undoErr == nil || len(suspects[w.Key]) == 0); err != nil {
				return err
			}
		}
		return undoErr
	})
}

// suspects returns, for each record, the tuples of which it attempts what is no longer wanted.
func (r Reconciler) suspects(writes []ledger.Write) map[string][]tuple.Key {
	suspects := map[string][]tuple.Key{}
	// A ledger that lacks history may want a tuple whose revocation it has lost.
	gap := r.Ledger.Header().Gap != ""
	for _, w := range writes {
		attempts := w.Attempts()
		r.Ledger.Read(func(v projection.View) {
			for _, attempt := range attempts {
				wanted := tuple.Change{Key: attempt.Key, State: v.Judge(attempt.Key).State}
				if attempt != ledger.AttemptOf(wanted) && (!gap || !wanted.Present) {
					suspects[w.Key] = append(suspects[w.Key], attempt.Key)
				}
			}
		})
	}
	return suspects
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

// retire publishes the bust that a dead writer owes, and in the end closes its record.
func (r Reconciler) retire(ctx context.Context, w ledger.Write, announced map[uint64]bool, checked bool) error {
	expired := checked && w.Age > recordLife
	if expired || (w.Age > orphanAfter && !announced[w.Revision]) {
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
