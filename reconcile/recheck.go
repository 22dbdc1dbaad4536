package reconcile

import (
	"context"
	"slices"
	"time"

	"github.com/tuplesync/tuplesync/internal/fga"
	"github.com/tuplesync/tuplesync/internal/ledger"
	"github.com/tuplesync/tuplesync/internal/retry"
	"github.com/tuplesync/tuplesync/internal/tuple"
)

const (
	recheckInterval = time.Second
	// recheckAfter leaves a healthy write the time to finish by itself.
	recheckAfter = 2 * time.Second
	// orphanAfter is when a live writer would have renewed or cleared its record.
	orphanAfter = sendWindow + fga.CallTimeout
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
	return retry.Every(ctx, recheckInterval, "re-check unconfirmed writes", observer, func(ctx context.Context) error {
		writes := r.Ledger.Writes()
		r.Metrics.UnconfirmedWrites.Set(float64(len(writes)))
		if writes = slices.DeleteFunc(writes, func(w ledger.Write) bool { return w.Age < recheckAfter }); len(writes) == 0 {
			clear(announced)
			return nil
		}
		if err := r.Ledger.Sync(ctx); err != nil {
			return err
		}
		suspects, risky := r.suspects(writes)
		undoErr := r.undo(ctx, suspects)
		for _, w := range writes {
			if err := r.retire(ctx, w, announced, undoErr == nil || !risky[w.Key]); err != nil {
				return err
			}
		}
		return undoErr
	})
}

// suspects returns the tuples of which some attempt is no longer wanted, and the records that have any.
func (r Reconciler) suspects(writes []ledger.Write) (suspects []tuple.Key, risky map[string]bool) {
	risky = map[string]bool{}
	for _, w := range writes {
		attempts := w.Attempts()
		_, verdicts := r.judge(attemptedKeys(attempts))
		for i, attempt := range attempts {
			if attempt != ledger.AttemptOf(verdicts[i].change()) {
				suspects, risky[w.Key] = append(suspects, attempt.Key), true
			}
		}
	}
	return suspects, risky
}

func (r Reconciler) undo(ctx context.Context, suspects []tuple.Key) error {
	wrong, err := r.differing(ctx, distinct(suspects))
	if err != nil || len(wrong) == 0 {
		return err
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
