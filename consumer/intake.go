package consumer

import (
	"context"
	"slices"

	"github.com/tuplesync/tuplesync/internal/fact"
	"github.com/tuplesync/tuplesync/internal/history"
	"github.com/tuplesync/tuplesync/internal/project"
)

// intake admits every event in the order of its delivery, under working, until taking ends.
// An event is answered only at the end of its work, so a crash anywhere leaves it to be
// delivered again, and every step can be repeated.
func (c *consumer) intake(taking, working context.Context) error {
	for {
		batch, release := c.inbox.take(taking)
		if batch == nil {
			return nil
		}
		if err := c.takeIn(working, batch, release); err != nil {
			return err
		}
	}
}

func (c *consumer) takeIn(ctx context.Context, batch []*delivery, release func()) error {
	c.scout.overtake(batch)
	if err := awaitEarly(ctx, batch); err != nil {
		return err
	}
	startSpans(ctx, batch)
	if err := c.admit(ctx, batch, nil); err != nil {
		return err
	}
	release()

	newest := slices.MaxFunc(batch, bySequence)
	c.position.advance(history.Position{Merged: newest.Sequence, MergedAt: newest.Arrived})
	c.scout.forgetUpTo(newest.Sequence)
	if err := c.review(ctx, batch); err != nil {
		return err
	}
	for _, d := range batch {
		d.work.finish(nil)
	}
	return nil
}

// awaitEarly lets the scout finish the merges that it has begun, and takes over their work.
func awaitEarly(ctx context.Context, batch []*delivery) error {
	for _, d := range batch {
		if d.early == nil {
			continue
		}
		select {
		case <-d.early.admitted:
		case <-ctx.Done():
			return ctx.Err()
		}
		d.work.await(d.early.work)
		d.repeat = d.repeat || d.early.repeat
	}
	return nil
}

// review holds each removal against the ledger as its turn in the stream finds it.
func (c *consumer) review(ctx context.Context, batch []*delivery) error {
	if !slices.ContainsFunc(batch, func(d *delivery) bool { return d.check != nil }) {
		return nil
	}
	var unmerged []earlierFact
	if err := c.retry.Do(ctx, "read the events that other replicas hold", func(ctx context.Context) (err error) {
		unmerged, err = c.unmergedFacts(ctx, batch)
		return err
	}); err != nil {
		return err
	}
	places := make(map[fact.Stamp]uint64, len(batch))
	for _, d := range slices.Backward(batch) {
		places[d.Stamp()] = d.Sequence
	}
	facts := make([]fact.Fact, len(unmerged))
	for i, f := range unmerged {
		facts[i], places[f.Stamp] = f.Fact, f.sequence
	}
	c.ledger.Read(func(v project.View) {
		if len(facts) > 0 {
			v = v.With(facts)
		}
		for _, d := range batch {
			if d.check == nil {
				continue
			}
			d.check.Review(v, func(s fact.Stamp) bool { return places[s] > d.Sequence || c.scout.isAhead(s) })
		}
	})
	return nil
}
