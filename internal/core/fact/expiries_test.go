package fact

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
	"time"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestExpiriesComeInOrderThroughChurn(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	index, plain := NewIndex(), map[Key]Fact{}
	for range 40_000 {
		key := Key{Kind: Grant, Object: "doc:" + strconv.Itoa(random.IntN(5000))}
		if random.IntN(5) == 0 {
			index.Remove(key)
			delete(plain, key)
			continue
		}
		plain[key] = Fact{Key: key, Expires: Time(random.IntN(30) * 2)}
		index.Put(plain[key], 0)
	}
	for after := range Time(62) {
		var want, got []Time
		for _, f := range plain {
			if after < f.Expires && f.Expires <= after+5 {
				want = append(want, f.Expires)
			}
		}
		slices.Sort(want)
		for f := range index.Expiring(after, after+5) {
			require.Equal(t, plain[f.Key], f)
			got = append(got, f.Expires)
		}
		require.Equal(t, want, got)
		next, found := index.NextExpiry(after)
		require.Equal(t, len(want) > 0, found)
		if found {
			require.Equal(t, want[0], next)
		}
	}
}

func TestAnEntryHasNoRoomForAnExpiryBeyondItsPadding(t *testing.T) {
	assert.LessOrEqual(t, unsafe.Sizeof(entry{}), uintptr(56))
}

func TestAnExpiryBefore1970IsStillOne(t *testing.T) {
	assert.Zero(t, Expiry(time.Time{}))
	assert.NotZero(t, Expiry(time.Unix(0, 0)))
	assert.NotZero(t, Expiry(time.Unix(-5, 0)))
}
