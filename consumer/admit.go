package consumer

import (
	"cmp"
	"context"
	"slices"

	"github.com/tuplesync/tuplesync/internal/apply/warn"
	"github.com/tuplesync/tuplesync/internal/apply/writer"
	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/intake"
)

const mergeStep = "merge events into the ledger"

// admission is one batch on its way into the ledger and the queue.
type admission struct {
	batch []*delivery
	span  writer.Span
	// scouting is set where the batch is ahead of its turn.
	scouting bool
	// clocks has the first times that must be merged with the batch's facts.
	clocks []fact.Fact
	// prior is the ledger as it was before the merge.
	prior   projection.Prior
	jobs    []job
	surveys []survey
}

func bySequence(a, b *delivery) int { return cmp.Compare(a.Sequence, b.Sequence) }

func spanOf(batch []*delivery) writer.Span {
	return writer.Span{
		First: slices.MinFunc(batch, bySequence).Sequence,
		Last:  slices.MaxFunc(batch, bySequence).Sequence,
	}
}

// decide accepts or rejects each event of a batch, and works out its facts.
func (c *consumer) decide(ctx context.Context, a *admission) error {
	for _, d := range a.batch {
		// A model that has narrowed since the scout's merge must not reject the event.
		d.Redelivered = d.Redelivered || d.early != nil
	}
	if !a.scouting {
		c.held.postponed.mark(a.batch)
	}
	// The scout also reads events that another replica has answered, or will.
	isOurs := func(item *intake.Item) bool {
		return !a.scouting || c.held.hasInOrder(item.Sequence)
	}
	return c.retry.Do(ctx, mergeStep, func(ctx context.Context) error {
		if err := c.lookBack(ctx, a.batch); err != nil {
			return err
		}
		if err := c.decideOnce(ctx, a); err != nil {
			return err
		}
		again, err := c.history.Clear(ctx, a.items(), isOurs)
		if err != nil || !again {
			return err
		}
		return c.decideOnce(ctx, a)
	})
}

func (c *consumer) decideOnce(ctx context.Context, a *admission) (err error) {
	items := a.items()
	var unmerged []fact.FirstTime
	if a.scouting {
		unmerged = c.scout.firstTimes(items)
	}
	a.clocks, err = c.decideOrPostpone(ctx, a, items, unmerged)
	return err
}

func (a *admission) items() []*intake.Item {
	items := make([]*intake.Item, len(a.batch))
	for i, d := range a.batch {
		items[i] = d.Item
	}
	return items
}

// admit merges a decided batch and queues its tuples.
func (c *consumer) admit(ctx context.Context, a *admission) error {
	facts := a.facts()
	if err := c.leaveFirstMemos(ctx, a, facts); err != nil {
		return err
	}
	if err := c.noteParts(ctx, partsOf(a.batch)); err != nil {
		return err
	}
	c.ledger.Read(func(v projection.View) { a.prior = v.Before(facts) })
	merge := func(ctx context.Context) error { return c.merge(ctx, a, facts) }
	if err := c.retry.Do(ctx, mergeStep, merge); err != nil {
		return err
	}
	retry.Pulse(ctx)

	c.ledger.Read(func(v projection.View) {
		c.findTuples(v, a)
		a.noteLeavers(v)
		a.beginChecks(v, facts)
	})
	c.handOnChecks(a)
	c.startSurveys(ctx, a)
	jobs := make([]*writer.Job, len(a.jobs))
	for i, j := range a.jobs {
		jobs[i] = j.Job
	}
	c.writer.Submit(a.span, jobs...)
	return nil
}

// admittedBefore reports whether the scout has already merged an event and queued its tuples.
func (a *admission) admittedBefore(d *delivery) bool { return d.early != nil && !a.scouting }

func (a *admission) facts() []fact.Fact {
	facts := make([]fact.Fact, 0, len(a.batch))
	for _, d := range a.batch {
		if !a.admittedBefore(d) {
			facts = append(facts, d.Facts...)
		}
	}
	return facts
}

func (c *consumer) merge(ctx context.Context, a *admission, facts []fact.Fact) error {
	var records, doubts []fact.Fact
	for _, d := range a.batch {
		if record, needed := d.RejectionRecord(); needed {
			records = append(records, record)
			doubts = append(doubts, d.UncertainDoubts()...)
			// The first release takes such an event for malformed, and records no drop of it.
			if d.NeedsClearance() {
				doubts = append(doubts, record)
			}
		}
	}
	if err := c.history.KeepDoubts(ctx, doubts); err != nil {
		return err
	}
	_, err := c.ledger.Merge(ctx, slices.Concat(a.clocks, records, facts))
	return err
}

// beginChecks goes through the batch in order, so that each event is held against those before it.
func (a *admission) beginChecks(v projection.View, facts []fact.Fact) {
	anyMayWarn := slices.ContainsFunc(facts, warn.MayWarn)
	for _, d := range a.batch {
		switch {
		case d.Rejection != nil:
		case a.admittedBefore(d):
			d.check = d.early.resume(d)
			continue
		default:
			d.check = warn.Begin(v, warn.EventOf(d.Item), a.prior)
			a.planLook(v, d)
		}
		if !anyMayWarn {
			continue
		}
		for _, f := range d.Facts {
			a.prior.Advance(f)
		}
	}
}

// handOnChecks passes on what only an event's first merge can see. The scout keeps that for its own
// intake, and an intake adds what any scout has left in a memo.
func (c *consumer) handOnChecks(a *admission) {
	for _, d := range a.batch {
		switch {
		case d.check == nil:
		case a.scouting:
			d.early.keep(d)
		default:
			d.check.Add(c.memosOn(d))
		}
	}
}
