package consumer

import (
	"context"
	"slices"

	"github.com/tuplesync/tuplesync/internal/fact"
)

// learnClocks puts in the ledger the first effective times that a batch may need of earlier
// events which are not merged yet. Without them, a copy could be taken for the original.
func (c *consumer) learnClocks(ctx context.Context, l *lane, batch []*delivery) error {
	if err := c.lookBack(ctx, batch); err != nil || !l.isExpress {
		return err
	}
	var clocks []fact.Fact
	for _, d := range c.queue.overtaken() {
		if clock, needed := d.Clock(); needed {
			clocks = append(clocks, clock)
		}
	}
	if len(clocks) == 0 {
		return nil
	}
	own := make(map[fact.Key]bool, len(batch))
	for _, d := range batch {
		own[fact.ClockKey(d.Event.Source, d.Event.ID)] = true
	}
	if clocks = slices.DeleteFunc(clocks, func(clock fact.Fact) bool { return !own[clock.Key] }); len(clocks) == 0 {
		return nil
	}
	_, err := c.Ledger.Merge(ctx, clocks)
	return err
}

// lookBack reads the earlier events that went to other replicas. One that gets every event has nothing to do here.
func (c *consumer) lookBack(ctx context.Context, batch []*delivery) error {
	var missed uint64
	for _, d := range batch {
		missed = max(missed, d.missed)
	}
	clocked := c.clocked.Load()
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
	own := make(map[uint64]bool, len(batch))
	for _, d := range batch {
		own[d.Sequence] = true
	}
	if err := c.history.FoldClocks(ctx, max(clocked, info.AckFloor.Stream)+1, missed, func(sequence uint64) bool { return own[sequence] }); err != nil {
		return err
	}
	c.clocked.CompareAndSwap(clocked, missed)
	return nil
}
