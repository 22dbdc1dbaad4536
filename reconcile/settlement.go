package reconcile

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/tuplesync/tuplesync/internal/ledger"
	"github.com/tuplesync/tuplesync/internal/model"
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
	// attempts has every change that was recorded and may have been sent, in order.
	attempts  []ledger.Attempt
	attempted map[ledger.Attempt]bool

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
		Reconciler: r, verdicts: verdicts, version: version, refused: refused,
		attempted: make(map[ledger.Attempt]bool, len(verdicts)), written: make(map[tuple.Key]tuple.State, len(verdicts)),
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
		if err != nil {
			s.tryBust(ctx)
		}
		return err
	})
	if err == nil {
		err = s.Bust(ctx, s.unbusted)
	}
	if !s.unconfirmed && s.record != nil && (err == nil || len(s.written) == 0) {
		s.record.Clear()
	}
	return err
}

func (s *settlement) converge(ctx context.Context) (err error) {
	for changes := s.plan(); len(changes) > 0; {
		if err := s.storeRecord(ctx, changes); err != nil {
			return err
		}
		if err := s.send(ctx, changes); err != nil {
			return err
		}
		if changes, err = s.lookAgain(ctx); err != nil {
			return err
		}
	}
	return nil
}

// lookAgain catches up with the ledger, and returns what is left to do. The bust goes out
// meanwhile, but holds up no further write.
func (s *settlement) lookAgain(ctx context.Context) ([]wanted, error) {
	busting, giveUp := context.WithCancel(ctx)
	defer giveUp()
	var bust sync.WaitGroup
	defer bust.Wait()
	bust.Go(func() { s.tryBust(busting) })
	if err := s.Ledger.Sync(ctx); err != nil {
		return nil, err
	}
	changes := s.plan()
	if len(changes) > 0 {
		giveUp()
	}
	return changes, nil
}

// tryBust makes one attempt. What it leaves is announced at the end.
func (s *settlement) tryBust(ctx context.Context) {
	if s.publishBust(ctx, s.unbusted) == nil {
		s.unbusted = nil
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
		state, done := s.written[w.key]
		if done && state == w.State {
			continue
		}
		unwritable := s.unwritable(w, live)
		if unwritable && (w.Condition == "" || (done && !state.Present)) {
			continue
		}
		// Where a condition cannot be written, the stored tuple goes, since it may give more.
		if unwritable || s.replace[w.key] {
			w.State, w.standIn = tuple.State{}, true
		}
		changes = append(changes, w)
	}
	return changes
}

func (s *settlement) unwritable(w wanted, live *model.Model) bool {
	if state, refused := s.refusedAs[w.key]; refused && state == w.State {
		return true
	}
	if !w.Present {
		return false
	}
	forbidden := live.Forbids(w.key, w.Condition)
	if forbidden != nil {
		s.refusedAs[w.key] = w.State
		s.Log.Warn().Stringer("tuple", w.key).Err(forbidden).Msg("the model forbids a wanted tuple, so it is not written")
	}
	return forbidden != nil
}

func (s *settlement) storeRecord(ctx context.Context, changes []wanted) error {
	for _, w := range changes {
		if attempt := ledger.AttemptOf(w.change()); !s.attempted[attempt] {
			s.attempted[attempt], s.attempts = true, append(s.attempts, attempt)
		}
	}
	if s.recorded = time.Now(); s.record == nil {
		s.record = s.Ledger.NewRecord()
	}
	return s.record.Store(ctx, s.attempts)
}

func keysOf(verdicts []wanted) []tuple.Key {
	keys := make([]tuple.Key, len(verdicts))
	for i, w := range verdicts {
		keys[i] = w.key
	}
	return keys
}

func (s *settlement) wantedState(key tuple.Key) tuple.State {
	return s.verdicts[slices.IndexFunc(s.verdicts, func(w wanted) bool { return w.key == key })].State
}
