package broker

import (
	"sync"
	"time"
)

const (
	maxPullBytes = 4 << 20
	// maxShrinks leaves 16 KiB.
	maxShrinks = 4
	// regrowAfter is long, since a pull that is too large costs the connection.
	regrowAfter = 10 * time.Minute
)

// pullBudget is how many bytes one pull asks for. A server drops a connection for which it has
// more than max_pending bytes, and tells neither that limit nor the reason. So each reconnection
// leaves a quarter of the budget, for a while.
type pullBudget struct {
	mu         sync.Mutex
	reconnects uint64
	shrinks    int
	changed    time.Time
}

// bytes takes how often the connection has been made again.
func (p *pullBudget) bytes(reconnects uint64) int {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case reconnects > p.reconnects:
		p.reconnects = reconnects
		p.shrinks = min(p.shrinks+1, maxShrinks)
		p.changed = time.Now()
	case p.shrinks > 0 && time.Since(p.changed) > regrowAfter:
		p.shrinks--
		p.changed = time.Now()
	}
	return maxPullBytes >> (2 * p.shrinks)
}
