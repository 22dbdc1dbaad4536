// Package cache keeps answers until a bust covers them, for the worker and for the Go client.
package cache

import (
	"container/list"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/tuplesync/tuplesync/events"
)

// Question says what an answer depends on: a subject, and the types that were asked about.
type Question struct {
	Subject string
	Types   []string
}

// Terms says how one answer may be kept.
type Terms struct {
	// Private keeps the answer from everyone but the caller who loaded it.
	Private bool
	// Life, unless it is 0, shortens the TTL. It counts from the start of the load.
	Life time.Duration
	// Bytes is what the answer counts against MaxBytes.
	Bytes int
}

// Cache keeps nothing until it is told that it is connected. It is safe for concurrent use, once
// its fields are set.
type Cache[K comparable, V any] struct {
	// Past either bound, the entry that was used longest ago goes first.
	MaxEntries, MaxBytes int
	TTL                  time.Duration
	// Terms may be nil.
	Terms func(V) Terms

	mu        sync.Mutex
	connected bool
	// entries has loads in flight too, so that a bust reaches them the same way.
	entries map[K]*entry[K, V]
	byTag   map[tag]map[K]struct{}
	// recency has the keys, with the one that was used last in front.
	recency list.List
	bytes   int
}

// tag is what a bust can name: a subject or a type.
type tag struct{ subject, objectType string }

type entry[K comparable, V any] struct {
	key   K
	tags  []tag
	place *list.Element
	began time.Time
	life  time.Duration
	bytes int

	// loaded is closed once value and err are set.
	loaded chan struct{}
	value  V
	err    error
	// private says that the result is only for the caller who loaded it: the load failed because
	// that caller left, or the answer rests on a condition.
	private bool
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
	if held != nil && time.Since(held.began) < held.life {
		c.recency.MoveToFront(held.place)
		return held, false
	}
	c.remove(held)
	e = &entry[K, V]{
		key:    key,
		tags:   []tag{{subject: question.Subject}},
		began:  time.Now(),
		life:   c.TTL,
		loaded: make(chan struct{}),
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
	c.evict()
	return e, true
}

func (c *Cache[K, V]) evict() {
	for len(c.entries) > c.MaxEntries || c.bytes > c.MaxBytes {
		oldest, _ := c.recency.Back().Value.(K)
		c.remove(c.entries[oldest])
	}
}

func (c *Cache[K, V]) fill(
	ctx context.Context, e *entry[K, V], load func(context.Context) (V, error),
) {
	// A load that panics stays private, so that those who wait try for themselves.
	terms := Terms{Private: true}
	defer func() { c.settle(e, terms) }()
	e.value, e.err = load(ctx)
	switch {
	case e.err != nil:
		terms = Terms{Private: ctx.Err() != nil}
	case c.Terms != nil:
		terms = c.Terms(e.value)
	default:
		terms = Terms{}
	}
}

// settle keeps or drops an entry whose load has ended, and wakes those who wait for it.
func (c *Cache[K, V]) settle(e *entry[K, V], terms Terms) {
	defer close(e.loaded)
	c.mu.Lock()
	defer c.mu.Unlock()
	e.private = terms.Private
	if e.private || e.err != nil || terms.Bytes > c.MaxBytes {
		c.remove(e)
	}
	if c.entries[e.key] != e {
		return
	}
	if terms.Life != 0 {
		e.life = min(e.life, terms.Life)
	}
	e.bytes = terms.Bytes
	c.bytes += e.bytes
	c.evict()
}

// remove does nothing if the entry is gone, or another has taken its key.
func (c *Cache[K, V]) remove(e *entry[K, V]) {
	if e == nil || c.entries[e.key] != e {
		return
	}
	delete(c.entries, e.key)
	c.recency.Remove(e.place)
	c.bytes -= e.bytes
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
	c.entries = map[K]*entry[K, V]{}
	c.byTag = map[tag]map[K]struct{}{}
	c.bytes = 0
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
