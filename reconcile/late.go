package reconcile

import (
	"context"
	"slices"
	"time"

	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
)

const (
	// fewSuspects can each be read on every pass.
	fewSuspects = 300
	// sampleEvery reads one tuple of each call.
	sampleEvery = 100
	// sampleStride is a prime above sampleEvery, so that the sample goes round a part of any size.
	sampleStride = 137
	// feedOverlap is how far the feed is read again, since it shows a write only when that commits.
	feedOverlap = 3 * time.Second
	feedBudget  = 3 * time.Second
)

// lateSearch finds the suspects that a late write has put in the wrong state.
//
// Where they are too many to read, it follows the change feed. The feed hides a write that
// stalled inside the database, so a sample is read too: a call is one transaction, and one
// of its tuples tells whether it has landed.
type lateSearch struct {
	ledger *ledger.Ledger
	store  *fga.Store
	pass   int
	// fed is how far the feed has been read, on the server's clock.
	fed time.Time
}

func (s *lateSearch) find(ctx context.Context, byRecord map[string][]tuple.Key) ([]tuple.Key, error) {
	recordOf := map[tuple.Key]string{}
	var all []tuple.Key
	for record, keys := range byRecord {
		all = append(all, keys...)
		for _, key := range keys {
			recordOf[key] = record
		}
	}
	if len(recordOf) <= fewSuspects {
		s.fed = time.Time{}
		return s.differing(ctx, distinct(all))
	}
	changed, err := s.changed(ctx, recordOf)
	if err != nil {
		return nil, err
	}
	wrong, err := s.differing(ctx, distinct(append(changed, s.sample(byRecord)...)))
	if err != nil {
		return nil, err
	}
	// The rest of a call that landed is wrong too, and settling it costs less than reading it.
	landed := map[string]bool{}
	for _, key := range slices.Clone(wrong) {
		if record := recordOf[key]; !landed[record] {
			landed[record] = true
			wrong = append(wrong, byRecord[record]...)
		}
	}
	return distinct(wrong), nil
}

// sample takes other tuples on each pass, since an event may have put one right.
func (s *lateSearch) sample(byRecord map[string][]tuple.Key) (sample []tuple.Key) {
	s.pass++
	for _, keys := range byRecord {
		for part := range slices.Chunk(keys, sampleEvery) {
			sample = append(sample, part[s.pass*sampleStride%len(part)])
		}
	}
	return sample
}

// changed returns the suspects that the feed has lately shown in a state that is not wanted.
func (s *lateSearch) changed(ctx context.Context, suspects map[tuple.Key]string) (changed []tuple.Key, err error) {
	began := time.Now()
	from := s.fed
	if from.IsZero() {
		from = began.Add(-recheckAfter)
	}
	last := map[tuple.Key]tuple.State{}
	var head time.Time
	reached := from
	for token := ""; time.Since(began) < feedBudget; {
		page, err := s.store.Changes(ctx, from.Add(-feedOverlap), token)
		if err != nil {
			return nil, err
		}
		if token == "" {
			head = page.Now
		}
		for _, change := range page.Changes {
			if _, suspected := suspects[change.Key]; suspected {
				last[change.Key] = change.State
			}
		}
		if len(page.Changes) == 0 || page.Changes[len(page.Changes)-1].At.After(head) {
			reached = head
			break
		}
		token, reached = page.Next, page.Changes[len(page.Changes)-1].At
	}
	if reached.After(s.fed) {
		s.fed = reached
	}
	s.ledger.Read(func(v projection.View) {
		for key, state := range last {
			if v.Judge(key).State != state && len(changed) < fewSuspects {
				changed = append(changed, key)
			}
		}
	})
	return changed, nil
}

// differing returns the tuples that the store does not hold as the ledger wants them, and could.
func (s *lateSearch) differing(ctx context.Context, keys []tuple.Key) (wrong []tuple.Key, err error) {
	states, err := s.store.States(ctx, retry.Once, keys)
	if err != nil {
		return nil, err
	}
	s.ledger.Read(func(v projection.View) {
		for i, key := range keys {
			if v.Judge(key).Settled(key, states[i], s.store.Model()) != states[i] {
				wrong = append(wrong, key)
			}
		}
	})
	return wrong, nil
}
