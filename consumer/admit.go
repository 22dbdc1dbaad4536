package consumer

import (
	"cmp"
	"context"
	"slices"

	"github.com/tuplesync/tuplesync/internal/fact"
	"github.com/tuplesync/tuplesync/internal/intake"
	"github.com/tuplesync/tuplesync/internal/project"
	"github.com/tuplesync/tuplesync/internal/retry"
	"github.com/tuplesync/tuplesync/internal/tuple"
	"github.com/tuplesync/tuplesync/internal/warn"
	"github.com/tuplesync/tuplesync/internal/writer"
)

// admission is one batch on its way into the ledger and the queue.
type admission struct {
	batch []*delivery
	span  writer.Span
	// scouting is set where the batch is ahead of its turn.
	scouting bool
	prior    project.Prior
	jobs     []*writer.Job
	surveys  []survey
}

func bySequence(a, b *delivery) int { return cmp.Compare(a.Sequence, b.Sequence) }

func spanOf(batch []*delivery) writer.Span {
	return writer.Span{First: slices.MinFunc(batch, bySequence).Sequence, Last: slices.MaxFunc(batch, bySequence).Sequence}
}

// admit merges a batch and queues its tuples. The scout passes claim, which picks those of
// the decided events that it is to go on with.
func (c *consumer) admit(ctx context.Context, batch []*delivery, claim func([]*delivery) []*delivery) error {
	const step = "merge events into the ledger"
	a := &admission{batch: batch, span: spanOf(batch), scouting: claim != nil}
	var clocks []fact.Fact
	if err := c.retry.Do(ctx, step, func(ctx context.Context) (err error) {
		clocks, err = c.decide(ctx, a)
		return err
	}); err != nil {
		return err
	}
	if a.scouting {
		a.batch = claim(batch)
	}
	facts := a.facts()
	c.ledger.Read(func(v project.View) { a.prior = v.Before(facts) })
	if err := c.retry.Do(ctx, step, func(ctx context.Context) error { return c.merge(ctx, a, clocks, facts) }); err != nil {
		return err
	}
	retry.Pulse(ctx)

	c.ledger.Read(func(v project.View) {
		c.findTuples(v, a)
		a.beginChecks(v, facts)
	})
	if err := c.handOnChecks(ctx, a); err != nil {
		return err
	}
	c.startSurveys(ctx, a)
	c.writer.Submit(a.span, a.jobs...)
	return nil
}

// decide returns the first times that must be merged with the facts.
func (c *consumer) decide(ctx context.Context, a *admission) ([]fact.Fact, error) {
	if err := c.lookBack(ctx, a.batch); err != nil {
		return nil, err
	}
	items := make([]*intake.Item, len(a.batch))
	for i, d := range a.batch {
		items[i] = d.Item
		// A model that has narrowed since the scout's merge must not reject the event.
		d.Redelivered = d.Redelivered || d.early != nil
	}
	if !a.scouting {
		return c.history.Decide(ctx, items)
	}
	return c.history.Decide(ctx, items, c.scout.firstTimes(items)...)
}

func (a *admission) facts() []fact.Fact {
	facts := make([]fact.Fact, 0, len(a.batch))
	for _, d := range a.batch {
		if d.early == nil || a.scouting {
			facts = append(facts, d.Facts...)
		}
	}
	return facts
}

func (c *consumer) merge(ctx context.Context, a *admission, clocks, facts []fact.Fact) error {
	var records, doubts []fact.Fact
	for _, d := range a.batch {
		if record, needed := d.RejectionRecord(); needed {
			records = append(records, record)
			doubts = append(doubts, d.UncertainDoubts()...)
		}
	}
	if err := c.history.KeepDoubts(ctx, doubts); err != nil {
		return err
	}
	_, err := c.ledger.Merge(ctx, slices.Concat(clocks, records, facts))
	return err
}

// scope is the facts of a batch that touch the same tuples. The first event that has one queues those.
type scope struct {
	owner *delivery
	facts []fact.Fact
	// redelivered is set where a crash may have left undone what one of them changed.
	redelivered bool
}

// findTuples makes a job for each event, and has it wait for the events that it shares tuples with.
func (c *consumer) findTuples(v project.View, a *admission) {
	scopes := make(map[fact.Key]*scope, len(a.batch))
	ordered := make([]*scope, 0, len(a.batch))
	for _, d := range a.batch {
		if d.early != nil && !a.scouting {
			continue
		}
		var awaited *delivery
		for _, f := range d.Facts {
			s := scopes[project.Scope(f)]
			switch {
			case s == nil:
				s = &scope{owner: d}
				scopes[project.Scope(f)], ordered = s, append(ordered, s)
			case s.owner != d && s.owner != awaited:
				awaited = s.owner
				d.work.await(s.owner.work)
			}
			s.facts, s.redelivered = append(s.facts, f), s.redelivered || d.Redelivered
			d.repeat = d.repeat || (project.Sweeps(f) && !a.prior.IsNews(f))
		}
	}
	for len(ordered) > 0 {
		owner := ordered[0].owner
		var keys []tuple.Key
		for len(ordered) > 0 && ordered[0].owner == owner {
			keys = c.appendChanged(keys, v, ordered[0], a.prior)
			a.planSweep(ordered[0])
			ordered = ordered[1:]
		}
		a.jobs = append(a.jobs, jobOf(owner, keys))
	}
}

func (c *consumer) appendChanged(keys []tuple.Key, v project.View, s *scope, prior project.Prior) []tuple.Key {
	if s.redelivered {
		prior = project.Prior{}
	}
	if f := s.facts[0]; f.Kind == fact.Created && c.revived.again(v, f) && !s.redelivered {
		return slices.AppendSeq(keys, v.Own(f))
	}
	return slices.AppendSeq(keys, v.Changed(s.facts, prior))
}

// jobOf makes an event wait for some tuples.
func jobOf(d *delivery, keys []tuple.Key) *writer.Job {
	d.work.add()
	job := &writer.Job{Keys: keys, Sequence: d.Sequence, Done: d.work.finish, OnStuck: d.work.markStuck}
	if d.span != nil {
		job.Trace = d.span.SpanContext()
	}
	return job
}

// beginChecks goes through the batch in order, so that each event is held against those before it.
func (a *admission) beginChecks(v project.View, facts []fact.Fact) {
	stepwise := slices.ContainsFunc(facts, warn.MayWarn)
	for _, d := range a.batch {
		switch {
		case d.Rejection != nil:
		case d.early != nil && !a.scouting:
			d.check = d.early.resume(d)
			continue
		default:
			d.check = warn.Begin(v, d.WarnEvent(), a.prior, !a.scouting)
			a.planLook(v, d)
		}
		for i := 0; stepwise && i < len(d.Facts); i++ {
			a.prior.Advance(d.Facts[i])
		}
	}
}

// handOnChecks passes what each event displaced from the scout that merged it to the intake that answers it.
func (c *consumer) handOnChecks(ctx context.Context, a *admission) error {
	for _, d := range a.batch {
		switch {
		case d.check == nil:
		case a.scouting:
			d.early.keep(d)
			if err := c.leaveMemo(ctx, a, d, d.check.Finding); err != nil {
				return err
			}
		default:
			d.check.Add(c.memosOn(d))
		}
	}
	return nil
}
