package cache_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/edge/cache"
)

// The client's tests hold the rest, through client.Cache.

// held is a cache whose answers are their own terms.
type held struct {
	cache.Cache[string, cache.Terms]
}

func newHeld() *held {
	h := &held{cache.Cache[string, cache.Terms]{MaxEntries: 10, MaxBytes: 100, TTL: time.Minute}}
	h.Terms = func(terms cache.Terms) cache.Terms { return terms }
	h.Connected(nil)
	return h
}

func (h *held) loads(key string, terms cache.Terms) (loaded bool) {
	about := cache.Question{Subject: key, Types: []string{"dataset"}}
	_, _ = h.Get(context.Background(), key, about, func(context.Context) (cache.Terms, error) {
		loaded = true
		return terms, nil
	})
	return loaded
}

func TestTheBytesAreBounded(t *testing.T) {
	h, forty := newHeld(), cache.Terms{Bytes: 40}
	for _, key := range []string{"a", "b", "a", "c"} {
		h.loads(key, forty)
	}
	assert.True(t, h.loads("huge", cache.Terms{Bytes: 101}))
	assert.Equal(t, 2, h.Len(), "what can never fit pushes nothing out")
	assert.False(t, h.loads("a", forty))

	h.Bust(events.Bust{Subjects: []string{"a"}})
	assert.True(t, h.loads("b", forty))
	assert.False(t, h.loads("c", forty), "a bust gives the room back")
	h.Bust(events.Bust{All: true})
	h.loads("whole", cache.Terms{Bytes: 100})
	assert.Equal(t, 1, h.Len())
}

func TestALifeOnlyShortensTheTTL(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := newHeld()
		short, long := cache.Terms{Life: time.Second}, cache.Terms{Life: time.Hour}
		h.loads("short", short)
		h.loads("long", long)
		time.Sleep(time.Second)
		assert.True(t, h.loads("short", short))
		assert.False(t, h.loads("long", long))
		time.Sleep(time.Minute)
		assert.True(t, h.loads("long", long))
	})
}
