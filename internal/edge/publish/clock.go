package publish

import (
	"sync"
	"time"
)

// Clock gives out strictly increasing times, even when the system's clock steps back.
// The zero value is ready, and is safe for concurrent use.
type Clock struct {
	mu   sync.Mutex
	last time.Time
}

// Next returns a time after every earlier one.
func (c *Clock) Next() time.Time {
	c.mu.Lock()
	defer c.mu.Unlock()
	// Round(0) drops the monotonic reading, which would hide a step back.
	now := time.Now().Round(0)
	if now.After(c.last) {
		c.last = now
	} else {
		c.last = c.last.Add(time.Nanosecond)
	}
	return c.last
}
