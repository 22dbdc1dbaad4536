package fga

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tuplesync/tuplesync/internal/retry"
)

const (
	slowRead   = 80 * time.Millisecond
	slowMemory = time.Minute
)

// pace makes reads go one at a time on a store where they are slow, as on a large SQLite
// one. Several at once would take all of its processors, and hold up every write.
type pace struct {
	once     sync.Once
	single   chan struct{}
	lastSlow atomic.Int64
}

func (p *pace) within(ctx context.Context, slots chan struct{}, read func() error) error {
	if cap(slots) == 1 {
		// A scan by itself waits for no sweep.
		return retry.Occupy(ctx, slots, read)
	}
	p.once.Do(func() { p.single = make(chan struct{}, 1) })
	timed := func() error {
		began := time.Now()
		err := read()
		if err == nil && time.Since(began) > slowRead {
			p.lastSlow.Store(time.Now().UnixNano())
		}
		return err
	}
	return retry.Occupy(ctx, slots, func() error {
		if time.Since(time.Unix(0, p.lastSlow.Load())) > slowMemory {
			return timed()
		}
		return retry.Occupy(ctx, p.single, timed)
	})
}
