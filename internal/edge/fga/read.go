package fga

import (
	"context"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

const (
	pageSize = 100
	// fresh keeps OpenFGA's caches and read replicas out of an answer.
	fresh = "HIGHER_CONSISTENCY"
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
	token := ""
	for {
		var page []tuple.Stored
		err := policy.Do(ctx, "read OpenFGA", func(ctx context.Context) error {
			return retry.Occupy(ctx, slots, func() error {
				read, next, err := s.read(ctx, filter, token)
				if err != nil {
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

// FirstPage makes one attempt to read the tuples that match a filter, and reports whether it got
// them all.
func (s *Store) FirstPage(
	ctx context.Context, filter tuple.Key,
) (page []tuple.Stored, whole bool, err error) {
	page, next, err := s.read(ctx, filter, "")
	return page, err == nil && next == "", err
}

// read returns one page, and the token of the next, which is "" after the last.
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
	}
	return tuples, page.Next, nil
}

// Get returns one tuple, or nil when the store lacks it.
func (s *Store) Get(ctx context.Context, key tuple.Key) (*tuple.Stored, error) {
	// Some back ends also return the usersets of the user that is asked for.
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
	stored, err := s.Get(ctx, key)
	if stored == nil {
		return tuple.State{}, err
	}
	return stored.State(), nil
}

// GetEach is Get for many keys, several at a time. Each read is retried by itself.
func (s *Store) GetEach(
	ctx context.Context, policy retry.Policy, keys []tuple.Key,
) ([]*tuple.Stored, error) {
	found := make([]*tuple.Stored, len(keys))
	reads, ctx := errgroup.WithContext(ctx)
	reads.SetLimit(s.Concurrency())
	for i, key := range keys {
		reads.Go(func() error {
			return policy.Do(ctx, "read OpenFGA", func(ctx context.Context) (err error) {
				found[i], err = s.Get(ctx, key)
				if err == nil {
					retry.Pulse(ctx)
				}
				return err
			})
		})
	}
	return found, reads.Wait()
}

// States is GetEach for callers that do not need to know when a tuple was stored.
func (s *Store) States(
	ctx context.Context, policy retry.Policy, keys []tuple.Key,
) ([]tuple.State, error) {
	found, err := s.GetEach(ctx, policy, keys)
	states := make([]tuple.State, len(keys))
	for i, stored := range found {
		if stored != nil {
			states[i] = stored.State()
		}
	}
	return states, err
}

// Check asks whether a user has a relation to an object.
func (s *Store) Check(ctx context.Context, key tuple.Key) (bool, error) {
	var answer struct {
		Allowed bool `json:"allowed"`
	}
	err := s.post(ctx, "Check", "/check", map[string]any{
		"authorization_model_id": s.Model().ID,
		"tuple_key":              encodeTuple(key, ""),
		"consistency":            fresh,
	}, &answer)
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
