package fact

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// randomFact draws from few keys, so that they are often replaced. Its id and its shape are new.
func randomFact(random *rand.Rand) Fact {
	pick := func(prefix string, among int) string {
		return prefix + strconv.Itoa(random.IntN(among))
	}
	subjects := []string{"", pick("team:", 20), pick("team:", 20) + "#member"}
	return Fact{
		Key: Key{
			Kind:    Grant,
			Object:  pick("team:", 20),
			Subject: subjects[random.IntN(len(subjects))],
			Origin:  pick("o", 8),
		},
		Stamp: Stamp{Time: Time(random.Int64()), ID: pick(strings.Repeat("e", 40), 1e9)},
		Lists: Lists(pick("l", 1e9)),
	}
}

func TestTheIndexAgreesWithAMapAndStaysSmallUnderChurn(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	index, plain, revisions := NewIndex(), map[Key]Fact{}, map[Key]uint64{}
	for step := range uint64(60_000) {
		f := randomFact(random)
		if random.IntN(5) == 0 {
			index.Remove(f.Key)
			delete(plain, f.Key)
			continue
		}
		index.Put(f, step)
		plain[f.Key] = f
		revisions[f.Key] = step
	}

	require.Equal(t, len(plain), index.Len())
	for key, want := range plain {
		got, revision, _ := index.Lookup(key)
		require.Equal(t, want, got)
		require.Equal(t, revisions[key], revision)
	}

	var about, naming, between []Fact
	for _, f := range plain {
		isAbout := f.Object == "team:3"
		names := strings.TrimSuffix(f.Subject, "#member") == "team:7"
		if isAbout {
			about = append(about, f)
		}
		if names {
			naming = append(naming, f)
		}
		if isAbout && names {
			between = append(between, f)
		}
	}
	assert.ElementsMatch(t, about, slices.Collect(index.About("team:3")))
	assert.ElementsMatch(t, naming, slices.Collect(index.Naming("team:7")))
	assert.ElementsMatch(t, between, slices.Collect(index.Between("team:3", "team:7")))

	const idBytes = 50
	assert.Less(t, int(index.table.shapes.last), 2*len(plain))
	assert.Less(t, int(index.table.entries.last), 2*len(plain))
	assert.Less(t, len(index.table.texts.chunks)*textChunk, 3*idBytes*len(plain))
}

func namesWithOneHash() (first, second string) {
	seen := map[uint32]string{}
	for i := 0; ; i++ {
		name := "user:" + strconv.Itoa(i)
		if other, found := seen[hashName(name)]; found {
			return other, name
		}
		seen[hashName(name)] = name
	}
}

func TestNamesWithOneHashStayApart(t *testing.T) {
	first, second := namesWithOneHash()
	a := Fact{Key: Key{Kind: Deleted, Object: first}}
	b := Fact{Key: Key{Kind: Deleted, Object: second}}
	index := NewIndex()
	index.Put(a, 1)
	assert.Empty(t, slices.Collect(index.About(second)))
	index.Put(b, 2)
	assert.Equal(t, []Fact{a}, slices.Collect(index.About(first)))
	assert.Equal(t, []Fact{b}, slices.Collect(index.About(second)))
}
