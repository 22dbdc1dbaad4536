package consumer

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/tuplesync/tuplesync/internal/apply/warn"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
)

const (
	// maxRehearsals bounds the readings of the stream for one batch, since more events may keep coming.
	maxRehearsals = 3
	// overtakenLife is short, since others' events are not read without a review, and may have replaced what was noted.
	overtakenLife = 5 * time.Second
)

// review holds each removal against the ledger as its turn in the stream finds it.
// finished is how far the stream was acknowledged before the batch was merged.
func (c *consumer) review(ctx context.Context, batch []*delivery, finished uint64) error {
	overtaking := c.scout.hasReplacements()
	if !overtaking && !slices.ContainsFunc(batch, func(d *delivery) bool { return d.check != nil || d.early != nil }) {
		c.noteWithoutReview(batch)
		return nil
	}
	c.reviewed = time.Now()
	if err := c.retry.Do(ctx, "read the events that other replicas hold", func(ctx context.Context) error {
		return c.readOthers(ctx, batch, finished)
	}); err != nil {
		return err
	}
	alone := c.ledger.Alone()
	c.ledger.Read(func(v projection.View) {
		c.correct(v, batch, alone)
		c.others.dropMerged(v)
	})
	if !overtaking && alone {
		c.overtaken.Forget()
	}

	// What another replica has merged may be from a later event. Only a warning is worth finding that out.
	for range maxRehearsals {
		if alone || !c.wouldWarn(batch) {
			break
		}
		if more, err := c.readFollowing(ctx, spanOf(batch).First); err != nil {
			return err
		} else if !more {
			break
		}
	}
	c.inTurn(batch, func(check *warn.Check, v projection.View, later warn.Later) { check.Review(v, later) })
	return nil
}

// noteWithoutReview keeps what another replica's scout has overtaken, for as long as removals keep coming.
func (c *consumer) noteWithoutReview(batch []*delivery) {
	alone := c.ledger.Alone()
	if alone || time.Since(c.reviewed) > overtakenLife {
		c.overtaken.Forget()
		c.reviewed = time.Now()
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
	if inOrder && !slices.ContainsFunc(batch, func(d *delivery) bool { return d.early != nil }) {
		return
	}
	for _, d := range slices.SortedFunc(slices.Values(batch), bySequence) {
		earlier, _ := slices.BinarySearchFunc(others, d.Sequence, func(f earlierFact, sequence uint64) int { return cmp.Compare(f.sequence, sequence) })
		for _, f := range others[:earlier] {
			c.overtaken.Note(v, f.Fact)
		}
		others = others[earlier:]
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
		warns = warns || !rehearsal.Warnings().IsZero()
	})
	return warns
}

// inTurn passes each check with a view that has every earlier event, and a way to tell the later ones.
func (c *consumer) inTurn(batch []*delivery, do func(*warn.Check, projection.View, warn.Later)) {
	places := make(map[fact.Stamp]uint64, len(batch))
	for _, d := range slices.Backward(batch) {
		places[d.Stamp()] = d.Sequence
	}
	facts := make([]fact.Fact, len(c.others.unmerged))
	for i, f := range c.others.unmerged {
		facts[i], places[f.Stamp] = f.Fact, f.sequence
	}
	c.ledger.Read(func(v projection.View) {
		if len(facts) > 0 {
			v = v.With(facts)
		}
		for _, d := range batch {
			if d.check == nil {
				continue
			}
			do(d.check, v, func(s fact.Stamp) bool {
				return places[s] > d.Sequence || c.scout.isAhead(s) || c.following.place(s) > d.Sequence
			})
		}
	})
}
