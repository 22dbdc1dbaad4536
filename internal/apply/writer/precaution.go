package writer

import (
	"context"
	"slices"
	"sync/atomic"

	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

const (
	// readInstead is the number of deletes that costs OpenFGA about as much as one read.
	readInstead = 12
	maxReadings = 20_000
)

// precautions spares the store most of the deletes that new members bring, each for an admin
// tuple that someone else may have written. One read of a team's admins serves every event
// that was in the stream before it, so it is never stale. The writer's lock guards the maps.
type precautions struct {
	// horizon is the last sequence that the stream is known to hold.
	horizon  atomic.Uint64
	waiting  map[tuple.Key]int
	readings map[tuple.Key]reading
}

type reading struct {
	horizon uint64
	// stored is nil until the read is answered, and where it failed or had more than a page.
	stored map[string]bool
}

func newPrecautions() precautions {
	return precautions{waiting: map[tuple.Key]int{}, readings: map[tuple.Key]reading{}}
}

func filterOf(key tuple.Key) tuple.Key {
	return tuple.Key{Relation: key.Relation, Object: key.Object}
}

func (p *precautions) reach(sequence uint64) {
	for held := p.horizon.Load(); sequence > held; held = p.horizon.Load() {
		p.horizon.CompareAndSwap(held, sequence)
	}
}

func (p *precautions) count(key tuple.Key, change int) {
	filter := filterOf(key)
	p.waiting[filter] += change
	if p.waiting[filter] == 0 {
		delete(p.waiting, filter)
	}
}

func (p *precautions) needless(key tuple.Key, sequence uint64) bool {
	read := p.readings[filterOf(key)]
	return read.stored != nil && read.horizon >= sequence && !read.stored[key.User]
}

// claim reports whether a read is worth making for an entry, and notes that it has begun.
func (p *precautions) claim(e *entry) bool {
	filter := filterOf(e.key)
	read, begun := p.readings[filter]
	if p.waiting[filter] < readInstead || (begun && read.horizon >= e.sequence) {
		return false
	}
	if len(p.readings) >= maxReadings {
		clear(p.readings)
	}
	p.readings[filter] = reading{horizon: p.horizon.Load()}
	return true
}

// skipNeedless finishes a precaution that a read has shown to have nothing to delete.
func (w *Writer) skipNeedless(e *entry) bool {
	if e.counted {
		e.counted = false
		w.precautions.count(e.key, -1)
	}
	if e.class != precaution || !w.precautions.needless(e.key, e.sequence) {
		return false
	}
	w.queue.finish(e, nil)
	return true
}

// dropNeedless makes the reads that are worth it, and returns the entries that are left to send.
func (w *Writer) dropNeedless(ctx context.Context, entries []*entry) []*entry {
	claimed := map[tuple.Key]uint64{}
	w.update(func() {
		for _, e := range entries {
			if e.class == precaution && w.precautions.claim(e) {
				claimed[filterOf(e.key)] = w.precautions.readings[filterOf(e.key)].horizon
			}
		}
	})
	if len(claimed) == 0 {
		return entries
	}
	for filter, horizon := range claimed {
		page, whole, err := w.Store.FirstPage(ctx, filter)
		if err != nil {
			// The deletes are sent instead.
			break
		}
		if !whole {
			continue
		}
		stored := make(map[string]bool, len(page))
		for _, key := range page {
			stored[key.User] = true
		}
		answer := reading{horizon: horizon, stored: stored}
		w.update(func() { w.precautions.readings[filter] = answer })
	}
	w.update(func() { entries = slices.DeleteFunc(entries, w.skipNeedless) })
	return entries
}
