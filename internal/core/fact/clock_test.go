package fact_test

import (
	"runtime"
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/core/fact"
)

func remember(index *fact.Index, firsts ...fact.FirstTime) {
	for _, first := range firsts {
		for _, clock := range index.Remember(first) {
			index.Merge(clock)
		}
	}
}

// created is the first time of the nth of many events.
func created(n int, at fact.Time) fact.FirstTime {
	return fact.FirstTime{Source: "s", ID: strconv.Itoa(n), Type: "created", Time: at}
}

func firstTime(index *fact.Index, eventType string) fact.Time {
	at, _ := index.FirstTime("s", "42", eventType)
	return at
}

func TestEachTypeKeepsItsOwnFirstTimeInAnyOrder(t *testing.T) {
	created := fact.FirstTime{Source: "s", ID: "42", Type: "created", Time: 1}
	revoked := fact.FirstTime{Source: "s", ID: "42", Type: "revoked", Time: 2}
	again := fact.FirstTime{Source: "s", ID: "42", Type: "revoked", Time: 3}
	for _, order := range [][]fact.FirstTime{
		{created, revoked, again},
		{again, revoked, created},
		{again, created, revoked},
	} {
		index := fact.NewIndex()
		remember(index, order...)
		assert.EqualValues(t, 1, firstTime(index, "created"))
		assert.EqualValues(t, 2, firstTime(index, "revoked"))
		assert.Zero(t, firstTime(index, "another"))
		shared, _ := index.Get(fact.ClockKey("s", "42"))
		assert.EqualValues(t, 1, shared.Time, "a version that keeps no type finds the earliest")
	}
}

func TestAFirstTimeWithNoTypeHoldsForAll(t *testing.T) {
	index := fact.NewIndex()
	index.Merge(fact.Fact{Key: fact.ClockKey("s", "42"), Stamp: fact.Stamp{Time: 5}})
	later := fact.FirstTime{Source: "s", ID: "42", Type: "revoked", Time: 9}
	assert.Empty(t, index.Remember(later))
	assert.EqualValues(t, 5, firstTime(index, "revoked"))
}

func TestManyFirstTimesAreAllFound(t *testing.T) {
	index := fact.NewIndex()
	for i := range 20_000 {
		remember(index, created(i, fact.Time(i+1)))
	}
	for i := range 20_001 {
		at, found := index.FirstTime("s", strconv.Itoa(i), "created")
		require.Equal(t, i < 20_000, found)
		require.True(t, !found || at == fact.Time(i+1))
	}
}

func BenchmarkAMillionFirstTimes(b *testing.B) {
	const count = 1_000_000
	heap := func() float64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return float64(stats.HeapAlloc)
	}
	for b.Loop() {
		before, index := heap(), fact.NewIndex()
		for i := range count {
			remember(index, created(i, 1))
		}
		b.ReportMetric((heap()-before)/count, "bytes/event")
		runtime.KeepAlive(index)
	}
}
