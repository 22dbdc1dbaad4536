package consumer

import (
	"errors"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

func countedWork() (w *work, done *int) {
	done = new(int)
	return newWork(func() { *done++ }), done
}

func TestWorkIsDoneOnceEveryPartIs(t *testing.T) {
	w, done := countedWork()
	w.add()
	w.finish(nil)
	assert.Zero(t, *done)
	w.finish(nil)
	assert.Equal(t, 1, *done)
}

func TestWorkWaitsForOtherWorkAndGetsItsRefusals(t *testing.T) {
	refusals := map[tuple.Key]error{{User: "user:a"}: errors.New("refused")}
	first, _ := countedWork()
	waiting, waitingDone := countedWork()
	waiting.await(first)
	waiting.finish(nil)
	assert.Zero(t, *waitingDone)

	first.finish(refusals)
	assert.Equal(t, 1, *waitingDone)
	assert.Equal(t, refusals, waiting.refused)

	late, lateDone := countedWork()
	late.await(first)
	late.finish(nil)
	assert.Equal(t, 1, *lateDone)
	assert.Equal(t, refusals, late.refused)
}

func TestWhateverWaitsForStuckWorkIsStuck(t *testing.T) {
	first, _ := countedWork()
	before, _ := countedWork()
	after, _ := countedWork()
	before.await(first)
	first.markStuck()
	after.await(first)
	assert.True(t, before.stuck.Load())
	assert.True(t, after.stuck.Load())
}
