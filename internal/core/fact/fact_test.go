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

// variants returns a fact for each combination of the parts that Merge looks at.
func variants(kind fact.Kind) (all []fact.Fact) {
	for n := range 96 {
		level := fact.Level(n % 3)
		all = append(all, fact.Fact{
			Key:      fact.Key{Kind: kind},
			Stamp:    fact.Stamp{Time: fact.Time(n / 3 % 2), ID: strconv.Itoa(n / 6 % 2)},
			Level:    level,
			Peak:     level,
			Doubtful: n/12%2 == 0,
			Lists:    fact.ListOf([]string{strconv.Itoa(n / 24 % 2)}),
			Expires:  fact.Time(n / 48 * (1 + n%2)),
		})
	}
	return all
}

func TestMergeIsCommutativeAssociativeAndIdempotent(t *testing.T) {
	for _, kind := range []fact.Kind{fact.Role, fact.Clock} {
		all := variants(kind)
		for _, a := range all {
			require.Equal(t, a, fact.Merge(a, a))
			for _, b := range all {
				require.Equal(t, fact.Merge(a, b), fact.Merge(b, a))
				for _, c := range all {
					left := fact.Merge(fact.Merge(a, b), c)
					right := fact.Merge(a, fact.Merge(b, c))
					// require.Equal is too slow to call for every triple.
					if left != right {
						require.Equal(t, left, right)
					}
				}
			}
		}
	}
}

func TestTheLaterFactWinsAndAtOneInstantTheLesser(t *testing.T) {
	removal, admin := role("user:a", 1), role("user:a", 1)
	admin.Level = fact.Admin
	assert.Equal(t, fact.Removed, fact.Merge(admin, removal).Level)
	admin.Time = 2
	assert.Equal(t, fact.Admin, fact.Merge(admin, removal).Level)
}

func TestAtOneInstantASubjectMustBeInEveryList(t *testing.T) {
	listed := func(at fact.Time, subjects ...string) fact.Fact {
		return fact.Fact{Stamp: fact.Stamp{Time: at}, Lists: fact.ListOf(subjects)}
	}
	both, onlyB := listed(1, "user:a", "user:b"), listed(1, "user:b")
	lists := fact.Merge(both, onlyB)
	roleOfA, roleOfB := both, fact.Merge(both, onlyB)
	assert.True(t, lists.Omits(roleOfA))
	assert.False(t, lists.Omits(roleOfB))
	assert.True(t, lists.Omits(listed(0)), "an earlier fact")
	assert.False(t, lists.Omits(listed(2)), "a later fact")
}

func TestTimesOutOfRangeKeepTheirSide(t *testing.T) {
	assert.Equal(t, fact.Time(0), fact.At(time.Date(1600, 1, 1, 0, 0, 0, 0, time.UTC)))
	assert.Equal(t, fact.Time(math.MaxInt64), fact.At(time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC)))
}

func role(subject string, at fact.Time) fact.Fact {
	return fact.Fact{
		Key:   fact.Key{Kind: fact.Role, Object: "team:a", Subject: subject},
		Stamp: fact.Stamp{Time: at, ID: "e"},
	}
}

func TestAnOverlayLeavesItsBaseAlone(t *testing.T) {
	base := fact.NewIndex()
	base.Merge(role("user:a", 1))
	base.Merge(role("team:b#member", 1))
	overlay := base.Overlay()
	overlay.Merge(role("user:a", 2))
	want := []fact.Fact{role("user:a", 2), role("team:b#member", 1)}
	assert.ElementsMatch(t, want, slices.Collect(overlay.About("team:a")))
	assert.Equal(t, []fact.Fact{role("user:a", 1)}, slices.Collect(base.Naming("user:a")))
}

func BenchmarkMerge(b *testing.B) {
	index := fact.NewIndex()
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		index.Merge(role("user:"+strconv.Itoa(i%100_000), fact.Time(i)))
	}
}
