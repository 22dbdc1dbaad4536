package fact_test

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/core/fact"
)

func TestThePartsOfAListAddUp(t *testing.T) {
	name := fact.ListName{Object: "doc:d", Origin: "o", Source: "a b", Stated: "noon", Count: 8}
	index := fact.NewIndex()
	add := func(at fact.Time, number int, relations ...string) fact.PartedList {
		index.Merge(name.Part(fact.Stamp{Time: at, Source: name.Source}, number, relations))
		held, _ := index.Get(name.Key())
		return held.PartedList()
	}
	add(7, 4, "viewer")
	add(5, 1)
	add(9, 4, "editor")
	list := add(6, 3, "viewer")
	assert.Equal(t, name, list.ListName)
	assert.Equal(t, fact.Time(5), list.Time)
	assert.Equal(t, 3, list.Received)
	assert.Equal(t, "2, 5-8", list.Missing())
	assert.Equal(t, []string{"editor", "viewer"}, list.Relations)
	assert.Empty(t, list.Lists())

	for _, number := range []int{8, 2, 6, 5, 7} {
		list = add(6, number)
	}
	assert.Empty(t, list.Missing())
	assert.Len(t, list.Lists(), 2)
}

func TestTheIndexKnowsTheListInForceThroughChangesAndOverlays(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	scope := fact.Key{Kind: fact.List, Object: "doc:d", Relation: "r0"}
	for range 300 {
		index, plain := fact.NewIndex(), map[fact.Key]fact.Fact{}
		for step := range 30 {
			name := fact.ListName{Object: "doc:d", Stated: strconv.Itoa(random.IntN(4)), Count: 2}
			stamp := fact.Stamp{Time: fact.Time(random.IntN(8))}
			part := name.Part(stamp, 1+random.IntN(2), []string{"r" + strconv.Itoa(step%3)})
			if step == 20 {
				index = index.Overlay()
			}
			if step < 20 && random.IntN(6) == 0 {
				index.Remove(part.Key)
				delete(plain, part.Key)
			} else {
				index.Merge(part)
				plain[part.Key], _ = index.Get(part.Key)
			}

			afresh, unfinished := fact.NewIndex(), []fact.Fact{}
			for _, f := range plain {
				for _, list := range f.PartedList().Lists() {
					afresh.Merge(list)
				}
				if !f.PartedList().Finished() {
					unfinished = append(unfinished, f)
				}
			}
			want, _ := afresh.Get(scope)
			got, _ := index.List(scope)
			require.Equal(t, want, got)
			require.ElementsMatch(t, unfinished, slices.Collect(index.UnfinishedParts()))
		}
	}
}

func TestEveryPartHasTheFirstTimeOfItsList(t *testing.T) {
	index := fact.NewIndex()
	part := func(id, list string, at fact.Time) fact.Time {
		first := fact.FirstTime{Source: "s", ID: id, Type: "t", List: list, Time: at}
		for _, clock := range index.Remember(first) {
			index.Merge(clock)
		}
		earliest, _ := index.Earliest(first)
		return earliest
	}
	assert.Equal(t, fact.Time(1), part("a", "list 1", 1))
	assert.Equal(t, fact.Time(1), part("b", "list 1", 2))
	assert.Equal(t, fact.Time(3), part("c", "list 2", 3))
	assert.Equal(t, fact.Time(1), part("a", "list 3", 4), "a copy that states another time")
	assert.Equal(t, fact.Time(1), part("d", "list 3", 5))
}
