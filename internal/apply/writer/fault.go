package writer

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/cenkalti/backoff/v4"

	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/observe/health"
)

const (
	probeTimeout = 3 * time.Second
	// freeFailures is how many calls in a row may fail before the search for the cause slows
	// down. Finding one tuple among a hundred takes seven.
	freeFailures = 32
	longestPause = time.Second
	// alikePatience is how long a tuple waits for an unwanted look-alike to be deleted.
	alikePatience = 10 * time.Second
)

// isFault reports whether a failure lies with a call's tuples. If not it is an outage, and
// splitting the call would not help.
func (w *Writer) isFault(ctx context.Context, c *call, err error) bool {
	failure, answered := errors.AsType[*fga.Error](err)
	switch {
	case !answered:
		return false
	case failure.Cause == fga.CauseRefused, failure.Cause == fga.CauseTooMany:
		return true
	case failure.Cause == fga.CauseConflict:
		return !c.alone || w.probe(ctx)
	}
	return failure.MayHaveLanded && w.probe(ctx)
}

// probe reports whether the store takes a write that changes nothing.
func (w *Writer) probe(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	if w.Store.CheckIdempotent(ctx) != nil {
		return false
	}
	w.responded.Store(time.Now().UnixNano())
	w.silence.end()
	return true
}

// handleFault narrows a fault down to one tuple.
func (w *Writer) handleFault(ctx context.Context, c *call, fault error) error {
	cause := fga.CauseOf(fault)
	if cause != fga.CauseRefused && cause != fga.CauseTooMany {
		w.Metrics.Retries.WithLabelValues(string(cause)).Inc()
	}
	switch {
	case cause == fga.CauseConflict && !conflictRepeats(c.entries):
		// The race has been won by now, so there is nothing to wait for.
		return w.attempt(ctx, c)
	case len(c.entries) > 1:
		return w.split(ctx, c, cause)
	}
	solved, err := w.solve(ctx, c, fault)
	if !solved && err == nil {
		c.alone = true
		w.update(func() { w.setAside(c.entries[0]) })
		w.tasks.Go(func() error { return w.retryAlone(ctx, c, fault) })
	}
	return err
}

func conflictRepeats(entries []*entry) bool {
	repeats := slices.ContainsFunc(entries, func(e *entry) bool { return e.conflicted })
	for _, e := range entries {
		e.conflicted = true
	}
	return repeats
}

// split sends each half by itself. Where calls may hang, that is done aside, so that the worker
// is free for others.
func (w *Writer) split(ctx context.Context, c *call, cause fga.Cause) error {
	c.closeRecord()
	prompt := cause == fga.CauseRefused || cause == fga.CauseTooMany
	for half := range slices.Chunk(c.entries, (len(c.entries)+1)/2) {
		part := &call{entries: half}
		attempt := func() error { return w.attempt(ctx, part) }
		if !prompt {
			w.tasks.Go(func() error { return retry.Occupy(ctx, w.splitting, attempt) })
		} else if err := attempt(); err != nil {
			return err
		}
	}
	if prompt || c.urgent {
		return nil
	}
	// A store that takes the probe and nothing else must not be flooded.
	excess := w.streak.Add(1) - freeFailures
	if excess > 0 {
		sleep(ctx, min(time.Duration(excess)*10*time.Millisecond, longestPause), nil)
	}
	return nil
}

// solve deals with a fault of one tuple that trying again would not cure.
func (w *Writer) solve(ctx context.Context, c *call, fault error) (solved bool, err error) {
	e := c.entries[0]
	switch fga.CauseOf(fault) {
	case fga.CauseRefused:
		return true, w.refuse(ctx, c, fault)
	case fga.CauseConflict:
		return w.solveConflict(ctx, c)
	}
	if unfit := w.Store.Unfit(e.key); unfit != nil && e.sent.Present {
		return true, w.refuse(ctx, c, unfit)
	}
	return false, nil
}

