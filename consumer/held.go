package consumer

import (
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
	// maxStretch is how much larger a batch is under churn, where its facts fold into a few.
	maxStretch = 7
)

// held is the events that this replica has fetched and not answered.
type held struct {
	// freed is signalled when there is more room.
	freed chan struct{}
	// progress is when some piece of work was last done, in Unix nanoseconds.
	progress atomic.Int64
	// postponed has the events that were handed back unjudged. Only the intake uses it.
	postponed postponements

	mu         sync.Mutex
	bySequence map[uint64]*delivery
	bytes      int
}

func newHeld() *held {
	return &held{
		freed:      make(chan struct{}, 1),
		postponed:  postponements{},
		bySequence: map[uint64]*delivery{},
	}
}

// add reports false for an event that is held already. The new delivery is then the one to ack.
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

// hasInOrder is false for an event that another replica handed back, since that one may be
// queued behind later events.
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
