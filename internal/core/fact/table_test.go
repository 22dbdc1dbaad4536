package fact

import (
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestTheIndexAgreesWithAMapAndStaysSmallUnderChurn(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	pick := func(prefix string, among int) string { return prefix + strconv.Itoa(random.IntN(among)) }
	index, plain, revisions := NewIndex(), map[Key]Fact{}, map[Key]uint64{}
	for step := range uint64(60_000) {
		key := Key{Kind: Grant, Object: pick("team:", 20), Subject: []string{"", pick("team:", 20), pick("team:", 20) + "#member"}[random.IntN(3)], Origin: pick("o", 8)}
		if random.IntN(5) == 0 {
			index.Remove(key)
			delete(plain, key)
			continue
		}
		plain[key], revisions[key] = Fact{Key: key, Stamp: Stamp{Time: Time(random.Int64()), ID: pick(strings.Repeat("e", 40), 1e9)}, Lists: Lists(pick("l", 1e9))}, step
		index.Put(plain[key], step)
	}

	require.Equal(t, len(plain), index.Len())
	for key, want := range plain {
		got, revision, _ := index.Lookup(key)
		require.Equal(t, want, got)
		require.Equal(t, revisions[key], revision)
	}
	where := func(keep func(Fact) bool) []Fact {
		return slices.DeleteFunc(slices.Collect(maps.Values(plain)), func(f Fact) bool { return !keep(f) })
	}
	names := func(f Fact) bool { return strings.TrimSuffix(f.Subject, "#member") == "team:7" }
	assert.ElementsMatch(t, where(func(f Fact) bool { return f.Object == "team:3" }), slices.Collect(index.About("team:3")))
	assert.ElementsMatch(t, where(names), slices.Collect(index.Naming("team:7")))
	assert.ElementsMatch(t, where(func(f Fact) bool { return f.Object == "team:3" && names(f) }), slices.Collect(index.Between("team:3", "team:7")))
	assert.Less(t, int(index.table.shapes.last), 2*len(plain))
	assert.Less(t, int(index.table.entries.last), 2*len(plain))
	assert.Less(t, len(index.table.texts.chunks)*textChunk, 3*50*len(plain))
}

func TestNamesWithOneHashStayApart(t *testing.T) {
	seen := map[uint32]string{}
	var first, second string
	for i := 0; first == ""; i++ {
		second = "user:" + strconv.Itoa(i)
		first, seen[hashName(second)] = seen[hashName(second)], second
	}
	index, a, b := NewIndex(), Fact{Key: Key{Kind: Deleted, Object: first}}, Fact{Key: Key{Kind: Deleted, Object: second}}
	index.Put(a, 1)
	assert.Empty(t, slices.Collect(index.About(second)))
	index.Put(b, 2)
	assert.Equal(t, []Fact{a}, slices.Collect(index.About(first)))
	assert.Equal(t, []Fact{b}, slices.Collect(index.About(second)))
}
