package consumer

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/tuplesync/tuplesync/internal/intake"
)

// A replica holds at most two batches and one fetch, whatever the backlog.
const (
	maxBatchEvents = 8000
	maxBatchBytes  = 4 << 20
	// stallAfter is how long a batch may go without progress before its events are let go.
	stallAfter = 3 * time.Second
)

// delivery is one message that this replica holds.
type delivery struct {
	*intake.Item
	msg         jetstream.Msg
	received    time.Time
	redelivered bool
	answered    atomic.Bool
}

// queue passes events from the fetcher to the batches. A batch is whatever has come
// while the last one was applied, so batches grow with load and nothing waits when idle.
type queue struct {
	filled, emptied chan struct{}

	mu             sync.Mutex
	waiting, batch []*delivery
	bytes          int
	progress       time.Time
}

func newQueue() *queue {
	return &queue{filled: make(chan struct{}, 1), emptied: make(chan struct{}, 1)}
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func (q *queue) add(d *delivery) {
	q.mu.Lock()
	q.waiting, q.bytes = append(q.waiting, d), q.bytes+d.size()
	q.mu.Unlock()
	signal(q.filled)
}

func (d *delivery) size() int {
	size := len(d.Body)
	for name, values := range d.Header {
		for _, value := range values {
			size += len(name) + len(value)
		}
	}
	return size
}

// take ends the last batch and waits for the next. It returns nil once ctx ends.
func (q *queue) take(ctx context.Context) []*delivery {
	for {
		q.mu.Lock()
		if q.batch = nil; ctx.Err() == nil {
			q.batch, q.waiting, q.bytes, q.progress = q.waiting, nil, 0, time.Now()
		}
		batch := q.batch
		q.mu.Unlock()
		signal(q.emptied)
		if len(batch) > 0 {
			return batch
		}
		select {
		case <-q.filled:
		case <-ctx.Done():
			return nil
		}
	}
}

// room waits until more events are welcome, and returns how many, or 0 once ctx ends.
func (q *queue) room(ctx context.Context) int {
	for ctx.Err() == nil {
		q.mu.Lock()
		room, full := maxBatchEvents-len(q.waiting), q.bytes >= maxBatchBytes
		q.mu.Unlock()
		if room > 0 && !full && !q.stalled() {
			return room
		}
		select {
		case <-q.emptied:
		case <-ctx.Done():
		}
	}
	return 0
}

func (q *queue) pulse() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.progress = time.Now()
}

// quiet returns how long ago a batch last began or moved, and whether one is in hand.
func (q *queue) quiet() (since time.Duration, busy bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	return time.Since(q.progress), len(q.batch) > 0
}

func (q *queue) stalled() bool {
	since, busy := q.quiet()
	return busy && since > stallAfter
}

// held returns the events that have been neither acknowledged nor handed back.
func (q *queue) held() []*delivery {
	q.mu.Lock()
	defer q.mu.Unlock()
	return slices.DeleteFunc(slices.Concat(q.batch, q.waiting), func(d *delivery) bool { return d.answered.Load() })
}
