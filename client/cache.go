package client

import (
	"container/list"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/tuplesync/tuplesync/events"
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
// busted. Do not cache an answer that rests on a condition. A Scope that does is never kept.
type Cache[K comparable, V any] struct {
	options CacheOptions

	mu        sync.Mutex
	connected bool
	// entries has loads in flight too, so that a bust reaches them the same way.
	entries map[K]*entry[K, V]
	byTag   map[tag]map[K]struct{}
	// recency has the keys, with the one that was used last in front.
	recency list.List
}

// tag is what a bust can name: a subject or a type.
type tag struct{ subject, objectType string }

type entry[K comparable, V any] struct {
	key     K
	tags    []tag
	place   *list.Element
	expires time.Time

	// loaded is closed once value and err are set.
	loaded chan struct{}
	value  V
	err    error
	// private says that the result is only for the caller who loaded it: the load failed because
	// that caller left, or the answer rests on a condition.
	private bool
}

// NewCache returns an empty cache. Pass it to Client.Subscribe.
func NewCache[K comparable, V any](options CacheOptions) *Cache[K, V] {
	if options.MaxEntries <= 0 {
		options.MaxEntries = 10_000
	}
	if options.TTL == 0 {
		options.TTL = 5 * time.Minute
	}
	return &Cache[K, V]{
		options: options,
		entries: map[K]*entry[K, V]{},
		byTag:   map[tag]map[K]struct{}{},
	}
}

// Get returns the answer for a key, from load if it is not held. Concurrent calls for one
// key share a load. A load that a bust overlaps is returned to those who already wait for
// it, and is neither kept nor shared any further. An error is never kept.
func (c *Cache[K, V]) Get(
	ctx context.Context, key K, question Question, load func(context.Context) (V, error),
) (V, error) {
	var zero V
	if question.Subject == "" || len(question.Types) == 0 {
		return zero, errors.New(
			"a cached answer needs its subject and its types, or no bust could reach it")
	}
	for {
		e, isNew := c.claim(key, question)
		if isNew {
			c.fill(ctx, e, load)
			return e.value, e.err
		}
		select {
		case <-e.loaded:
			if !e.private {
				return e.value, e.err
			}
		case <-ctx.Done():
			return zero, ctx.Err()
		}
	}
}

// claim returns the key's entry, or a new one that the caller must fill.
func (c *Cache[K, V]) claim(key K, question Question) (e *entry[K, V], isNew bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	held := c.entries[key]
	if held != nil && time.Now().Before(held.expires) {
		c.recency.MoveToFront(held.place)
		return held, false
	}
	c.remove(held)
	e = &entry[K, V]{
		key:     key,
		tags:    []tag{{subject: question.Subject}},
		expires: time.Now().Add(c.options.TTL),
		loaded:  make(chan struct{}),
	}
	if !c.connected {
		// No bust could reach the entry, so it is neither kept nor shared.
		return e, true
	}
	for _, objectType := range question.Types {
		e.tags = append(e.tags, tag{objectType: objectType})
	}
	for _, t := range e.tags {
		if c.byTag[t] == nil {
			c.byTag[t] = map[K]struct{}{}
		}
		c.byTag[t][key] = struct{}{}
	}
	c.entries[key] = e
	e.place = c.recency.PushFront(key)
	if len(c.entries) > c.options.MaxEntries {
		oldest, _ := c.recency.Back().Value.(K)
		c.remove(c.entries[oldest])
	}
	return e, true
}

func (c *Cache[K, V]) fill(
	ctx context.Context, e *entry[K, V], load func(context.Context) (V, error),
) {
	// A load that panics stays private, so that those who wait try for themselves.
	e.private = true
	defer func() {
		if e.private || e.err != nil {
			c.mu.Lock()
			c.remove(e)
			c.mu.Unlock()
		}
		close(e.loaded)
	}()
	e.value, e.err = load(ctx)
	if e.err != nil {
		e.private = ctx.Err() != nil
		return
	}
	e.private = isConditional(e.value)
}

func isConditional(answer any) bool {
	if scope, isPointer := answer.(*Scope); isPointer && scope == nil {
		return false
	}
	scope, isScope := answer.(interface{ restsOnCondition() bool })
	return isScope && scope.restsOnCondition()
}

// remove does nothing if the entry is gone, or another has taken its key.
func (c *Cache[K, V]) remove(e *entry[K, V]) {
	if e == nil || c.entries[e.key] != e {
		return
	}
	delete(c.entries, e.key)
	c.recency.Remove(e.place)
	for _, t := range e.tags {
		delete(c.byTag[t], e.key)
		if len(c.byTag[t]) == 0 {
			delete(c.byTag, t)
		}
	}
}

// Bust drops the answers that a bust covers.
func (c *Cache[K, V]) Bust(bust events.Bust) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if bust.All {
		c.flush()
	}
	for _, subject := range bust.Subjects {
		c.drop(tag{subject: subject})
	}
	for _, objectType := range bust.Types {
		c.drop(tag{objectType: objectType})
	}
}

func (c *Cache[K, V]) drop(t tag) {
	for key := range c.byTag[t] {
		c.remove(c.entries[key])
	}
}

func (c *Cache[K, V]) flush() {
	clear(c.entries)
	clear(c.byTag)
	c.recency.Init()
}

// Connected drops everything, and has the cache keep answers only if lost is nil.
func (c *Cache[K, V]) Connected(lost error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.connected = lost == nil
	c.flush()
}

// Len is the number of answers that are held or being loaded.
func (c *Cache[K, V]) Len() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.entries)
}
