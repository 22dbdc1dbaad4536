package consumer

import (
	"context"
	"slices"
	"sync/atomic"

	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/intake"
)

// others is what this replica knows of the events that went to other replicas, which may
// be slow or dead. One that gets every event has nothing to do here.
type others struct {
	// fetched is the highest sequence that this replica got. Only the fetcher uses it.
	fetched uint64
	// missed is the highest sequence that went to another replica.
	missed atomic.Uint64
	// clocked is how far the ledger has the first times of the missed events.
	clocked atomic.Uint64

	// unmerged has their facts that the ledger lacked when it was last asked, up to the
	// sequence read. Only the intake uses them.
	unmerged []earlierFact
	read     uint64
}

type earlierFact struct {
	fact.Fact
	sequence uint64
	// noted is set once the overtaken have had it. A second time, it would come after later facts.
	noted bool
	// uncleared is set where its own replica is yet to clear the event, and may reject it instead.
	uncleared bool
}

// facts returns the unmerged, without their places.
func (o *others) facts() []fact.Fact {
	facts := make([]fact.Fact, len(o.unmerged))
	for i, f := range o.unmerged {
		facts[i] = f.Fact
	}
	return facts
}

// withEarlier lays unmerged facts over a view. There are seldom any.
func withEarlier(v projection.View, unmerged []fact.Fact) projection.View {
	if len(unmerged) == 0 {
		return v
	}
	return v.With(unmerged)
}

// noteFetched returns the highest sequence that has been missed.
func (o *others) noteFetched(sequence uint64) uint64 {
	if sequence > o.fetched+1 {
		o.missed.Store(sequence - 1)
	}
	o.fetched = max(o.fetched, sequence)
	return o.missed.Load()
}

func missedBefore(batch []*delivery) (missed uint64) {
	for _, d := range batch {
		missed = max(missed, d.missed)
	}
	return missed
}

// lookBack puts in the ledger the first times of the earlier events that others hold.
// Without them, a copy could be taken for the original.
func (c *consumer) lookBack(ctx context.Context, batch []*delivery) error {
	missed, clocked := missedBefore(batch), c.others.clocked.Load()
	if missed <= clocked {
		return nil
	}
	// The gap may also be events that expired, which this batch is about to hide.
	if err := c.checkStream(ctx); err != nil {
		return err
	}
	info, err := c.durableInfo(ctx)
	if err != nil {
		return err
	}
	first := max(clocked, info.AckFloor.Stream) + 1
	if err := c.history.FoldClocks(ctx, first, missed, c.held.hasInOrder); err != nil {
		return err
	}
	c.others.clocked.CompareAndSwap(clocked, missed)
	return nil
}

// readOthers adds the facts of the earlier events that others hold to the unmerged.
// They are not merged here, since their own replicas must see what they displace.
// acknowledged is how far the stream was acknowledged before the batch was merged.
func (c *consumer) readOthers(ctx context.Context, batch []*delivery, acknowledged uint64) error {
	span := &broker.Span{
		Stream: c.broker.EventStream(),
		First:  max(c.others.read, acknowledged) + 1,
		Last:   missedBefore(batch),
	}
	if span.First > span.Last {
		return nil
	}
	var added []earlierFact
	err := c.broker.Scan(ctx, span, func(page []broker.Message) error {
		facts, err := c.factsOfOthers(ctx, page, spanOf(batch).First)
		added = append(added, facts...)
		return err
	})
	if err != nil {
		return err
	}
	// What was finished meanwhile must be in the index.
	if err := c.ledger.Sync(ctx); err != nil {
		return err
	}
	c.others.unmerged = append(c.others.unmerged, added...)
	c.others.read = span.Last
	return nil
}

// factsOfOthers also takes this replica's own events from before the batch. Otherwise an older
// fact that is read only now would be noted after them, and pass for the latest.
func (c *consumer) factsOfOthers(
	ctx context.Context, page []broker.Message, batchStart uint64,
) ([]earlierFact, error) {
	var items []*intake.Item
	for _, m := range page {
		if m.Sequence < batchStart || !c.held.hasInOrder(m.Sequence) {
			items = append(items, intake.Parse(c.broker.Namespace, m))
		}
	}
	if _, _, err := c.decideMost(ctx, items); err != nil {
		return nil, err
	}
	var facts []earlierFact
	for _, item := range items {
		for _, f := range item.Facts {
			facts = append(facts, earlierFact{Fact: f, sequence: item.Sequence})
		}
		for _, f := range item.Withheld() {
			facts = append(facts, earlierFact{Fact: f, sequence: item.Sequence, uncleared: true})
		}
	}
	return facts, nil
}

// dropMerged forgets the facts that the ledger has by now, and those that it never will.
func (o *others) dropMerged(v projection.View, acknowledged uint64) {
	o.unmerged = slices.DeleteFunc(o.unmerged, func(f earlierFact) bool {
		if f.uncleared && f.sequence <= acknowledged {
			return true
		}
		if held, found := v.Facts.Get(f.Key); found {
			return fact.Merge(held, f.Fact) == held
		}
		// It may have been merged, and compacted since.
		return v.DeadWeight(f.Fact) && v.Facts.HasTrace(f.Key)
	})
}
