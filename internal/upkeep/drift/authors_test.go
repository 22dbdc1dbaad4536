package drift

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/tuplesync/tuplesync/internal/edge/ledger"
)

func attemptsAt(changes ...direct) (attempts []ledger.Attempt) {
	for _, change := range changes {
		attempts = append(attempts, ledger.AttemptOf(change.Change.Change))
	}
	return attempts
}

func TestAnAttemptExcusesOneChangeThoughItsRecordIsRenewed(t *testing.T) {
	a, write := newAuthors(time.Time{}), written(onAgent)
	a.expectAttempts("w.1", "first", attemptsAt(write))
	a.expectAttempts("w.1", "first", attemptsAt(write))
	assert.Equal(t, ours, a.of(write.Change))
	assert.Equal(t, theirs, a.of(write.Change))

	a.expectAttempts("w.1", "second", attemptsAt(write))
	assert.Equal(t, ours, a.of(write.Change), "the key was used for another record")
}

func TestAnAttemptThatChangedNothingExcusesNobody(t *testing.T) {
	write, remove := written(onAgent), deleted(onAgent)

	a := newAuthors(time.Time{})
	a.expectAttempts("w.1", "first", attemptsAt(write, remove))
	assert.Equal(t, ours, a.of(remove.Change))
	assert.Equal(t, theirs, a.of(write.Change))

	a.expectAttempts("w.2", "second", attemptsAt(write))
	assert.Equal(t, theirs, a.of(remove.Change))
	assert.Equal(t, theirs, a.of(write.Change))
}

func TestAChangeFromBeforeTheRecordsHasNoKnownAuthor(t *testing.T) {
	write := written(onAgent)
	assert.Equal(t, unknown, newAuthors(write.At.Add(time.Second)).of(write.Change))
	assert.Equal(t, theirs, newAuthors(write.At).of(write.Change))
}

func TestAttemptsAreForgottenOnceTheFeedIsPastThem(t *testing.T) {
	now := time.Now()
	a, write := newAuthors(now.Add(-time.Hour)), written(onAgent)
	write.At = now
	a.expectAttempts("w.1", "first", attemptsAt(write))
	a.forget(now)
	assert.Len(t, a.expected, 1)

	a.forget(now.Add(time.Hour))
	assert.Empty(t, a.expected)
	assert.Empty(t, a.records)
	assert.Equal(t, unknown, a.of(write.Change))
}
