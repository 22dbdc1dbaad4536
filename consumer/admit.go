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

// admission is one batch on its way into the ledger and the queue.
type admission struct {
	batch []*delivery
	span  writer.Span
	// scouting is set where the batch is ahead of its turn.
	scouting bool
	prior    projection.Prior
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
	c.ledger.Read(func(v projection.View) { a.prior = v.Before(facts) })
	if err := c.retry.Do(ctx, step, func(ctx context.Context) error { return c.merge(ctx, a, clocks, facts) }); err != nil {
		return err
	}
	retry.Pulse(ctx)

	c.ledger.Read(func(v projection.View) {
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

// beginChecks goes through the batch in order, so that each event is held against those before it.
func (a *admission) beginChecks(v projection.View, facts []fact.Fact) {
	stepwise := slices.ContainsFunc(facts, warn.MayWarn)
	for _, d := range a.batch {
		switch {
		case d.Rejection != nil:
		case d.early != nil && !a.scouting:
			d.check = d.early.resume(d)
			continue
		default:
			d.check = warn.Begin(v, warn.EventOf(d.Item), a.prior)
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
