// Package retry repeats a step until it works. A step never calls Do itself, so
// that no retry loop runs inside another's.
package retry

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/cenkalti/backoff/v4"
)

const (
	firstWait = 25 * time.Millisecond
	// longestWait is short because a queued revocation waits this long after an outage ends.
	longestWait = 2 * time.Second
)

// Observer hears how steps go.
type Observer interface {
	// Failed is called before each wait.
	Failed(step string, err error)
	// Cleared is called when a step that failed is no longer being tried.
	Cleared(step string)
}

// Policy says how long to go on. The zero value never gives up.
type Policy struct {
	// Patience is how long a step may fail without any progress.
	Patience time.Duration
	Observer Observer
}

// Once is the policy of callers that have a loop of their own.
var Once = Policy{Patience: time.Nanosecond}

// Waits returns the waits between attempts, which end with backoff.Stop once patience runs out.
func (p Policy) Waits() backoff.BackOff {
	return backoff.NewExponentialBackOff(
		backoff.WithInitialInterval(firstWait),
		backoff.WithMaxInterval(longestWait),
		backoff.WithMultiplier(2),
		backoff.WithMaxElapsedTime(p.Patience),
	)
}

// Do calls attempt until it succeeds, fails terminally or ctx ends. An attempt that
// calls Pulse before it fails is making progress, and the waits start short again.
func (p Policy) Do(ctx context.Context, step string, attempt func(context.Context) error) error {
	waits := p.Waits()
	var progressed atomic.Bool
	watched := WithPulse(ctx, func() { progressed.Store(true) })
	try := func() error {
		err := attempt(watched)
		if IsTerminal(err) {
			return backoff.Permanent(err)
		}
		if progressed.Swap(false) {
			waits.Reset()
		}
		return err
	}
	reported := false
	report := func(err error, _ time.Duration) {
		if p.Observer != nil {
			reported = true
			p.Observer.Failed(step, err)
		}
	}
	err := backoff.RetryNotify(try, backoff.WithContext(waits, ctx), report)
	if reported {
		p.Observer.Cleared(step)
	}
	return err
}

type terminalError struct{ error }

func (e terminalError) Unwrap() error { return e.error }

// Terminal marks an error that trying again cannot cure.
func Terminal(err error) error {
	if err == nil {
		return nil
	}
	return terminalError{err}
}

// IsTerminal reports whether err was marked by Terminal.
func IsTerminal(err error) bool { return errors.As(err, &terminalError{}) }

type pulseKey struct{}

// WithPulse returns a context under which Pulse also calls notify.
func WithPulse(ctx context.Context, notify func()) context.Context {
	return context.WithValue(ctx, pulseKey{}, func() {
		notify()
		Pulse(ctx)
	})
}

// Pulse reports that a piece of the work under ctx is done for good. It is how
// long work is told from work that is stuck.
func Pulse(ctx context.Context) {
	if notify, ok := ctx.Value(pulseKey{}).(func()); ok {
		notify()
	}
}

// Every calls tick at once, and then an interval after each call, until ctx ends
// or tick fails terminally. Other failures go to the observer.
func Every(
	ctx context.Context, interval time.Duration, step string, observer Observer,
	tick func(context.Context) error,
) error {
	defer observer.Cleared(step)
	for {
		err := tick(ctx)
		switch {
		case ctx.Err() != nil:
			return nil
		case IsTerminal(err):
			return err
		case err != nil:
			observer.Failed(step, err)
		default:
			observer.Cleared(step)
		}
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(interval):
		}
	}
}
