package fga

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

const (
	pageSize = 100
	// fresh keeps OpenFGA's caches and read replicas out of an answer.
	fresh = "HIGHER_CONSISTENCY"
	// feedPatience keeps a feed that does not answer from holding up a Skim.
	feedPatience = 2 * time.Second
)

func (t tupleJSON) stored(at time.Time) tuple.Stored {
	return tuple.Stored{
		Key:       tuple.Key{User: t.User, Relation: t.Relation, Object: t.Object},
		Condition: tuple.NewCondition(t.Condition),
		At:        at,
	}
}

// Scan calls visit with each page of the tuples that match a filter, or of the whole
// store for the zero filter. Each page is retried by itself.
func (s *Store) Scan(
	ctx context.Context, policy retry.Policy, filter tuple.Key, visit func([]tuple.Stored) error,
) error {
	return s.ScanWithin(ctx, policy, make(chan struct{}, 1), filter, visit)
}

// ScanWithin is Scan with each read taking one of some slots, so that many scans share the store
// by turns.
func (s *Store) ScanWithin(
	ctx context.Context,
	policy retry.Policy,
	slots chan struct{},
	filter tuple.Key,
	visit func([]tuple.Stored) error,
) error {
	return s.scan(ctx, policy, slots, filter, s.correctTimes, visit)
}

// Skim is ScanWithin for callers that cannot wait for the feed, which on MySQL gives tuples their
// true times. Once that fails, pages are not exact, and each tuple has the latest time that it can
// have been stored at.
func (s *Store) Skim(
	ctx context.Context,
	policy retry.Policy,
	slots chan struct{},
	filter tuple.Key,
	visit func(page []tuple.Stored, exact bool) error,
) error {
	exact := true
	setTimes := func(ctx context.Context, page []tuple.Stored) error {
		if s.Grain() == 0 {
			return nil
		}
		ctx, cancel := context.WithTimeout(ctx, feedPatience)
		defer cancel()
		shown := slices.Clone(page)
		exact = exact && s.correctTimes(ctx, page) == nil
		for i := 0; !exact && i < len(page); i++ {
			page[i].At = s.timestamps.latest(shown[i].At)
		}
		return nil
	}
	visitPage := func(page []tuple.Stored) error { return visit(page, exact) }
	return s.scan(ctx, policy, slots, filter, setTimes, visitPage)
}

func (s *Store) scan(
	ctx context.Context,
	policy retry.Policy,
	slots chan struct{},
	filter tuple.Key,
	setTimes func(context.Context, []tuple.Stored) error,
	visit func([]tuple.Stored) error,
) error {
	token := ""
	for {
		var page []tuple.Stored
		err := policy.Do(ctx, "read OpenFGA", func(ctx context.Context) error {
			return retry.Occupy(ctx, slots, func() error {
				read, next, err := s.read(ctx, filter, token)
				if err != nil {
					return err
				}
				if err := setTimes(ctx, read); err != nil {
					return err
				}
				page, token = read, next
				return nil
			})
		})
		if err != nil {
			return err
		}
		retry.Pulse(ctx)
		if err := visit(page); err != nil || token == "" {
			return err
		}
	}
}

// FirstPage makes one attempt to read the keys that match a filter, and reports whether it got
// them all.
func (s *Store) FirstPage(
	ctx context.Context, filter tuple.Key,
) (keys []tuple.Key, whole bool, err error) {
	page, next, err := s.read(ctx, filter, "")
	for _, stored := range page {
		keys = append(keys, stored.Key)
	}
	return keys, err == nil && next == "", err
}

// correctTimes gives each tuple its true time. On MySQL that takes reads of the feed, so it is left
// out where no time is handed on.
func (s *Store) correctTimes(ctx context.Context, page []tuple.Stored) (err error) {
	for i := range page {
		page[i].At, err = s.timestamps.correct(ctx, page[i].At)
		if err != nil {
			return err
		}
	}
	return nil
}

// read returns one page, and the token of the next, which is "" after the last. It leaves the times
// as the store shows them.
func (s *Store) read(
	ctx context.Context, filter tuple.Key, token string,
) ([]tuple.Stored, string, error) {
	body := map[string]any{"page_size": pageSize, "continuation_token": token, "consistency": fresh}
	if filter != (tuple.Key{}) {
		body["tuple_key"] = encodeTuple(filter, "")
	}
	var page struct {
		Tuples []struct {
			Key       tupleJSON `json:"key"`
			Timestamp time.Time `json:"timestamp"`
		} `json:"tuples"`
		Next string `json:"continuation_token"`
	}
	if err := s.post(ctx, "Read", "/read", body, &page); err != nil {
		return nil, "", err
	}
	tuples := make([]tuple.Stored, len(page.Tuples))
	for i, t := range page.Tuples {
		tuples[i] = t.Key.stored(t.Timestamp)
		s.timestamps.notice(t.Timestamp)
		if s.timestamps.wholeSeconds() && Mistakes(filter, tuples[i].Key) {
			s.ignoresCase.Store(true)
		}
	}
	return tuples, page.Next, nil
}

