package consumer

import (
	"context"
	"slices"
	"time"

	"github.com/tuplesync/tuplesync/internal/apply/warn"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
)

const (
	// maxRehearsals bounds the readings of the stream for one batch, since events may keep coming.
	maxRehearsals = 3
	// overtakenLife is short. Without a review, other replicas' events are not read, and one of
	// them may have replaced what was noted.
	overtakenLife = 5 * time.Second
)

func isEarly(d *delivery) bool { return d.early != nil }

func needsReview(d *delivery) bool { return d.check != nil || isEarly(d) }

// review holds each removal against the ledger as its turn in the stream finds it.
// acknowledged is how far the stream was acknowledged before the batch was merged.
func (c *consumer) review(ctx context.Context, batch []*delivery, acknowledged uint64) error {
	overtaking := c.scout.hasReplacements()
	if !overtaking && !slices.ContainsFunc(batch, needsReview) {
		c.noteWithoutReview(batch)
		return nil
	}
	c.overtakenSince = time.Now()
	readOthers := func(ctx context.Context) error { return c.readOthers(ctx, batch, acknowledged) }
	if err := c.retry.Do(ctx, "read the events that other replicas hold", readOthers); err != nil {
		return err
	}
	alone := c.ledger.Alone()
	c.ledger.Read(func(v projection.View) {
		c.correct(v, batch, alone)
		c.others.dropMerged(v, acknowledged)
	})
	if !overtaking && alone {
		c.forgetOvertaken()
	}
	if err := c.reviewParts(ctx, batch); err != nil {
		return err
	}
	if !alone {
		if err := c.placeLaterEvents(ctx, batch); err != nil {
			return err
		}
	}
	c.inTurn(batch, (*warn.Check).Review)
	return nil
}

// forgetOvertaken leaves the facts that are still unmerged to be noted again.
func (c *consumer) forgetOvertaken() {
	c.overtaken.Forget()
	for i := range c.others.unmerged {
		c.others.unmerged[i].noted = false
	}
}

// placeLaterEvents finds out which of the facts that other replicas have merged are from later
// events. That takes a read of the stream, so it is done only where a warning is at stake.
func (c *consumer) placeLaterEvents(ctx context.Context, batch []*delivery) error {
	for range maxRehearsals {
		if !c.wouldWarn(batch) {
			return nil
		}
		more, err := c.readFollowing(ctx, spanOf(batch).First)
		if err != nil || !more {
			return err
		}
	}
	return nil
}

// noteWithoutReview keeps what another replica's scout has overtaken, while removals keep coming.
func (c *consumer) noteWithoutReview(batch []*delivery) {
	alone := c.ledger.Alone()
	if alone || time.Since(c.overtakenSince) > overtakenLife {
		c.forgetOvertaken()
		c.overtakenSince = time.Now()
	}
	if alone {
		return
	}
	c.ledger.Read(func(v projection.View) {
		for _, d := range batch {
			for _, f := range d.Facts {
				c.overtaken.Note(v, f)
			}
		}
	})
}

// correct goes through the batch and the others' events in the order of the stream, and tells
// each check of the earlier facts that were not merged before its own.
func (c *consumer) correct(v projection.View, batch []*delivery, alone bool) {
	others := c.others.unmerged
	inOrder := len(others) == 0 && alone && !c.scout.hasReplacements()
	if inOrder && !slices.ContainsFunc(batch, isEarly) {
		return
	}
	for _, d := range inStreamOrder(batch) {
		for len(others) > 0 && others[0].sequence < d.Sequence {
			if !others[0].noted {
				c.overtaken.Note(v, others[0].Fact)
				others[0].noted = true
			}
			others = others[1:]
		}
		if d.check == nil && d.Rejection == nil && c.overtaken.Demotes(d.Facts) {
			d.check = &warn.Check{Event: warn.EventOf(d.Item), Finding: warn.Finding{Fresh: true}}
		}
		if d.check != nil {
			d.check.Correct(v, &c.overtaken)
		}
		for _, f := range d.Facts {
			c.overtaken.Note(v, f)
		}
	}
}

func (c *consumer) wouldWarn(batch []*delivery) (warns bool) {
	c.inTurn(batch, func(check *warn.Check, v projection.View, later warn.Later) {
		rehearsal := *check
		rehearsal.Review(v, later)
		warns = warns || !rehearsal.Warnings().IsZero() || rehearsal.NeedsEntries()
	})
	return warns
}

// inTurn passes each check a view that has every earlier event, and a way to tell later ones.
func (c *consumer) inTurn(batch []*delivery, do func(*warn.Check, projection.View, warn.Later)) {
	places := make(map[fact.Stamp]uint64, len(batch))
	for _, d := range slices.Backward(batch) {
		places[d.Stamp()] = d.Sequence
	}
	facts := c.others.facts()
	for _, f := range c.others.unmerged {
		places[f.Stamp] = f.sequence
	}
	c.ledger.Read(func(v projection.View) {
		v = withEarlier(v, facts)
		for _, d := range batch {
			if d.check == nil {
				continue
			}
			if d.check.IsSet {
				d.unmerged = facts
			}
			do(d.check, v, func(s fact.Stamp) bool {
				return max(places[s], c.following.place(s)) > d.Sequence || c.scout.isAhead(s)
			})
		}
	})
}
