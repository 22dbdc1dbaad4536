package consumer

import (
	"context"
	"time"
)

// stallAfter is how long a replica may get nowhere before it lets its events go.
const stallAfter = 3 * time.Second

// stalled reports whether this replica seems cut off. One whose store only fails some tuples,
// or some reads, is not.
func (c *consumer) stalled() bool {
	// While new events arrive they are still merged, so a replica without a store is not idle.
	if c.writer.Unanswered() > stallAfter {
		return true
	}
	storeResponds := time.Since(c.writer.Responded()) <= 2*stallAfter
	return c.held.idleFor(stallAfter) && !storeResponds && !c.held.allStuck()
}

// keepAlive extends the ack wait of held events while the work moves. A replica that is
// stalled stops, and so lets its events go to one that is not. So does an event whose tuple
// fails, in case that is this replica's fault.
func (c *consumer) keepAlive(ctx context.Context) error {
	interval := c.AckWait / 4
	ticks := time.NewTicker(interval)
	defer ticks.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-ticks.C:
		}
		if c.stalled() {
			continue
		}
		for _, d := range c.held.all() {
			if time.Since(d.received) > interval && !d.work.stuck.Load() {
				_ = d.msg.Load().InProgress() // At worst the event is delivered twice.
			}
		}
	}
}
