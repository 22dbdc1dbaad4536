package reconcile

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/trace"
	"golang.org/x/sync/errgroup"

	"github.com/tuplesync/tuplesync/internal/fga"
	"github.com/tuplesync/tuplesync/internal/retry"
	"github.com/tuplesync/tuplesync/internal/tuple"
)

// sendWindow is how long after its record a call may start. Later ones wait for the
// next round, so that a record's age tells others how late its calls can be.
const sendWindow = 5 * time.Second

// send makes one attempt at each change. What fits in one call is one transaction.
func (s *settlement) send(ctx context.Context, changes []wanted) error {
	deletes := deletesFirst(changes)
	if len(changes) <= s.Store.WriteLimit() {
		return s.call(ctx, changes)
	}
	if err := s.sendTogether(ctx, changes[:deletes]); err != nil {
		return err
	}
	return s.sendTogether(ctx, changes[deletes:])
}

// sendTogether starts no call after a failure, but lets those in flight finish:
// one that is cancelled may land at any time.
func (s *settlement) sendTogether(ctx context.Context, changes []wanted) error {
	var (
		calls  errgroup.Group
		failed atomic.Bool
	)
	calls.SetLimit(s.Store.Concurrency())
	for len(changes) > 0 {
		chunk := changes[:min(len(changes), s.Store.WriteLimit())]
		changes = changes[len(chunk):]
		calls.Go(func() error {
			if failed.Load() {
				return nil
			}
			err := s.call(ctx, chunk)
			if err != nil {
				failed.Store(true)
			}
			return err
		})
	}
	return calls.Wait()
}

func (s *settlement) call(ctx context.Context, chunk []wanted) error {
	if chunk = s.stillWanted(chunk); len(chunk) == 0 || time.Since(s.recorded) > sendWindow {
		return nil
	}
	err := s.write(ctx, chunk)
	cause := fga.CauseOf(err)
	isolate := cause == fga.CauseRefused || cause == fga.CauseTooMany || (cause == fga.CauseConflict && s.conflictRepeats(chunk))
	switch {
	case err == nil:
		s.landed(ctx, chunk)
		return nil
	case cause == fga.CauseConflict && !isolate:
		// The race has been won by now, so there is nothing to wait for.
		s.Metrics.Retries.WithLabelValues(string(cause)).Inc()
		return s.call(ctx, chunk)
	case isolate && len(chunk) > 1:
		if err := s.call(ctx, chunk[:len(chunk)/2]); err != nil {
			return err
		}
		return s.call(ctx, chunk[len(chunk)/2:])
	case isolate && cause == fga.CauseConflict:
		return s.resolveConflict(ctx, chunk[0], err)
	case cause == fga.CauseRefused:
		s.refuse(ctx, chunk[0], err)
		return nil
	}
	s.failed(chunk, err)
	return err
}

// stillWanted drops what another replica's facts have overtaken since the plan.
func (s *settlement) stillWanted(chunk []wanted) []wanted {
	if s.Ledger.Version() == s.version {
		return chunk
	}
	_, now := s.judge(keysOf(chunk))
	kept := make([]wanted, 0, len(chunk))
	for i, w := range chunk {
		if w.State == now[i].State || w.standIn {
			kept = append(kept, w)
		}
	}
	return kept
}

func (s *settlement) write(ctx context.Context, chunk []wanted) error {
	ctx, span := tracer.Start(ctx, "write OpenFGA", trace.WithAttributes(attribute.Int("tuplesync.tuples", len(chunk))))
	defer span.End()
	changes := make([]tuple.Change, len(chunk))
	for i, w := range chunk {
		changes[i] = w.change()
	}
	err := s.Store.Write(ctx, changes)
	if err != nil {
		span.SetStatus(codes.Error, string(fga.CauseOf(err)))
	}
	return err
}

func (s *settlement) conflictRepeats(chunk []wanted) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	repeats := slices.ContainsFunc(chunk, func(w wanted) bool { return s.conflicted[w.key] })
	for _, w := range chunk {
		s.conflicted[w.key] = true
	}
	return repeats
}

// resolveConflict tells a race from a tuple that is stored with another condition. OpenFGA
// cannot change a condition, nor delete and write one tuple in one call.
func (s *settlement) resolveConflict(ctx context.Context, w wanted, conflict error) error {
	stored, err := s.Store.State(ctx, w.key)
	switch {
	case err != nil:
		return err
	case stored == w.State:
		s.landed(ctx, []wanted{w})
	case stored.Present && w.Present:
		s.mu.Lock()
		defer s.mu.Unlock()
		s.replace[w.key] = true
	default:
		return conflict
	}
	return nil
}

func (s *settlement) landed(ctx context.Context, chunk []wanted) {
	retry.Pulse(ctx)
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, w := range chunk {
		s.written[w.key], s.unbusted = w.State, append(s.unbusted, w.key)
		delete(s.replace, w.key)
		if !w.standIn {
			delete(s.refused, w.key)
		}
		s.account(w)
	}
}

func (s *settlement) account(w wanted) {
	switch {
	case w.Present:
		s.Metrics.TuplesWritten.Inc()
	case w.Precaution:
		// The drift watch logs one of these if it did change the store.
		return
	default:
		s.Metrics.TuplesDeleted.Inc()
	}
	s.Audit.Own(w.change(), w.Cause)
}

func (s *settlement) refuse(ctx context.Context, w wanted, err error) {
	retry.Pulse(ctx)
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.refused[w.key], s.refusedAs[w.key] = err, w.State; w.standIn {
		// Not even the delete is taken, so there is nothing more to try.
		s.written[w.key] = w.State
		s.refusedAs[w.key] = s.wantedState(w.key)
	}
	s.Log.Error().Stringer("tuple", w.key).Err(err).Msg("OpenFGA refuses a tuple")
}

func (s *settlement) failed(chunk []wanted, err error) {
	if failure, ok := errors.AsType[*fga.Error](err); ok && !failure.MayHaveLanded {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.unconfirmed = true
	for _, w := range chunk {
		delete(s.written, w.key)
	}
}
