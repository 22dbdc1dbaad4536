package reconcile

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/tuplesync/tuplesync/internal/ledger"
	"github.com/tuplesync/tuplesync/internal/tuple"
)

// settlement takes one slice of tuples through the loop: record, write, catch up, look again.
type settlement struct {
	Reconciler
	verdicts []wanted
	// version is the ledger's version that the verdicts hold for.
	version  uint64
	record   *ledger.Record
	recorded time.Time
	// attempts has every change that was recorded and may have been sent.
	attempts map[ledger.Attempt]struct{}

	// mu guards the rest, which concurrent calls report to.
	mu       sync.Mutex
	written  map[tuple.Key]tuple.State
	unbusted []tuple.Key
	refused  map[tuple.Key]error
	// refusedAs lets a tuple be tried again when another state is wanted of it.
	refusedAs map[tuple.Key]tuple.State
	// conflicted has the tuples of calls that met a 409, and replace those found stored with another condition.
	conflicted, replace map[tuple.Key]bool
	// unconfirmed is set once a call may yet land unseen.
	unconfirmed bool
}

func newSettlement(r Reconciler, verdicts []wanted, version uint64, refused map[tuple.Key]error) *settlement {
	return &settlement{
		Reconciler: r, verdicts: verdicts, version: version, refused: refused, record: r.Ledger.NewRecord(),
		attempts: make(map[ledger.Attempt]struct{}, len(verdicts)), written: make(map[tuple.Key]tuple.State, len(verdicts)),
		refusedAs: map[tuple.Key]tuple.State{}, conflicted: map[tuple.Key]bool{}, replace: map[tuple.Key]bool{},
	}
}

func (s *settlement) run(ctx context.Context) error {
	retrying := false
	err := s.Retry.Do(ctx, "write OpenFGA", func(ctx context.Context) error {
		if retrying {
			if err := s.Ledger.Sync(ctx); err != nil {
				return err
			}
		}
		retrying = true
		err := s.converge(ctx)
		// What landed before an outage is announced now, not when the outage ends.
		if err != nil && s.publishBust(ctx, s.unbusted) == nil {
			s.unbusted = nil
		}
		return err
	})
	if err != nil {
		return err
	}
	if err := s.Bust(ctx, s.unbusted); err != nil {
		return err
	}
	if !s.unconfirmed {
		s.record.Clear()
	}
	return nil
}

func (s *settlement) converge(ctx context.Context) error {
	for {
		changes := s.plan()
		if len(changes) == 0 {
			return nil
		}
		if err := s.storeRecord(ctx, changes); err != nil {
			return err
		}
		if err := s.send(ctx, changes); err != nil {
			return err
		}
		if err := s.Ledger.Sync(ctx); err != nil {
			return err
		}
	}
}

// plan returns the changes that are wanted now and have not been made.
func (s *settlement) plan() []wanted {
	if s.Ledger.Version() != s.version {
		s.version, s.verdicts = s.judge(keysOf(s.verdicts))
	}
	live := s.Store.Model()
	changes := make([]wanted, 0, len(s.verdicts)-len(s.written))
	for _, w := range s.verdicts {
		if state, done := s.written[w.key]; done && state == w.State {
			continue
		}
		if state, refused := s.refusedAs[w.key]; refused && state == w.State {
			continue
		}
		if w.Present {
			if forbidden := live.Forbids(w.key, w.Condition); forbidden != nil {
				s.refusedAs[w.key] = w.State
				s.Log.Warn().Stringer("tuple", w.key).Err(forbidden).Msg("the model forbids a wanted tuple, so it is not written")
				continue
			}
		}
		if s.replace[w.key] {
			w.State = tuple.State{}
		}
		changes = append(changes, w)
	}
	return changes
}

func (s *settlement) storeRecord(ctx context.Context, changes []wanted) error {
	for _, w := range changes {
		s.attempts[ledger.AttemptOf(w.change())] = struct{}{}
	}
	s.recorded = time.Now()
	return s.record.Store(ctx, slices.Collect(maps.Keys(s.attempts)))
}

func keysOf(verdicts []wanted) []tuple.Key {
	keys := make([]tuple.Key, len(verdicts))
	for i, w := range verdicts {
		keys[i] = w.key
	}
	return keys
}
