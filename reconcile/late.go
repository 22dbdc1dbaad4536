package reconcile

import (
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
)

const (
	// fewSuspects is the most that can each be read on every pass.
	fewSuspects = 300
	// sampleEvery is the size of a call to OpenFGA, so that one tuple of each call is read.
	sampleEvery = 100
	// sampleStride is a prime above sampleEvery, so that the sample in time reaches every tuple
	// of a call of any size.
	sampleStride = 137
	// feedOverlap is how much of the feed is read again, since it shows a write only once that
	// commits.
	feedOverlap = 3 * time.Second
	// feedBudget bounds the time that one pass spends on the feed.
	feedBudget = 3 * time.Second
)

// lateSearch finds the suspects that a late write has put in the wrong state.
//
// Where they are too many to read, it follows the change feed. The feed hides a write that
// stalled inside the database, so a sample is read too: a call is one transaction, and one
// of its tuples tells whether it has landed.
type lateSearch struct {
	ledger *ledger.Ledger
	store  *fga.Store
	// pass counts the samples that were taken.
	pass int
	// readTo is how far the feed has been read, on the server's clock.
	readTo time.Time
	// rationed is set once the store has limited the reads, until no suspect is left.
	rationed bool
}

// find takes the suspects of each record, and returns the tuples to settle. With an error it still
// returns those that it found, and the suspects that it meant to read and could not.
func (s *lateSearch) find(
	ctx context.Context, byRecord map[string][]tuple.Key,
) (wrong []tuple.Key, unread map[tuple.Key]bool, err error) {
	recordOf := map[tuple.Key]string{}
	var all []tuple.Key
	for record, keys := range byRecord {
		all = append(all, keys...)
		for _, key := range keys {
			recordOf[key] = record
		}
	}
	s.rationed = s.rationed && len(recordOf) > 0
	if len(recordOf) <= fewSuspects && !s.rationed {
		s.readTo = time.Time{}
		return s.differing(ctx, distinct(all))
	}
	changed, err := s.changed(ctx, recordOf)
	if err != nil {
		return nil, setOf(all), err
	}
	wrong, unread, err = s.differing(ctx, distinct(append(changed, s.sample(byRecord)...)))
	return withTheirRecords(wrong, recordOf, byRecord), unread, err
}

func setOf(keys []tuple.Key) map[tuple.Key]bool {
	set := make(map[tuple.Key]bool, len(keys))
	for _, key := range keys {
		set[key] = true
	}
	return set
}

// withTheirRecords adds to each wrong tuple the other suspects of its record. The rest of a call
// that landed is wrong too, and settling it costs less than reading it.
func withTheirRecords(
	wrong []tuple.Key, recordOf map[tuple.Key]string, byRecord map[string][]tuple.Key,
) []tuple.Key {
	all := slices.Clone(wrong)
	landed := map[string]bool{}
	for _, key := range wrong {
		if record := recordOf[key]; !landed[record] {
			landed[record] = true
			all = append(all, byRecord[record]...)
		}
	}
	return distinct(all)
}

// sample picks one tuple of each call. It picks another on each pass, since an event may have put
// one right, which would hide that the call landed.
func (s *lateSearch) sample(byRecord map[string][]tuple.Key) (sample []tuple.Key) {
	s.pass++
	for _, keys := range byRecord {
		for call := range slices.Chunk(keys, sampleEvery) {
			sample = append(sample, call[s.pass*sampleStride%len(call)])
		}
	}
	return sample
}

// changed returns a few suspects that the feed has lately shown in a state that is not wanted.
func (s *lateSearch) changed(
	ctx context.Context, suspects map[tuple.Key]string,
) ([]tuple.Key, error) {
	// Under a rate limit the sample must do, and the feed is left to the drift watch.
	if s.rationed {
		return nil, nil
	}
	shown, err := s.readFeed(ctx, suspects)
	if fga.IsRateLimited(err) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	var changed []tuple.Key
	s.ledger.Read(func(v projection.View) {
		for key, state := range shown {
			if v.Judge(key).State != state && len(changed) < fewSuspects {
				changed = append(changed, key)
			}
		}
	})
	return changed, nil
}

// readFeed reads on from the last pass, and returns the last state that it shows of each suspect.
func (s *lateSearch) readFeed(
	ctx context.Context, suspects map[tuple.Key]string,
) (map[tuple.Key]tuple.State, error) {
	began := time.Now()
	from := s.readTo
	if from.IsZero() {
		from = began.Add(-recheckAfter)
	}
	shown := map[tuple.Key]tuple.State{}
	reached := from
	var (
		token string
		// head is the server's time at the first page. A busy feed is not followed beyond it.
		head time.Time
	)
	for time.Since(began) < feedBudget {
		page, err := s.store.Changes(ctx, from.Add(-feedOverlap), token)
		if err != nil {
			return nil, err
		}
		if token == "" {
			head = page.Now
		}
		for _, change := range page.Changes {
			if _, suspected := suspects[change.Key]; suspected {
				shown[change.Key] = change.State
			}
		}
		last := len(page.Changes) - 1
		if last < 0 || page.Changes[last].At.After(head) {
			reached = head
			break
		}
		token = page.Next
		reached = page.Changes[last].At
	}
	if reached.After(s.readTo) {
		s.readTo = reached
	}
	return shown, nil
}

// differing returns the tuples that settling would change, among those that it can read.
func (s *lateSearch) differing(
	ctx context.Context, keys []tuple.Key,
) (wrong []tuple.Key, unread map[tuple.Key]bool, err error) {
	// Where a rate limit cuts each pass short, any fixed order would never reach the last.
	//nolint:gosec // The order need only be fair, and is no secret.
	rand.Shuffle(len(keys), func(i, j int) { keys[i], keys[j] = keys[j], keys[i] })
	states, err := s.store.SomeStates(ctx, keys)
	s.rationed = s.rationed || fga.IsRateLimited(err)
	unread = setOf(keys)
	s.ledger.Read(func(v projection.View) {
		for key, state := range states {
			delete(unread, key)
			if v.Judge(key).Settled(key, state, s.store.Model()) != state {
				wrong = append(wrong, key)
			}
		}
	})
	return wrong, unread, err
}
