package fact_test

import (
	"math"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/core/fact"
)

func TestMergeIsCommutativeAssociativeAndIdempotent(t *testing.T) {
	for _, kind := range []fact.Kind{fact.Role, fact.Clock} {
		var all []fact.Fact
		for n := range 48 {
			level := fact.Level(n % 3)
			all = append(all, fact.Fact{
				Key: fact.Key{Kind: kind}, Stamp: fact.Stamp{Time: fact.Time(n / 3 % 2), ID: strconv.Itoa(n / 6 % 2)},
				Level: level, Peak: level, Doubtful: n/12%2 == 0, Lists: fact.ListOf([]string{strconv.Itoa(n / 24)}),
			})
		}
		for _, a := range all {
			require.Equal(t, a, fact.Merge(a, a))
			for _, b := range all {
				require.Equal(t, fact.Merge(a, b), fact.Merge(b, a))
				for _, c := range all {
					if left, right := fact.Merge(fact.Merge(a, b), c), fact.Merge(a, fact.Merge(b, c)); left != right {
						require.Equal(t, left, right)
					}
				}
			}
		}
	}
}

func TestTimesOutOfRangeKeepTheirSide(t *testing.T) {
	assert.Equal(t, fact.Time(0), fact.At(time.Date(1600, 1, 1, 0, 0, 0, 0, time.UTC)))
	assert.Equal(t, fact.Time(math.MaxInt64), fact.At(time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC)))
}

func role(subject string, at fact.Time) fact.Fact {
	return fact.Fact{Key: fact.Key{Kind: fact.Role, Object: "team:a", Subject: subject}, Stamp: fact.Stamp{Time: at, ID: "e"}}
}

func TestAnOverlayLeavesItsBaseAlone(t *testing.T) {
	base := fact.NewIndex()
	base.Merge(role("user:a", 1))
	base.Merge(role("team:b#member", 1))
	overlay := base.Overlay()
	overlay.Merge(role("user:a", 2))
	assert.ElementsMatch(t, []fact.Fact{role("user:a", 2), role("team:b#member", 1)}, slices.Collect(overlay.About("team:a")))
	assert.Equal(t, []fact.Fact{role("user:a", 1)}, slices.Collect(base.Naming("user:a")))
}

func BenchmarkMerge(b *testing.B) {
	index := fact.NewIndex()
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		index.Merge(role("user:"+strconv.Itoa(i%100_000), fact.Time(i)))
	}
}
