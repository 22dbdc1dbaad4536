package retry_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/base/retry"
)

// The tests that wait do so under synctest, whose clock moves only when all is blocked.

var errDown = errors.New("down")

// observer notes what it hears.
type observer struct{ heard []string }

func (o *observer) Failed(step string, err error) {
	o.heard = append(o.heard, step+": "+err.Error())
}

func (o *observer) Cleared(step string) { o.heard = append(o.heard, step+" cleared") }

// script is a step that returns each of its results in turn.
type script []error

func (s *script) next(context.Context) error {
	result := (*s)[0]
	*s = (*s)[1:]
	return result
}

func TestDoRepeatsAStepUntilItWorks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var o observer
		policy := retry.Policy{Observer: &o}
		steps := script{errDown, errDown, nil, nil}
		require.NoError(t, policy.Do(t.Context(), "write", steps.next))
		require.NoError(t, policy.Do(t.Context(), "read", steps.next))
		assert.Equal(t, []string{"write: down", "write: down", "write cleared"}, o.heard)
	})
}

func TestDoStopsAtATerminalError(t *testing.T) {
	steps := script{fmt.Errorf("write: %w", retry.Terminal(errDown)), nil}
	err := retry.Policy{}.Do(t.Context(), "write", steps.next)
	require.ErrorIs(t, err, errDown)
	assert.True(t, retry.IsTerminal(err))
	assert.False(t, retry.IsTerminal(errDown))
	assert.NoError(t, retry.Terminal(nil))
}

func TestOnceDoesNotRepeat(t *testing.T) {
	steps := script{errDown, nil}
	assert.ErrorIs(t, retry.Once.Do(t.Context(), "write", steps.next), errDown)
}

func TestWithNoPatienceSetOnlyTheContextEndsDo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
		defer cancel()
		err := retry.Policy{}.Do(ctx, "write", func(context.Context) error { return errDown })
		assert.ErrorIs(t, err, context.DeadlineExceeded)
	})
}

func TestPatienceRunsOutOnlyWithoutProgress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		failOften := func(progresses bool) error {
			attempts := 0
			patient := retry.Policy{Patience: time.Second}
			return patient.Do(t.Context(), "write", func(ctx context.Context) error {
				attempts++
				if attempts == 1000 {
					return nil
				}
				if progresses {
					retry.Pulse(ctx)
				}
				return errDown
			})
		}
		assert.ErrorIs(t, failOften(false), errDown)
		assert.NoError(t, failOften(true))
	})
}

func TestAPulseReachesEveryListener(t *testing.T) {
	var heard []string
	outer := retry.WithPulse(t.Context(), func() { heard = append(heard, "outer") })
	inner := retry.WithPulse(outer, func() { heard = append(heard, "inner") })
	retry.Pulse(t.Context())
	retry.Pulse(inner)
	assert.Equal(t, []string{"inner", "outer"}, heard)
}

func TestEveryGoesOnUntilATerminalError(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var o observer
		ticks := script{errDown, nil, retry.Terminal(errDown)}
		err := retry.Every(t.Context(), time.Minute, "watch", &o, ticks.next)
		require.ErrorIs(t, err, errDown)
		assert.Equal(t, []string{"watch: down", "watch cleared", "watch cleared"}, o.heard)
	})
}

func TestEveryEndsQuietlyWithItsContext(t *testing.T) {
	var o observer
	ctx, cancel := context.WithCancel(t.Context())
	err := retry.Every(ctx, time.Hour, "watch", &o, func(ctx context.Context) error {
		cancel()
		return ctx.Err()
	})
	require.NoError(t, err)
	assert.Equal(t, []string{"watch cleared"}, o.heard)
}

func TestOccupyHoldsASlotWhileItRuns(t *testing.T) {
	slots := make(chan struct{}, 1)
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	err := retry.Occupy(t.Context(), slots, func() error {
		return retry.Occupy(ended, slots, func() error { return errors.New("ran with no slot") })
	})
	require.ErrorIs(t, err, context.Canceled)
	assert.Empty(t, slots)
}
