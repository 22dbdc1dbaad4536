package writer

import (
	"slices"

	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

const (
	// grantsTurn is how often grants go first, so that a flood of removals does not starve them.
	grantsTurn = 4
	// maxCallBytes lets a call's record fit in a NATS message several times over.
	maxCallBytes = 192 << 10
)

// queue has the tuples that are to be written. Removals go first. It does no I/O.
type queue struct {
	// entries has the newest entry of each tuple.
	entries map[tuple.Key]*entry

	smallRemovals, largeRemovals, grants lane
	gate                                 gate
	// reached is the end of the furthest span so far.
	reached uint64
	turn    int
}

func newQueue() queue {
	return queue{entries: map[tuple.Key]*entry{}, gate: gate{holds: map[uint64]int{}}}
}

// mark makes a job wait for a tuple. If the entry has moved, it must be pushed.
//
// A tuple that is being written gets a second entry, so that a call which hangs holds up
// no removal. One that is failing does not, or it would spoil another call.
func (q *queue) mark(key tuple.Key, c class, span Span, job *Job) (e *entry, moved bool) {
	q.reached = max(q.reached, span.Last)
	e = q.entries[key]
	switch {
	case e == nil || e.phase == taken:
		if e != nil {
			e.earlier = e.outstanding()
		}
		e = &entry{key: key, class: c, earlier: e}
		moved = true
	case e.phase == failing:
		e.nudge(c, job)
	case e.class != c:
		e = e.relisted(c)
		moved = true
	}
	q.entries[key] = e
	e.sequence = max(e.sequence, job.Sequence)
	e.jobs = append(e.jobs, job)
	job.remaining++
	if e.phase == queued {
		q.rehold(e, span.First)
	}
	return e, moved
}

// relisted replaces a queued entry with one of another class, which can't use its old place.
func (e *entry) relisted(c class) *entry {
	successor := *e
	successor.class = c
	*e = entry{phase: finished}
	return &successor
}

// nudge has a failing entry tried again at once, if something else is now wanted of it.
func (e *entry) nudge(c class, job *Job) {
	if c == e.class {
		job.stuck()
		return
	}
	e.wakeUp()
}

func (e *entry) wakeUp() {
	select {
	case e.wake <- struct{}{}:
	default:
	}
}

func (j *Job) stuck() {
	if j.OnStuck != nil {
		j.OnStuck()
	}
}

// rehold makes a removal keep back the grants from some place on, and anything else none.
func (q *queue) rehold(e *entry, place uint64) {
	if e.holds && e.class == removal && e.holdsFrom <= place {
		return
	}
	q.unhold(e)
	if e.class == removal {
		e.holds, e.holdsFrom = true, place
		q.gate.hold(place)
	}
}

func (q *queue) unhold(e *entry) {
	if e.holds {
		e.holds = false
		q.gate.release(e.holdsFrom)
	}
}

// landed frees the grants that waited for a delete. If an earlier write of the tuple is still out,
// that could put it back, and so they wait on until that one is undone.
func (q *queue) landed(e *entry) {
	e.phase = taken
	if e.sent.Present {
		return
	}
	earlier := e.couldBeUndoneBy()
	if e.holds && earlier != nil && earlier.phase == taken && !earlier.holds {
		earlier.holds, earlier.holdsFrom = true, e.holdsFrom
		q.gate.hold(e.holdsFrom)
	}
	q.unhold(e)
}

// push puts one job's entries in their lanes. Its grants wait for the removals up to a place.
func (q *queue) push(entries []*entry, place uint64) {
	var removals []*entry
	grants := entries[:0]
	for _, e := range entries {
		if e.class == removal {
			removals = append(removals, e)
		} else {
			grants = append(grants, e)
		}
	}
	if len(removals) <= quantum {
		q.smallRemovals.push(removals)
	} else {
		q.largeRemovals.push(removals)
	}
	q.gate.add(grants, place)
}

// requeue takes back an entry of which something else is wanted now. Its event is not
// known, so it is placed after all that are.
func (q *queue) requeue(e *entry) {
	newest := q.entries[e.key]
	hasSuccessor := newest != nil && newest != e && newest.phase == queued
	if hasSuccessor && newest.class == classOf(e.wanted) {
		newest.inherit(e)
		q.retire(e, newest)
		return
	}
	if newest == nil {
		q.entries[e.key] = e
	}
	e.phase, e.class = queued, classOf(e.wanted)
	e.overturned, e.conflicted = true, false
	if e.class == precaution {
		// This writer may have stored the tuple since the last read.
		e.class = removal
	}
	q.rehold(e, q.reached)
	q.push([]*entry{e}, q.reached)
}

// resume puts a grant first, once the tuple with its old condition has been deleted.
func (q *queue) resume(e *entry) {
	e.phase, e.conflicted = queued, false
	q.grants.runs = slices.Insert(q.grants.runs, 0, []*entry{e})
}

// finish ends an entry. Where an earlier call for its tuple is still out, that could undo
// it, and so the jobs wait for that call's look at the ledger.
func (q *queue) finish(e *entry, failure error) {
	if earlier := e.couldBeUndoneBy(); earlier != nil && failure == nil {
		earlier.wakeUp()
		earlier.inherit(e)
		q.retire(e, e.outstanding())
		return
	}
	for _, job := range e.jobs {
		if failure != nil {
			if job.failed == nil {
				job.failed = map[tuple.Key]error{}
			}
			job.failed[e.key] = failure
		}
		job.release()
	}
	q.retire(e, e.outstanding())
}

// couldBeUndoneBy returns an earlier entry whose call is still out and may want the opposite.
func (e *entry) couldBeUndoneBy() *entry {
	for earlier := e.outstanding(); earlier != nil; earlier = earlier.outstanding() {
		if earlier.overturned || (earlier.class == grant) != (e.class == grant) {
			return earlier
		}
	}
	return nil
}

func (e *entry) inherit(from *entry) {
	e.jobs = append(e.jobs, from.jobs...)
	e.sequence = max(e.sequence, from.sequence)
}

func (q *queue) retire(e, successor *entry) {
	q.unhold(e)
	e.phase, e.jobs = finished, nil
	switch {
	case q.entries[e.key] != e:
	case successor != nil:
		q.entries[e.key] = successor
	default:
		delete(q.entries, e.key)
	}
}

func (q *queue) hasWork() bool {
	q.gate.open(&q.grants)
	return len(q.smallRemovals.runs)+len(q.largeRemovals.runs)+len(q.grants.runs) > 0
}

// take returns up to limit entries, either removals or grants, so that a grant which fails
// never shares a call with a removal. skip may finish an entry that needs no call.
func (q *queue) take(limit int, smallOnly bool, skip func(*entry) bool) []*entry {
	if !q.hasWork() {
		return nil
	}
	var (
		entries []*entry
		size    int
	)
	fill := func(l *lane) {
		l.drain(func(e *entry) {
			if e.phase == queued && !skip(e) {
				e.phase = taken
				entries = append(entries, e)
				size += e.key.Size()
			}
		}, func() bool { return len(entries) == limit || size > maxCallBytes })
	}
	if smallOnly {
		fill(&q.smallRemovals)
		return entries
	}
	q.turn++
	if q.turn%grantsTurn == 0 {
		fill(&q.grants)
	}
	if len(entries) > 0 {
		return entries
	}
	if q.turn%2 == 0 {
		fill(&q.largeRemovals)
	}
	fill(&q.smallRemovals)
	fill(&q.largeRemovals)
	if len(entries) == 0 {
		fill(&q.grants)
	}
	return entries
}
