package consumer

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/tuplesync/tuplesync/internal/intake"
)

// A replica holds at most two batches and one fetch, whatever the backlog.
const (
	maxBatchEvents = 16_000
	maxBatchBytes  = 4 << 20
	// stallAfter is how long a batch may go without progress before its events are let go.
	stallAfter = 3 * time.Second
)

// delivery is one message that this replica holds.
type delivery struct {
	*intake.Item
	msg         *nats.Msg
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
	q.waiting, q.bytes = append(q.waiting, d), q.bytes+d.Size()
	q.mu.Unlock()
	signal(q.filled)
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

// room is how many more events are welcome.
func (q *queue) room() int {
	if q.stalled() {
		return 0
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.bytes >= maxBatchBytes {
		return 0
	}
	return max(maxBatchEvents-len(q.waiting), 0)
}

// awaitRoom reports false once ctx ends.
func (q *queue) awaitRoom(ctx context.Context) bool {
	for ctx.Err() == nil && q.room() == 0 {
		select {
		case <-q.emptied:
		case <-ctx.Done():
		}
	}
	return ctx.Err() == nil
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
