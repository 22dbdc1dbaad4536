package consumer

import (
	"sync"

	"github.com/tuplesync/tuplesync/internal/intake/history"
)

// position is this replica's own bookmark. What the scout merges does not move it, or the
// loss of the events in between would raise no alarm.
type position struct {
	mu sync.Mutex
	at history.Position
}

// advance moves it forward, and returns it.
func (p *position) advance(to history.Position) history.Position {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.at = p.at.Max(to)
	return p.at
}

func (p *position) get() history.Position { return p.advance(history.Position{}) }
