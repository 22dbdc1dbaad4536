package client

import (
	"context"
	"reflect"
	"time"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/edge/cache"
)

// Question says what a cached answer depends on.
type Question struct {
	// Subject is whom the answer is about, such as "user:anne".
	Subject string
	// Types has the object type of every question to OpenFGA that the answer is built from.
	Types []string
}

// CacheOptions bounds a Cache.
type CacheOptions struct {
	// MaxEntries is 10,000 unless set. The entry that was used longest ago goes first.
	MaxEntries int
	// TTL is 5 minutes unless set.
	TTL time.Duration
}

// Cache keeps OpenFGA's answers until a bust covers them. It keeps nothing unless it is
// subscribed and connected. It is safe for concurrent use.
//
// Load with OpenFGA's HIGHER_CONSISTENCY, or its own cache may hand back what was just
// busted. Do not cache an answer that rests on a condition. A Scope or a Visibility that does is
// never kept, and no Visibility is kept once it is 60 seconds old.
type Cache[K comparable, V any] struct{ held cache.Cache[K, V] }

// NewCache returns an empty cache. Pass it to Client.Subscribe.
func NewCache[K comparable, V any](options CacheOptions) *Cache[K, V] {
	if options.MaxEntries <= 0 {
		options.MaxEntries = 10_000
	}
	if options.TTL == 0 {
		options.TTL = 5 * time.Minute
	}
	return &Cache[K, V]{held: cache.Cache[K, V]{
		MaxEntries: options.MaxEntries,
		TTL:        options.TTL,
		Terms:      termsOf[V],
	}}
}

// termsOf asks by method, so that it also finds an answer behind a pointer, or embedded.
func termsOf[V any](value V) cache.Terms {
	answer, hasTerms := any(value).(interface{ cacheTerms() cache.Terms })
	if !hasTerms {
		return cache.Terms{}
	}
	if held := reflect.ValueOf(answer); held.Kind() == reflect.Pointer && held.IsNil() {
		return cache.Terms{}
	}
	return answer.cacheTerms()
}

// Get returns the answer for a key, from load if it is not held. Concurrent calls for one
// key share a load. A load that a bust overlaps is returned to those who already wait for
// it, and is neither kept nor shared any further. An error is never kept.
func (c *Cache[K, V]) Get(
	ctx context.Context, key K, question Question, load func(context.Context) (V, error),
) (V, error) {
	return c.held.Get(ctx, key, cache.Question(question), load)
}

// Bust drops the answers that a bust covers.
func (c *Cache[K, V]) Bust(bust events.Bust) { c.held.Bust(bust) }

// Connected drops everything, and has the cache keep answers only if lost is nil.
func (c *Cache[K, V]) Connected(lost error) { c.held.Connected(lost) }

// Len is the number of answers that are held or being loaded.
func (c *Cache[K, V]) Len() int { return c.held.Len() }
