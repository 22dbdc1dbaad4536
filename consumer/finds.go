package consumer

import (
	"sync"

	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// maxFinds bounds memory. Past it all are forgotten, and only the change feed tells of a copy.
const maxFinds = 50_000

// finds has the tuples that the store held for recent events to remove. One copy of an event may
// delete them before another has looked, which would then seem to have matched nothing.
type finds struct {
	mu      sync.Mutex
	byEvent map[fact.Stamp][]tuple.Key
	count   int
}

// note must come before the deletes.
func (f *finds) note(event fact.Stamp, stored []tuple.Key) {
	if len(stored) == 0 {
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.byEvent == nil || f.count > maxFinds {
		f.byEvent = map[fact.Stamp][]tuple.Key{}
		f.count = 0
	}
	f.byEvent[event] = append(f.byEvent[event], stored...)
	f.count += len(stored)
}

func (f *finds) of(event fact.Stamp) []tuple.Key {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.byEvent[event]
}