// refuse gives up the state that was sent for a call's one tuple.
func (w *Writer) refuse(ctx context.Context, c *call, refusal error) error {
	e := c.entries[0]
	retry.Pulse(ctx)
	w.Log.Error().Stringer("tuple", e.key).Err(refusal).Msg("OpenFGA refuses a tuple")
	e.refusal, e.refusedAs = refusal, e.wanted.State
	// If not even a delete is taken, there is nothing more to try.
	e.cleared = e.cleared || !e.sent.Present
	return w.attempt(ctx, c)
}

// solveConflict tells a race from a tuple that is stored with another condition. OpenFGA
// cannot change a condition, nor delete and write one tuple in one call.
func (w *Writer) solveConflict(ctx context.Context, c *call) (solved bool, err error) {
	e := c.entries[0]
	stored, readErr := w.Store.State(ctx, e.key)
	known := readErr == nil
	switch {
	case known && stored == e.sent:
		w.landed(ctx, c)
		return true, nil
	case known && stored.Present && e.sent.Present:
		e.displaces = true
		return true, w.attempt(ctx, c)
	case known && e.sent.Present && w.Store.IgnoresCase():
		return w.solveCollision(ctx, c)
	}
	return false, nil
}

// solveCollision refuses a tuple whose place in the database is taken by a look-alike. Left to
// fail, it would keep its event unanswered for ever, and the drift watch waiting for that.
func (w *Writer) solveCollision(ctx context.Context, c *call) (solved bool, err error) {
	e := c.entries[0]
	alike, _ := w.Store.LookAlike(ctx, e.key) // After a failure, the tuple is tried again.
	if alike == nil {
		return false, nil
	}
	if c.collided.IsZero() {
		c.collided = time.Now()
	}
	var verdict projection.Verdict
	w.Ledger.Read(func(v projection.View) { verdict = v.Judge(*alike) })
	leaving := verdict.Spoken && !verdict.Present
	if leaving && time.Since(c.collided) < alikePatience {
		return false, nil
	}
	return true, w.refuse(ctx, c, w.Store.Collision(e.key, *alike))
}

// setAside lets the grants that waited for a tuple go on without it.
func (w *Writer) setAside(e *entry) {
	w.queue.unhold(e)
	e.phase, e.wake = failing, make(chan struct{}, 1)
}

// retryAlone tries one tuple again and again, ever less often.
func (w *Writer) retryAlone(ctx context.Context, c *call, fault error) error {
	e, waits := c.entries[0], w.Retry.Waits()
	report := health.FailingTuple{Key: e.key, Since: time.Now(), Attempts: 1}
	defer w.Failing.Clear(e.key)
	wake := e.wake
	for {
		wait := waits.NextBackOff()
		if wait == backoff.Stop {
			c.closeRecord()
			w.update(func() { w.queue.finish(e, fault) })
			return nil
		}
		if !sleep(ctx, wait, wake) {
			return ctx.Err()
		}
		var err error
		fault, err = w.tryAlone(ctx, c)
		if fault == nil {
			return err
		}
		report.Attempts++
		w.reportFailing(e, report, fault)
	}
}

func (w *Writer) tryAlone(ctx context.Context, c *call) (fault, err error) {
	err = retry.Occupy(ctx, w.alone, func() (err error) {
		fault, err = w.sendThroughOutages(ctx, c)
		if fault == nil {
			return err
		}
		w.Metrics.Retries.WithLabelValues(string(fga.CauseOf(fault))).Inc()
		solved, err := w.solve(ctx, c, fault)
		if solved {
			fault = nil
		}
		return err
	})
	return fault, err
}

func (w *Writer) reportFailing(e *entry, report health.FailingTuple, fault error) {
	report.Action = "delete"
	if e.sent.Present {
		report.Action = "write"
	}
	report.EventID, report.Source = e.wanted.Cause.ID, e.wanted.Cause.Source
	report.Error = fault.Error()
	w.Failing.Set(report)
	w.update(func() {
		for _, job := range e.jobs {
			job.stuck()
		}
	})
	if report.Attempts == 2 {
		w.Log.Error().
			Stringer("tuple", e.key).
			Str("action", report.Action).
			Str("event_id", report.EventID).
			Err(fault).
			Msg("OpenFGA keeps failing one tuple, which is tried again by itself")
	}
}
