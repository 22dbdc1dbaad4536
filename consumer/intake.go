package consumer

import (
	"context"
	"slices"

	"github.com/tuplesync/tuplesync/internal/intake/history"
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
	acknowledged := c.position.get().Floor
	a := &admission{batch: batch, span: spanOf(batch)}
	if err := c.decide(ctx, a); err != nil {
		return err
	}
	// Some may have been postponed.
	batch = a.batch
	if len(batch) == 0 {
		release()
		return nil
	}
	if err := c.admit(ctx, a); err != nil {
		return err
	}
	release()

	newest := slices.MaxFunc(batch, bySequence)
	c.position.advance(history.Position{Merged: newest.Sequence, MergedAt: newest.Arrived})
	c.scout.forgetUpTo(newest.Sequence)
	if err := c.review(ctx, batch, acknowledged); err != nil {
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
