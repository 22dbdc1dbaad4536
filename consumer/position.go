package consumer

import "github.com/tuplesync/tuplesync/internal/history"

// advance moves this replica's own position forward, and returns it.
func (c *consumer) advance(to history.Position) history.Position {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.position = c.position.Max(to); c.passed.Merged > c.position.Merged && len(c.queue.held()) == 0 {
		c.position = c.position.Max(c.passed)
	}
	return c.position
}

// pass notes how far the express lane has merged. That counts only once the events that it
// overtook are finished, or their loss would raise no alarm.
func (c *consumer) pass(to history.Position) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.passed = c.passed.Max(to)
}