// Get returns one tuple, or nil when the store lacks it.
func (s *Store) Get(ctx context.Context, key tuple.Key) (*tuple.Stored, error) {
	stored, err := s.find(ctx, key)
	if stored == nil {
		return nil, err
	}
	stored.At, err = s.timestamps.correct(ctx, stored.At)
	if err != nil {
		return nil, err
	}
	return stored, nil
}

// find is Get with the time as the store shows it.
func (s *Store) find(ctx context.Context, key tuple.Key) (*tuple.Stored, error) {
	// Some back ends also return the usersets of the user that is asked for, or a look-alike.
	page, _, err := s.read(ctx, key, "")
	for i := range page {
		if page[i].Key == key {
			return &page[i], nil
		}
	}
	return nil, err
}

// State returns what the store holds for one key.
func (s *Store) State(ctx context.Context, key tuple.Key) (tuple.State, error) {
	stored, err := s.find(ctx, key)
	if stored == nil {
		return tuple.State{}, err
	}
	return stored.State(), nil
}

// GetEach is Get for many keys, several at a time. Each read is retried by itself.
func (s *Store) GetEach(
	ctx context.Context, policy retry.Policy, keys []tuple.Key,
) ([]*tuple.Stored, error) {
	return readEach(ctx, policy, s.Concurrency(), keys, s.Get)
}

// States is GetEach for callers that do not need to know when a tuple was stored.
func (s *Store) States(
	ctx context.Context, policy retry.Policy, keys []tuple.Key,
) ([]tuple.State, error) {
	return readEach(ctx, policy, s.Concurrency(), keys, s.State)
}

// SomeStates makes one attempt at States. With an error, it still returns those that it has read.
func (s *Store) SomeStates(
	ctx context.Context, keys []tuple.Key,
) (map[tuple.Key]tuple.State, error) {
	var (
		mu     sync.Mutex
		reads  errgroup.Group
		failed atomic.Bool
	)
	states := make(map[tuple.Key]tuple.State, len(keys))
	reads.SetLimit(s.Concurrency())
	for _, key := range keys {
		// A failure starts no more reads, and lets those that are under way finish.
		if failed.Load() {
			break
		}
		reads.Go(func() error {
			state, err := s.State(ctx, key)
			if err != nil {
				failed.Store(true)
				return err
			}
			retry.Pulse(ctx)
			mu.Lock()
			defer mu.Unlock()
			states[key] = state
			return nil
		})
	}
	return states, reads.Wait()
}

func readEach[T any](
	ctx context.Context,
	policy retry.Policy,
	atOnce int,
	keys []tuple.Key,
	read func(context.Context, tuple.Key) (T, error),
) ([]T, error) {
	found := make([]T, len(keys))
	reads, ctx := errgroup.WithContext(ctx)
	reads.SetLimit(atOnce)
	for i, key := range keys {
		reads.Go(func() error {
			return policy.Do(ctx, "read OpenFGA", func(ctx context.Context) (err error) {
				found[i], err = read(ctx, key)
				if err == nil {
					retry.Pulse(ctx)
				}
				return err
			})
		})
	}
	return found, reads.Wait()
}

// Check asks whether a user has a relation to an object.
func (s *Store) Check(ctx context.Context, key tuple.Key) (bool, error) {
	return s.CheckWith(ctx, key, Context{})
}

// CheckWith is Check with a context. A condition that cannot be evaluated is a *ConditionError.
func (s *Store) CheckWith(ctx context.Context, key tuple.Key, given Context) (bool, error) {
	var answer struct {
		Allowed bool `json:"allowed"`
	}
	err := s.post(ctx, "Check", "/check", given.addTo(map[string]any{
		"authorization_model_id": s.Model().ID,
		"tuple_key":              encodeTuple(key, ""),
		"consistency":            fresh,
	}), &answer)
	return answer.Allowed && err == nil, err
}

// PlainlyAllows is Check with retries, where an answer that needs a context counts as no.
func (s *Store) PlainlyAllows(
	ctx context.Context, policy retry.Policy, question tuple.Key,
) (allowed bool, err error) {
	err = policy.Do(ctx, "ask OpenFGA", func(ctx context.Context) (err error) {
		allowed, err = s.Check(ctx, question)
		if CauseOf(err) == CauseRefused {
			return nil
		}
		return err
	})
	return allowed, err
}
