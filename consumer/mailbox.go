package consumer

import (
	"context"
	"sync"
	"time"
)

// Events pour in while lingerGrowth more come in each lingerStep.
const (
	lingerStep   = 25 * time.Millisecond
	lingerGrowth = 100
)

// mailbox passes events from one stage to the next. A batch is whatever has come while the
// last was dealt with, so batches grow with load and nothing waits when idle.
type mailbox struct {
	filled chan struct{}

	mu      sync.Mutex
	waiting []*delivery
	// bytes is the size of those, and of the batch that was last taken and is still in hand.
	bytes, inHand int
	// stretch multiplies the limits of a batch.
	stretch int
}

func newMailbox() *mailbox { return &mailbox{filled: make(chan struct{}, 1), stretch: 1} }

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func (m *mailbox) put(d *delivery) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.waiting = append(m.waiting, d)
	m.bytes += d.weight()
	signal(m.filled)
}

// ahead is the size of what the next event would wait for.
func (m *mailbox) ahead() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.bytes + m.inHand
}

// take ends the last batch and waits for the next. It returns nil once ctx ends.
func (m *mailbox) take(ctx context.Context) []*delivery {
	m.linger()
	for ctx.Err() == nil {
		if batch := m.next(); len(batch) > 0 {
			return batch
		}
		select {
		case <-m.filled:
		case <-ctx.Done():
		}
	}
	return nil
}

// linger lets a stretched batch fill for as long as events pour in. Removals among them do not
// wait, since the scout takes them.
func (m *mailbox) linger() {
	for before := 0; ; time.Sleep(lingerStep) {
		m.mu.Lock()
		count, limit := len(m.waiting), maxBatchEvents*m.stretch
		m.mu.Unlock()
		if limit == maxBatchEvents || count >= limit || count < before+lingerGrowth {
			return
		}
		before = count
	}
}

// setStretched makes batches several times as large, or as usual.
func (m *mailbox) setStretched(stretched bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.stretch = 1
	if stretched {
		m.stretch = maxStretch
	}
}

func (m *mailbox) next() []*delivery {
	m.mu.Lock()
	defer m.mu.Unlock()
	count, limit := 0, min(len(m.waiting), maxBatchEvents*m.stretch)
	m.inHand = 0
	for count < limit && m.inHand < maxBatchBytes*m.stretch {
		m.inHand += m.waiting[count].weight()
		count++
	}
	batch := append([]*delivery(nil), m.waiting[:count]...)
	clear(m.waiting[:count])
	m.waiting = m.waiting[count:]
	m.bytes -= m.inHand
	return batch
}

func (m *mailbox) count() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return len(m.waiting)
}
