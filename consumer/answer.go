package consumer

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/apply/warn"
	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
)

// deadLetterWait is how long an event waits when its dead letter cannot be stored.
const deadLetterWait = 5 * time.Second

// answer finishes the events whose tuples are written and announced.
func (c *consumer) answer(ctx context.Context) error {
	for {
		batch := c.finished.take(ctx)
		if batch == nil {
			return nil
		}
		batch = slices.DeleteFunc(batch, func(d *delivery) bool { return c.askFirst(ctx, d) })
		// What an earlier delivery swept cannot be found in the store a second time.
		if slices.ContainsFunc(batch, func(d *delivery) bool { return d.repeat }) {
			if err := c.bustUnconfirmed(ctx); err != nil {
				return err
			}
		}
		c.conclude(ctx, batch)
		retry.Pulse(ctx)
		if c.held.count() == 0 {
			signal(c.caughtUp)
		}
	}
}

// askFirst starts a read of the store if an event's warnings need one, and reports whether it did.
func (c *consumer) askFirst(ctx context.Context, d *delivery) bool {
	if d.check == nil || d.asked {
		return false
	}
	d.asked = true
	d.check.Add(c.memosOn(d))
	d.check.Add(warn.Finding{Stored: c.finds.of(d.Stamp())})
	if d.surveyed != nil {
		d.check.Add(d.surveyed.Finding)
	}
	if d.early != nil && d.early.begun != nil {
		d.check.Add(*d.early.finding.Load())
	}
	if !d.check.HasQuestionsFor(c.store) && !d.check.Finishes {
		return false
	}
	d.check.Hurried = d.check.HasMisses() && !c.thorough.Allow()
	c.aside(ctx, c.questions, func() error { return c.ask(ctx, d) })
	return true
}

// ask reads the store for an event's warnings, and then brings the event back to be answered.
func (c *consumer) ask(ctx context.Context, d *delivery) error {
	policy := c.retryWith(d.work.markStuck)
	err := policy.Do(ctx, "read OpenFGA", func(ctx context.Context) error {
		if err := d.check.Ask(ctx, c.store, c.ledger.Read); err != nil {
			return err
		}
		if err := c.confirmForeign(ctx, d); err != nil {
			return err
		}
		return warn.NoteCopies(ctx, c.ledger, d.check.Copies())
	})
	if err == nil && d.check.Finishes {
		askParts := func(ctx context.Context) error { return c.askParts(ctx, d) }
		err = policy.Do(ctx, "read the parts of a list", askParts)
	}
	if err != nil {
		return err
	}
	c.finished.put(d)
	return nil
}

func (c *consumer) confirmForeign(ctx context.Context, d *delivery) error {
	if !d.check.SeesForeign() {
		return nil
	}
	if err := c.ledger.Sync(ctx); err != nil {
		return err
	}
	c.ledger.Read(func(v projection.View) { d.check.ConfirmForeign(withEarlier(v, d.unmerged)) })
	return nil
}

func (c *consumer) conclude(ctx context.Context, batch []*delivery) {
	outcomes := make([]events.Outcome, len(batch))
	c.ledger.Read(func(v projection.View) {
		for i, d := range batch {
			blame(v, d)
			outcomes[i] = d.Outcome(v)
		}
	})
	var rejected []*delivery
	for i, d := range batch {
		if outcomes[i] == events.Rejected {
			rejected = append(rejected, d)
		} else {
			c.reply(d, outcomes[i])
		}
	}
	c.deadLetter(ctx, rejected)
}

// blame rejects an event whose tuple the server refuses, though the model allows it.
func blame(v projection.View, d *delivery) {
	for key, refusal := range d.work.refused {
		if d.Rejection == nil && callsFor(v, d, key) {
			d.blamed = true
			d.Rejection = fmt.Errorf(
				"the tuple %q is refused (%w), and the event's other tuples are written: "+
					"mend the cause and redrive it, or send an event that ends it", key, refusal)
		}
	}
}

// callsFor reports whether an event decides a tuple, or is one of several that back it.
func callsFor(v projection.View, d *delivery, key tuple.Key) bool {
	isOwn := func(s fact.Stamp) bool { return s.ID == d.Event.ID && s.Source == d.Event.Source }
	backs := func(e projection.Evidence) bool {
		return e.Standing == projection.Backs && isOwn(e.Fact.Stamp)
	}
	return isOwn(v.Judge(key).Cause) || slices.ContainsFunc(v.Explain(key), backs)
}

// deadLetter makes one attempt. An event that cannot be stored is handed back, so
// that a full dead-letter stream loses nothing and holds up nobody.
func (c *consumer) deadLetter(ctx context.Context, rejected []*delivery) {
	letters := make([]broker.DeadLetter, len(rejected))
	for i, d := range rejected {
		letters[i] = broker.DeadLetter{
			Original:    d.Message,
			Reason:      d.Rejection.Error(),
			Merged:      d.blamed,
			TakesAccess: d.TakesAccess(),
		}
	}
	failures := c.broker.StoreDeadLetters(ctx, letters)
	for i, d := range rejected {
		if failures[i] == nil {
			c.reply(d, events.Rejected)
			continue
		}
		c.metrics.Retries.WithLabelValues("nats").Inc()
		c.log.Error().Str("step", "store dead letters").
			Str("event_id", d.Event.ID).Err(failures[i]).
			Msg("a rejected event stays in the stream until its dead letter can be stored")
		c.letGo(d)
		_ = d.msg.Load().NakWithDelay(deadLetterWait) // Without it, the ack wait does the same.
	}
}

// reply sends the receipt and the ack. If either is lost with the connection, the event is
// delivered and answered again.
func (c *consumer) reply(d *delivery, outcome events.Outcome) {
	receipt := d.Receipt(outcome)
	if d.check != nil && outcome != events.Rejected {
		receipt.Warnings = d.check.Warnings()
	}
	c.report(d, receipt)
	c.letGo(d)
	if inbox := d.Header.Get(events.HeaderReplyTo); broker.IsInbox(inbox) {
		body, err := encodeReceipt(receipt, int(c.broker.Conn.MaxPayload()))
		if err == nil && c.broker.Conn.Publish(inbox, body) != nil {
			return
		}
	}
	_ = d.msg.Load().Ack()
}

func (c *consumer) letGo(d *delivery) {
	endSpan(d)
	c.held.remove(d)
}
