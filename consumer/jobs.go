package consumer

import (
	"iter"
	"slices"

	"github.com/tuplesync/tuplesync/internal/apply/writer"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// fewHolders is how many tuples of past owners a transfer may delete again, for safety.
const fewHolders = 50

// scope is the facts of a batch that touch the same tuples. Its owner is the first event with one.
type scope struct {
	owner, last *delivery
	facts       []fact.Fact
	// redelivered is set where a crash may have left undone what one of them changed.
	redelivered bool
	// shared is set where other events wait for these tuples alone, and not for all of the owner's.
	shared *work
}

// findTuples makes the jobs of a batch, and has each event wait for those that have its tuples.
func (c *consumer) findTuples(v projection.View, a *admission) {
	scopes := a.groupFacts()
	floor := c.position.get().Floor
	if !a.scouting && len(a.batch) >= maxBatchEvents/2 {
		churning := len(scopes) < len(a.batch)*3/4
		c.inbox.setStretched(churning)
	}
	for len(scopes) > 0 {
		owner := scopes[0].owner
		var keys []tuple.Key
		for len(scopes) > 0 && scopes[0].owner == owner {
			s := scopes[0]
			scopes = scopes[1:]
			if removal := c.removedAhead(v, s, a); removal != nil {
				s.finishWith(removal)
				continue
			}
			changed := c.changedBy(v, s, a.prior, owner.missed > floor)
			if s.shared != nil {
				a.jobs = append(a.jobs, newJob(s.last, s.shared, slices.Collect(changed)))
				continue
			}
			before := len(keys)
			keys = slices.AppendSeq(keys, changed)
			a.planSweep(s, keys[before:])
		}
		if len(keys) > 0 {
			a.jobs = append(a.jobs, jobOf(owner, keys))
		}
	}
}

// groupFacts returns the scopes in the order of their owners.
func (a *admission) groupFacts() []*scope {
	scopes := make(map[fact.Key]*scope, len(a.batch))
	ordered := make([]*scope, 0, len(a.batch))
	// A list's last part may wait for every earlier event, so none of those may wait for it.
	for _, d := range inStreamOrder(a.batch) {
		if a.admittedBefore(d) {
			continue
		}
		for _, f := range d.Facts {
			key := projection.Scope(f)
			s := scopes[key]
			switch {
			case s == nil:
				s = &scope{owner: d}
				scopes[key] = s
				ordered = append(ordered, s)
			case s.owner != d:
				d.work.await(s.share())
			}
			s.facts = append(s.facts, f)
			s.last = d
			s.redelivered = s.redelivered || d.Redelivered
			d.repeat = d.repeat || (projection.Sweeps(f) && !a.prior.IsNews(f))
		}
	}
	return ordered
}

// inStreamOrder sorts a copy of a batch, if a redelivery has left it out of order.
func inStreamOrder(batch []*delivery) []*delivery {
	if slices.IsSortedFunc(batch, bySequence) {
		return batch
	}
	return slices.SortedFunc(slices.Values(batch), bySequence)
}

// share returns what a second event must wait for. Where the owner removes, that is all of
// its work, since its reads of the store may find more to delete.
func (s *scope) share() *work {
	first := s.facts[0]
	if first.Level == fact.Removed && first.Kind != fact.Named && first.Kind != fact.Created {
		return s.owner.work
	}
	if s.shared == nil {
		s.shared = newWork(func() {})
		s.owner.work.await(s.shared)
	}
	return s.shared
}

// removedAhead returns the work of a later event that has already removed a scope's grant or
// role, or nil.
func (c *consumer) removedAhead(v projection.View, s *scope, a *admission) *work {
	first := s.facts[0]
	if a.scouting || s.redelivered || (first.Kind != fact.Grant && first.Kind != fact.Role) {
		return nil
	}
	before, found := a.prior.Held(first.Key)
	if !found || before.Level != fact.Removed {
		return nil
	}
	if held, _ := v.Facts.Get(first.Key); held.Stamp != before.Stamp {
		return nil
	}
	return c.scout.workOf(before.Stamp)
}

// finishWith leaves a scope's tuples to other work.
func (s *scope) finishWith(other *work) {
	if s.shared == nil {
		s.owner.work.await(other)
		return
	}
	s.shared.await(other)
	s.shared.finish(nil)
}

// changedBy yields a scope's tuples. contested says that another replica may hold earlier events.
func (c *consumer) changedBy(
	v projection.View, s *scope, prior projection.Prior, contested bool,
) iter.Seq[tuple.Key] {
	switch first := s.facts[0]; {
	case s.redelivered:
		return v.Changed(s.facts, projection.Prior{})
	case first.Kind == fact.Created && c.revived.again(v, first):
		return v.Own(first)
	case first.Kind == fact.Holder && contested && atMost(fewHolders, v.Touched(first)):
		// The replica that displaced an earlier owner may have died before its write.
		return v.Touched(first)
	}
	return v.Changed(s.facts, prior)
}

func atMost(limit int, keys iter.Seq[tuple.Key]) bool {
	for range keys {
		limit--
		if limit < 0 {
			return false
		}
	}
	return true
}

// job is a writer's job, with the work that it is a part of.
type job struct {
	*writer.Job
	work *work
}

// jobOf makes an event wait for some tuples.
func jobOf(d *delivery, keys []tuple.Key) job {
	d.work.add()
	return newJob(d, d.work, keys)
}

// newJob finishes one open part of some work.
func newJob(d *delivery, w *work, keys []tuple.Key) job {
	made := &writer.Job{Keys: keys, Sequence: d.Sequence, Done: w.finish, OnStuck: w.markStuck}
	if d.span != nil {
		made.Trace = d.span.SpanContext()
	}
	return job{Job: made, work: w}
}
