package expiry

import (
	"slices"
	"sync/atomic"

	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

const (
	// batchFacts is how many facts are judged at once, and so how finely progress is kept.
	batchFacts = 200
	// batchesAtOnce keeps the writer busy. It also bounds what a takeover repeats.
	batchesAtOnce = 6
)

// removal is one replica's work on a span.
type removal struct {
	// began is the span as it was taken up, and left what is unfinished of it.
	began, left span
	// waiting has the facts that are in no batch yet, in order.
	waiting []place
	batches []*batch
}

// batch is some facts whose tuples the writer has. The writer sets its flags.
type batch struct {
	facts []place
	// stuck is set once one of its tuples fails by itself.
	done, stuck atomic.Bool
}

func newRemoval(s span, facts []place) *removal {
	slices.SortFunc(facts, comparePlaces)
	return &removal{began: s, left: s, waiting: facts}
}

// canResume reports whether the removal has all that a span does.
func (r *removal) canResume(s span) bool {
	return r.began.Until == s.Until && comparePlaces(r.began.From, s.From) <= 0
}

// skipTo drops what another replica has finished.
func (r *removal) skipTo(from place) {
	skipped, _ := slices.BinarySearchFunc(r.waiting, from, comparePlaces)
	r.waiting = r.waiting[skipped:]
	r.batches = slices.DeleteFunc(r.batches, func(b *batch) bool {
		return comparePlaces(b.facts[len(b.facts)-1], from) < 0
	})
}

// advance moves left past the batches that are done, and reports whether anything remains.
func (r *removal) advance() (unfinished bool) {
	r.batches = slices.DeleteFunc(r.batches, func(b *batch) bool { return b.done.Load() })
	switch {
	case len(r.batches) > 0:
		r.left.From = r.batches[0].facts[0]
	case len(r.waiting) > 0:
		r.left.From = r.waiting[0]
	default:
		return false
	}
	return true
}

// nextBatch returns nil if there is none, or no room for one. A stuck batch takes no room.
func (r *removal) nextBatch() *batch {
	moving := 0
	for _, b := range r.batches {
		if !b.done.Load() && !b.stuck.Load() {
			moving++
		}
	}
	size := min(len(r.waiting), batchFacts)
	if size == 0 || moving >= batchesAtOnce {
		return nil
	}
	next := &batch{facts: slices.Clone(r.waiting[:size])}
	r.waiting = r.waiting[size:]
	if len(r.waiting) == 0 {
		// A tuple that keeps failing must not keep the whole span in memory.
		r.waiting = nil
	}
	r.batches = append(r.batches, next)
	return next
}

// tuples returns those that a batch's expiries change.
func (b *batch) tuples(v projection.View) (keys []tuple.Key) {
	for _, at := range b.facts {
		f, found := v.Facts.Get(at.Key)
		// The event that replaced or ended a fact sees to its tuples.
		if !found || !v.Expired(f) || v.Ended(f) {
			continue
		}
		for key := range v.Touched(f) {
			verdict := v.Judge(key)
			// Another fact may back the tuple, but only under a condition of its own.
			narrowed := verdict.Condition != "" && verdict.Condition != f.Condition
			if narrowed || (!verdict.Present && !verdict.Precaution) {
				keys = append(keys, key)
			}
		}
	}
	return keys
}
