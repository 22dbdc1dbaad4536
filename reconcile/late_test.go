package reconcile

import (
	"errors"
	"slices"
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
)

func keysOn(object string, count int) []tuple.Key {
	keys := make([]tuple.Key, count)
	for i := range keys {
		keys[i] = tuple.Key{User: "user:" + strconv.Itoa(i), Relation: "reader", Object: object}
	}
	return keys
}

func TestTheSampleTakesOneTupleOfEachCall(t *testing.T) {
	large, small := keysOn("agent:a", 250), keysOn("agent:b", 1)
	sample := new(lateSearch).sample(map[string][]tuple.Key{"w.1": large, "w.2": small})
	require.Len(t, sample, 4)
	sampled := func(key tuple.Key) bool { return slices.Contains(sample, key) }
	for _, call := range [][]tuple.Key{large[:100], large[100:200], large[200:], small} {
		assert.True(t, slices.ContainsFunc(call, sampled), call[0])
	}
}

func TestTheSampleReachesEveryTupleOfACallOfAnySize(t *testing.T) {
	for size := 1; size <= sampleEvery; size++ {
		byRecord := map[string][]tuple.Key{"w.1": keysOn("agent:a", size)}
		var (
			search  lateSearch
			sampled []tuple.Key
		)
		for range size {
			sampled = append(sampled, search.sample(byRecord)...)
		}
		assert.Len(t, distinct(sampled), size)
	}
}

func TestOneWrongTupleBringsTheRestOfItsRecord(t *testing.T) {
	landed, other := keysOn("agent:a", 3), keysOn("agent:b", 1)
	byRecord := map[string][]tuple.Key{"w.1": landed, "w.2": other}
	recordOf := map[tuple.Key]string{other[0]: "w.2"}
	for _, key := range landed {
		recordOf[key] = "w.1"
	}
	assert.ElementsMatch(t, landed, withTheirRecords(landed[1:], recordOf, byRecord))
	assert.Empty(t, withTheirRecords(nil, recordOf, byRecord))
}

func TestAnAttemptIsSuspectWhereItIsNotWanted(t *testing.T) {
	absent, present := tuple.State{}, tuple.State{Present: true}
	conditional := tuple.State{Present: true, Condition: "until"}
	for _, c := range []struct {
		attempted, wanted tuple.State
		suspect, withGap  bool
	}{
		{present, present, false, false},
		{absent, absent, false, false},
		{present, absent, true, true},
		{absent, present, true, false},
		{present, conditional, true, false},
	} {
		attempt := ledger.AttemptOf(tuple.Change{State: c.attempted})
		assert.Equal(t, c.suspect, isSuspect(attempt, c.wanted, false), "%+v", c)
		assert.Equal(t, c.withGap, isSuspect(attempt, c.wanted, true), "%+v", c)
	}
}

func TestOnlyARefusalIsNoErrorOfSettling(t *testing.T) {
	keys := keysOn("agent:a", 2)
	refusal, outage := &fga.Error{Cause: fga.CauseRefused}, errors.New("no answer")
	refusals := map[tuple.Key]error{keys[0]: refusal}

	refused, err := splitFailures(refusals)
	require.NoError(t, err)
	assert.Equal(t, refusals, refused)

	refused, err = splitFailures(map[tuple.Key]error{keys[0]: refusal, keys[1]: outage})
	require.ErrorIs(t, err, outage)
	assert.ErrorContains(t, err, "the tuple user:1 reader agent:a keeps failing")
	assert.Equal(t, refusals, refused)
}
