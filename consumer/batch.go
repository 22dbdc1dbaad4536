package consumer

import (
	"context"
	"fmt"
	"slices"

	"github.com/tuplesync/tuplesync/internal/fact"
	"github.com/tuplesync/tuplesync/internal/history"
	"github.com/tuplesync/tuplesync/internal/intake"
	"github.com/tuplesync/tuplesync/internal/ledger"
	"github.com/tuplesync/tuplesync/internal/project"
	"github.com/tuplesync/tuplesync/internal/retry"
	"github.com/tuplesync/tuplesync/internal/tuple"
)

// apply takes one batch through every step. An event is answered only at the end, so
// a crash anywhere leaves it to be delivered again, and every step can be repeated.
func (c *consumer) apply(ctx context.Context, l *lane, batch []*delivery) error {
	ctx, endSpans := startSpans(ctx, batch)
	defer endSpans()

	var facts []fact.Fact
	if err := c.Retry.Do(ctx, "merge events into the ledger", func(ctx context.Context) (err error) {
		if err = c.learnClocks(ctx, l, batch); err == nil {
			facts, err = c.merge(ctx, l, batch)
		}
		return err
	}); err != nil {
		return err
	}
	retry.Pulse(ctx)

	// An event with nothing to write does not wait for OpenFGA.
	c.answer(ctx, slices.DeleteFunc(slices.Clone(batch), func(d *delivery) bool { return d.Rejection == nil || len(d.Facts) > 0 }))

	keys, err := c.Affected(ctx, facts, c.Ledger.Read)
	if err != nil {
		return err
	}
	refused, err := c.Settle(ctx, keys)
	if err != nil {
		return err
	}
	if slices.ContainsFunc(batch, func(d *delivery) bool { return d.redelivered }) {
		if err := c.BustUnconfirmed(ctx); err != nil {
			return err
		}
	}
	if l.isExpress && c.contested(keys) {
		c.queue.demote()
		return nil
	}
	c.blame(batch, refused)
	c.answer(ctx, slices.DeleteFunc(slices.Clone(batch), func(d *delivery) bool { return d.answered.Load() }))
	// The monitor stores the bookmark too, so a failure here costs nothing.
	_ = c.history.Advance(ctx, c.advance(history.Position{}))
	return nil
}

// merge decides each event and stores the facts. It returns those that can touch tuples.
func (c *consumer) merge(ctx context.Context, l *lane, batch []*delivery) ([]fact.Fact, error) {
	items := make([]*intake.Item, len(batch))
	newest := batch[0]
	for i, d := range batch {
		if items[i] = d.Item; d.Sequence > newest.Sequence {
			newest = d
		}
	}
	bookkeeping, err := c.history.Decide(ctx, items)
	if err != nil {
		return nil, err
	}
	facts := make([]fact.Fact, 0, len(items))
	for _, item := range items {
		facts = append(facts, item.Facts...)
		if record, needed := item.RejectionRecord(); needed {
			bookkeeping = append(bookkeeping, record)
		}
	}
	if _, err := c.Ledger.Merge(ctx, slices.Concat(bookkeeping, facts)); err != nil {
		return nil, err
	}
	if merged := (history.Position{Merged: newest.Sequence, MergedAt: newest.Arrived}); l.isExpress {
		c.pass(merged)
	} else {
		c.advance(merged)
	}
	return facts, nil
}

// contested reports whether a write that is still out could undo one of some settled tuples.
// A receipt must wait for that write, and for what its writer does next.
func (c *consumer) contested(keys []tuple.Key) bool {
	settled := make(map[tuple.Key]ledger.Attempt, len(keys))
	c.Ledger.Read(func(v project.View) {
		for _, key := range keys {
			settled[key] = ledger.AttemptOf(tuple.Change{Key: key, State: v.Judge(key).State})
		}
	})
	return slices.ContainsFunc(c.Ledger.Writes(), func(w ledger.Write) bool {
		return slices.ContainsFunc(w.Attempts(), func(attempt ledger.Attempt) bool {
			wanted, ours := settled[attempt.Key]
			return ours && attempt != wanted
		})
	})
}

// blame rejects the events that call for a tuple which the server refuses, though the model allows it.
func (c *consumer) blame(batch []*delivery, refused map[tuple.Key]error) {
	if len(refused) == 0 {
		return
	}
	c.Ledger.Read(func(v project.View) {
		for _, d := range batch {
			for _, f := range d.Facts {
				for key := range v.Touched(f) {
					cause := v.Judge(key).Cause
					if err := refused[key]; err != nil && d.Rejection == nil && cause.ID == f.ID && cause.Source == f.Source {
						d.blamed = true
						d.Rejection = fmt.Errorf("the tuple %q is refused (%w), and the event's other tuples are written: mend the cause and redrive it, or send an event that ends it", key, err)
					}
				}
			}
		}
	})
}
