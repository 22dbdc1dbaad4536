package consumer

import (
	"context"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// A replica holds no more than this, whatever the backlog. Beyond it, only the scout looks.
	maxHeldEvents = 30_000
	maxHeldBytes  = 32 << 20

	maxBatchEvents = 2048
	maxBatchBytes  = 2 << 20
	// maxStretch is how much larger a batch is under churn, where most of its facts fold into a few.
	maxStretch = 7

	// stallAfter is how long a replica may get nowhere before it lets its events go.
	stallAfter = 3 * time.Second
)

// held is the events that this replica has fetched and not answered.
type held struct {
	// freed is signalled when there is more room.
	freed chan struct{}
	// progress is when some piece of work was last done, in Unix nanoseconds.
	progress atomic.Int64

	mu         sync.Mutex
	bySequence map[uint64]*delivery
	bytes      int
}

func newHeld() *held {
	return &held{freed: make(chan struct{}, 1), bySequence: map[uint64]*delivery{}}
}

// add reports false for an event that is held already. Its new delivery is then the one to answer.
func (h *held) add(d *delivery) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	if first := h.bySequence[d.Sequence]; first != nil {
		first.msg.Store(d.msg.Load())
		return false
	}
	if len(h.bySequence) == 0 {
		h.pulse()
	}
	h.bySequence[d.Sequence] = d
	h.bytes += d.Size()
	return true
}

func (h *held) remove(d *delivery) {
	h.mu.Lock()
	defer h.mu.Unlock()
	delete(h.bySequence, d.Sequence)
	h.bytes -= d.Size()
	signal(h.freed)
}

// hasInOrder is false for an event that was handed back by another replica, and may be queued behind later ones.
func (h *held) hasInOrder(sequence uint64) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	d := h.bySequence[sequence]
	return d != nil && d.inOrder
}

func (h *held) count() int {
	h.mu.Lock()
	defer h.mu.Unlock()
	return len(h.bySequence)
}

func (h *held) all() []*delivery {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Collect(maps.Values(h.bySequence))
}

// room is how many more events are welcome. It is 0 until a request is worth making.
func (h *held) room() int {
	h.mu.Lock()
	defer h.mu.Unlock()
	room := maxHeldEvents - len(h.bySequence)
	if h.bytes >= maxHeldBytes || room < maxBatchEvents {
		return 0
	}
	return room
}

func (h *held) pulse() { h.progress.Store(time.Now().UnixNano()) }

// idleFor reports whether events are held, and nothing has been done for them for some time.
func (h *held) idleFor(wait time.Duration) bool {
	return time.Since(time.Unix(0, h.progress.Load())) > wait && h.count() > 0
}

func (h *held) allStuck() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, d := range h.bySequence {
		if !d.work.stuck.Load() {
			return false
		}
	}
	return true
}

// stalled reports whether this replica seems cut off. One whose store only fails some tuples, or some reads, is not.
func (c *consumer) stalled() bool {
	if c.writer.Unanswered() > stallAfter {
		// New events are still merged, so the replica is not idle.
		return true
	}
	return c.held.idleFor(stallAfter) && time.Since(c.writer.Responded()) > 2*stallAfter && !c.held.allStuck()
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
