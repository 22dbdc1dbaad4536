// Package health keeps what is going wrong in a worker now, for its logs, metrics and probes.
package health

import (
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/observe/metrics"
)

const (
	// grace keeps one lost race or one dropped connection from flapping readiness.
	grace = time.Second
	// logEvery bounds how often one step's failures are logged.
	logEvery = 15 * time.Second
)

// Problem is a step that is failing, and is being tried again.
type Problem struct {
	Step     string    `json:"step"`
	Cause    string    `json:"cause"`
	Error    string    `json:"error"`
	Since    time.Time `json:"since"`
	Attempts int       `json:"attempts"`

	// logged is when it was last logged, if ever.
	logged time.Time
	// minor leaves the worker ready.
	minor bool
	// overdue has had its grace already.
	overdue bool
}

// Board is a retry.Observer that is safe for concurrent use.
type Board struct {
	log     zerolog.Logger
	metrics *metrics.Metrics

	mu       sync.Mutex
	working  bool
	problems map[string]Problem
	// awaited has the steps that have neither worked nor failed yet.
	awaited map[string]bool
}

// NewBoard returns a board that is not ready.
func NewBoard(log zerolog.Logger, m *metrics.Metrics) *Board {
	return &Board{log: log, metrics: m, problems: map[string]Problem{}, awaited: map[string]bool{}}
}

// SetWorking says whether the worker has started to take events.
func (b *Board) SetWorking(working bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.working = working
}

// Await keeps the worker from being ready until a step is cleared, or fails in a minor way.
func (b *Board) Await(step string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.awaited[step] = true
}

// weight is how a failure bears on readiness.
type weight int

const (
	minor weight = iota
	ordinary
	overdue
)

// Failed implements retry.Observer.
func (b *Board) Failed(step string, err error) { b.record(step, err, ordinary) }

// Overdue is Failed for a failure that took seconds to show. It ends readiness at once.
func (b *Board) Overdue(step string, err error) { b.record(step, err, overdue) }

func (b *Board) record(step string, err error, w weight) {
	cause := causeOf(err)
	b.metrics.Retries.WithLabelValues(cause).Inc()
	b.mu.Lock()
	defer b.mu.Unlock()
	p, known := b.problems[step]
	if !known {
		p = Problem{Step: step, Since: time.Now()}
	}
	p.minor = w == minor
	p.overdue = p.overdue || w == overdue || b.awaited[step]
	delete(b.awaited, step)
	// A lost race is routine, and is news only when it lasts.
	routine := cause == retry.CauseConflict && time.Since(p.Since) < grace
	due := p.Cause != cause || time.Since(p.logged) > logEvery
	if due && !routine {
		p.logged = time.Now()
		b.log.Warn().Str("step", step).Str("cause", cause).Err(err).Msg("waiting")
	}
	p.Cause = cause
	p.Error = err.Error()
	p.Attempts++
	b.problems[step] = p
}

// causeOf blames NATS for an error that names no cause, since the other edges name theirs.
func causeOf(err error) string {
	if caused, ok := errors.AsType[retry.CausedError](err); ok {
		return caused.RetryCause()
	}
	return "nats"
}

// Cleared implements retry.Observer.
func (b *Board) Cleared(step string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if p := b.problems[step]; !p.logged.IsZero() {
		b.log.Info().Str("step", step).Int("attempts", p.Attempts).Msg("no longer waiting")
	}
	delete(b.problems, step)
	delete(b.awaited, step)
}

// Minor is an observer for side jobs, whose failures are shown but leave the worker ready.
type Minor struct{ *Board }

// Failed implements retry.Observer.
func (m Minor) Failed(step string, err error) { m.record(step, err, minor) }

// State reports whether the worker can apply events, and what is failing.
func (b *Board) State() (ready bool, problems []Problem) {
	b.mu.Lock()
	defer b.mu.Unlock()
	problems = slices.SortedFunc(maps.Values(b.problems), func(a, b Problem) int {
		return a.Since.Compare(b.Since)
	})
	blocked := slices.ContainsFunc(problems, func(p Problem) bool {
		return !p.minor && (p.overdue || time.Since(p.Since) > grace)
	})
	return b.working && !blocked && len(b.awaited) == 0, problems
}
