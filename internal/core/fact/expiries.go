package fact

import (
	"cmp"
	"iter"
	"math"
	"slices"
)

// expiryChunk bounds what one insertion moves.
const expiryChunk = 512

// expiry is when one entry's fact expires.
type expiry struct {
	at    Time
	entry ref
}

func compareExpiries(a, b expiry) int {
	return cmp.Or(cmp.Compare(a.at, b.at), cmp.Compare(a.entry, b.entry))
}

// expiries is a sorted set, in chunks that are never empty. Like the rest of a table, it has no
// pointer for each fact.
type expiries struct{ chunks [][]expiry }

// search returns where an expiry is or would go. The set must not be empty.
func (s *expiries) search(sought expiry) (chunk, at int) {
	byLast := func(chunk []expiry, e expiry) int { return compareExpiries(chunk[len(chunk)-1], e) }
	chunk, _ = slices.BinarySearchFunc(s.chunks, sought, byLast)
	chunk = min(chunk, len(s.chunks)-1)
	at, _ = slices.BinarySearchFunc(s.chunks[chunk], sought, compareExpiries)
	return chunk, at
}

func (s *expiries) add(e expiry) {
	if len(s.chunks) == 0 {
		s.chunks = [][]expiry{{e}}
		return
	}
	chunk, at := s.search(e)
	grown := slices.Insert(s.chunks[chunk], at, e)
	s.chunks[chunk] = grown
	if len(grown) == expiryChunk {
		lower, upper := slices.Clone(grown[:expiryChunk/2]), slices.Clone(grown[expiryChunk/2:])
		s.chunks = slices.Replace(s.chunks, chunk, chunk+1, lower, upper)
	}
}

// remove takes an expiry that is in the set.
func (s *expiries) remove(e expiry) {
	chunk, at := s.search(e)
	s.chunks[chunk] = slices.Delete(s.chunks[chunk], at, at+1)
	if len(s.chunks[chunk]) == 0 {
		s.chunks = slices.Delete(s.chunks, chunk, chunk+1)
	}
}

// after yields, in order, the expiries that are later than a time.
func (s *expiries) after(t Time) iter.Seq[expiry] {
	return func(yield func(expiry) bool) {
		if len(s.chunks) == 0 {
			return
		}
		first, at := s.search(expiry{at: t, entry: math.MaxUint32})
		for _, chunk := range s.chunks[first:] {
			for _, e := range chunk[at:] {
				if !yield(e) {
					return
				}
			}
			at = 0
		}
	}
}

// expiresAt returns when an entry's fact expires, or 0.
func (t *table) expiresAt(e *entry) Time {
	if e.expires == 0 {
		return 0
	}
	return *t.times.at(e.expires)
}

func (t *table) setExpiry(r ref, at Time) {
	e := t.entries.at(r)
	before := t.expiresAt(e)
	if before == at {
		return
	}
	if before != 0 {
		t.expiries.remove(expiry{at: before, entry: r})
	}
	if at != 0 {
		t.expiries.add(expiry{at: at, entry: r})
	}
	if e.expires == 0 {
		e.expires = t.times.add(at)
	}
	*t.times.at(e.expires) = at
}

// Expiring yields the facts that expire after one time, and by another, soonest first. An overlay
// yields its own and then those under it.
func (x *Index) Expiring(after, until Time) iter.Seq[Fact] {
	return func(yield func(Fact) bool) {
		for layer := x; layer != nil; layer = layer.base {
			t := &layer.table
			for due := range t.expiries.after(after) {
				if due.at > until {
					break
				}
				e := t.entries.at(due.entry)
				f := t.fact(e, t.user(e))
				if !x.hides(f.Key, layer) && !yield(f) {
					return
				}
			}
		}
	}
}

// NextExpiry returns the first expiry after a time, of the facts that were put in this index.
func (x *Index) NextExpiry(after Time) (Time, bool) {
	for due := range x.table.expiries.after(after) {
		return due.at, true
	}
	return 0, false
}
