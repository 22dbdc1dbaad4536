package health

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rs/zerolog"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/observe/metrics"
)

type causedError string

func (e causedError) Error() string      { return "failed" }
func (e causedError) RetryCause() string { return string(e) }

func isReady(b *Board) bool {
	ready, _ := b.State()
	return ready
}

func TestOnlyAFailureThatLastsEndsReadiness(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := NewBoard(zerolog.Nop(), metrics.New())
		assert.False(t, isReady(b))
		b.SetWorking(true)

		Minor{b}.Failed("compact", errors.New("down"))
		time.Sleep(time.Minute)
		b.Failed("write", fmt.Errorf("wrapped: %w", causedError("timeout")))
		assert.True(t, isReady(b))

		time.Sleep(grace + time.Millisecond)
		ready, problems := b.State()
		assert.False(t, ready)
		require.Len(t, problems, 2)
		assert.Equal(t, "nats", problems[0].Cause)
		assert.Equal(t, "timeout", problems[1].Cause)

		b.Cleared("write")
		assert.True(t, isReady(b))
	})
}

func TestAnAwaitedOrOverdueStepHasNoGrace(t *testing.T) {
	b := NewBoard(zerolog.Nop(), metrics.New())
	b.SetWorking(true)
	down := errors.New("down")

	b.Await("follow")
	assert.False(t, isReady(b))
	b.Failed("follow", down)
	assert.False(t, isReady(b))
	Minor{b}.Failed("follow", down)
	assert.True(t, isReady(b))

	b.Cleared("follow")
	b.Overdue("follow", down)
	b.Failed("follow", down)
	assert.False(t, isReady(b))
	b.Cleared("follow")
	assert.True(t, isReady(b))
}

func TestEveryFailureIsCountedAndFewAreLogged(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log strings.Builder
		m := metrics.New()
		b := NewBoard(zerolog.New(&log), m)
		linesAfter := func(cause causedError) int {
			b.Failed("write", cause)
			return strings.Count(log.String(), "\n")
		}

		assert.Zero(t, linesAfter(retry.CauseConflict))
		b.Cleared("write")
		assert.Empty(t, log.String())

		assert.Equal(t, 1, linesAfter("timeout"))
		assert.Equal(t, 1, linesAfter("timeout"))
		assert.Equal(t, 2, linesAfter("auth"))
		time.Sleep(logEvery + time.Second)
		assert.Equal(t, 3, linesAfter("auth"))
		assert.Equal(t, 4, linesAfter(retry.CauseConflict), "the step has failed for long")

		b.Cleared("write")
		assert.Contains(t, log.String(), `"attempts":5,"message":"no longer waiting"`)
		assert.EqualValues(t, 6, metrics.Total(m.Retries))
	})
}

func TestTheOldestFailingTuplesAreShown(t *testing.T) {
	f := NewFailingTuples(metrics.New().FailingTuples)
	keyOf := func(i int64) tuple.Key { return tuple.Key{User: strconv.FormatInt(i, 10)} }
	for i := range int64(shownFailing + 5) {
		f.Set(FailingTuple{Key: keyOf(i), Since: time.Unix(i, 0)})
	}
	f.Clear(keyOf(0))

	now := f.Now()
	assert.Equal(t, shownFailing+4, now.Count)
	require.Len(t, now.Oldest, shownFailing)
	assert.Equal(t, keyOf(1), now.Oldest[0].Key)
	assert.Equal(t, keyOf(shownFailing), now.Oldest[shownFailing-1].Key)
}

func TestNilKeepsNoFailingTuples(t *testing.T) {
	var f *FailingTuples
	f.Set(FailingTuple{})
	assert.Zero(t, f.Now())
}
