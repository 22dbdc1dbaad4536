package consumer

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/tuplesync/tuplesync/internal/intake"
)

// A replica holds at most two batches, an express one and one fetch, whatever the backlog.
const (
	maxBatchEvents = 16_000
	maxBatchBytes  = 8 << 20
	// stallAfter is how long a batch may go without progress before its events are let go.
	stallAfter = 3 * time.Second
)

// Small events that only take access away overtake the others, while they are few and much
// is ahead of them. Many of them are a bulk job, which gains more from a full batch.
const (
	maxUrgentBytes   = 4 << 10
	maxExpressEvents = 100
	minOvertakeBytes = 8 << 10
)

// delivery is one message that this replica holds.
type delivery struct {
	*intake.Item
	msg         *nats.Msg
	received    time.Time
	redelivered bool
	// missed is the highest sequence that this replica had been passed over for when it got this one.
	missed uint64
	// blamed is set where the rejection came after the merge.
	blamed   bool
	answered atomic.Bool
}

// lane applies one batch at a time. The queue's lock guards it.
type lane struct {
	isExpress bool
	filled    chan struct{}
	batch     []*delivery
	bytes     int
	progress  time.Time
}

// queue passes events from the fetcher to two lanes. A batch is whatever has come while
// the last one was applied, so batches grow with load and nothing waits when idle.
//
// The express lane starts only beside a bulk batch, and the next of those waits for it.
// So a removal can pass a grant, and no grant can pass a removal.
type queue struct {
	emptied chan struct{}

	mu              sync.Mutex
	bulk, express   lane
	waiting, urgent []*delivery
	// bytes is the size of waiting and urgent, and urgentBytes that of urgent.
	bytes, urgentBytes int
}

func newQueue() *queue {
	return &queue{emptied: make(chan struct{}, 1), bulk: lane{filled: make(chan struct{}, 1)}, express: lane{isExpress: true, filled: make(chan struct{}, 1)}}
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func (q *queue) add(d *delivery) {
	size := d.Size()
	q.mu.Lock()
	defer q.mu.Unlock()
	ahead := q.bulk.bytes + q.bytes - q.urgentBytes
	if q.bytes += size; ahead >= minOvertakeBytes && size <= maxUrgentBytes && d.OnlyTakesAccess() {
		q.urgent, q.urgentBytes = append(q.urgent, d), q.urgentBytes+size
	} else {
		q.waiting = append(q.waiting, d)
	}
	if signal(q.bulk.filled); q.overtakes() {
		signal(q.express.filled)
	}
}

func (q *queue) overtakes() bool { return len(q.urgent) > 0 && len(q.urgent) <= maxExpressEvents }

// take ends a lane's last batch and waits for its next. It returns nil once ctx ends.
func (q *queue) take(ctx context.Context, l *lane) []*delivery {
	for {
		q.mu.Lock()
		if l.isExpress && len(l.batch) > 0 {
			signal(q.bulk.filled)
		}
		if l.batch, l.bytes = nil, 0; ctx.Err() == nil {
			q.fill(l)
		}
		batch := l.batch
		q.mu.Unlock()
		signal(q.emptied)
		if len(batch) > 0 {
			return batch
		}
		select {
		case <-l.filled:
		case <-ctx.Done():
			return nil
		}
	}
}

func (q *queue) fill(l *lane) {
	switch {
	case !l.isExpress && len(q.express.batch) == 0:
		l.batch, l.bytes, q.waiting = slices.Concat(q.waiting, q.urgent), q.bytes, nil
		slices.SortFunc(l.batch, func(a, b *delivery) int { return cmp.Compare(a.Sequence, b.Sequence) })
	case l.isExpress && len(q.bulk.batch) > 0 && q.overtakes():
		l.batch, l.bytes = q.urgent, q.urgentBytes
	default:
		return
	}
	q.urgent, q.urgentBytes, q.bytes, l.progress = nil, 0, q.bytes-l.bytes, time.Now()
}

// demote leaves the express batch to the next bulk one.
func (q *queue) demote() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.waiting = append(q.waiting, slices.DeleteFunc(slices.Clone(q.express.batch), func(d *delivery) bool { return d.answered.Load() })...)
	q.bytes += q.express.bytes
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
	return max(maxBatchEvents-len(q.waiting)-len(q.urgent), 0)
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

func (q *queue) pulse(l *lane) {
	q.mu.Lock()
	defer q.mu.Unlock()
	l.progress = time.Now()
}

// busy reports whether a batch is in hand.
func (q *queue) busy() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return len(q.bulk.batch)+len(q.express.batch) > 0
}

func (q *queue) stalled() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.bulk.stalled() || q.express.stalled()
}

func (l *lane) stalled() bool { return len(l.batch) > 0 && time.Since(l.progress) > stallAfter }

// held returns the events that have been neither acknowledged nor handed back.
func (q *queue) held() []*delivery {
	q.mu.Lock()
	defer q.mu.Unlock()
	return slices.DeleteFunc(slices.Concat(q.bulk.batch, q.express.batch, q.waiting, q.urgent), func(d *delivery) bool { return d.answered.Load() })
}

// overtaken returns the events that the express batch may be passing.
func (q *queue) overtaken() []*delivery {
	q.mu.Lock()
	defer q.mu.Unlock()
	return slices.Concat(q.bulk.batch, q.waiting)
}
