//go:build containers

package containers

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

const (
	pollGap = 100 * time.Millisecond
	// The backlog paces the flow. Sweeps slow down as an SQLite store grows, so a fixed rate would
	// outrun the workers in the end.
	trickleBacklog = 400
	floodBacklog   = 8000
	// floodPortion is how many events a flood sends between two looks at the backlog.
	floodPortion = 2500
)

// flow sends events until it is stopped. They come in stretches, each about things of its own, so
// that later events cannot hide what a fault did to earlier ones, and the oracle can read each
// stretch by itself.
type flow struct {
	*cluster
	random    *rand.Rand
	stretches int
	// behind is set while the workers cannot keep up. A portion is then only one stretch, or the
	// backlog would grow without end.
	behind bool
	// sent does not count copies.
	sent atomic.Int64
	// tuples is what the store must come to hold. Read it after stop and expectMistimed.
	tuples []string
	// mistimed has the stretches whose tuples depend on when their events arrived.
	mistimed [][]events.Event
	stop     func()
}

// startFlow floods until some events are sent, and then trickles.
func (c *cluster) startFlow(random *rand.Rand, flooded int) *flow {
	f := &flow{cluster: c, random: random}
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	f.stop = func() {
		cancel()
		running.Wait()
	}
	running.Go(func() { f.keepAnalyzed(ctx) })
	running.Go(func() {
		for ctx.Err() == nil {
			if f.sent.Load() < int64(flooded) {
				f.flood()
			} else {
				f.trickle()
			}
		}
	})
	return f
}

func (f *flow) nextWorld() oracle.World {
	f.stretches++
	prefix := fmt.Sprint("s", f.stretches, "-")
	return oracle.World{Prefix: prefix, Things: 3, Instants: 30, Present: time.Now()}
}

func (f *flow) nextStretch(length int) []events.Event {
	return f.nextWorld().History(f.random, length)
}

// lastTuples is what a stretch leaves once its near expiries have passed.
func lastTuples(stretch []events.Event, arrived map[string]time.Time) []string {
	return oracle.TuplesAt(time.Now().Add(oracle.Soon), stretch, arrived)
}

func (f *flow) expectMistimed() {
	arrived := f.FirstArrivals()
	for _, stretch := range f.mistimed {
		f.tuples = append(f.tuples, lastTuples(stretch, arrived)...)
	}
}

func (f *flow) expect(stretch []events.Event) {
	f.tuples = append(f.tuples, lastTuples(stretch, nil)...)
	f.sent.Add(int64(len(stretch)))
}

func (f *flow) trickle() {
	world := f.nextWorld()
	world.BadClocks = true
	stretch := world.History(f.random, 40)
	for batch := range slices.Chunk(oracle.Scramble(f.random, stretch), 5) {
		f.Post(batch...)
		time.Sleep(25 * time.Millisecond)
	}
	f.mistimed = append(f.mistimed, stretch)
	f.sent.Add(int64(len(stretch)))
	f.awaitBacklog(trickleBacklog)
}

// flood sends one portion. Only its first stretch has copies and events that sweep. A sweep costs
// OpenFGA up to a dozen reads, and with one in every seven events the run would do little else.
func (f *flow) flood() {
	whole := f.nextStretch(100)
	portion := oracle.Scramble(f.random, whole)
	f.expect(whole)
	for !f.behind && len(portion) < floodPortion {
		stretch := slices.DeleteFunc(f.nextStretch(250), sweeps)
		portion = append(portion, stretch...)
		f.expect(stretch)
	}
	f.Post(portion...)
	caughtUp := f.awaitBacklog(floodBacklog)
	f.behind = !caughtUp
}

func sweeps(event events.Event) bool {
	switch data := event.Data.(type) {
	case events.DatasourceDeleted, events.ResourceDeleted:
		return true
	case events.TeamStatusChanged:
		return data.Status == events.StatusArchived
	case events.SubjectStatusChanged:
		return data.Status == events.StatusSuspended
	}
	return false
}

// awaitBacklog reports whether the backlog fell to a size. It gives up after a while,
// so that events still arrive during every fault.
func (f *flow) awaitBacklog(most uint64) bool {
	ctx := context.Background()
	began := time.Now()
	for time.Since(began) < faultLength/3 {
		info, err := f.Broker.ConsumerInfo(ctx)
		if err != nil || f.Broker.Lag(ctx, info).Pending <= most {
			return true
		}
		time.Sleep(pollGap)
	}
	return false
}

// keepAnalyzed renews the statistics often while the store is small, and then ever more seldom.
func (f *flow) keepAnalyzed(ctx context.Context) {
	for gap := time.Second; ; gap += gap / 2 {
		select {
		case <-ctx.Done():
			return
		case <-time.After(gap):
			f.analyze()
		}
	}
}

// await returns once some events are sent, and fails if the flow stands still.
func (f *flow) await(count int) {
	sent := f.sent.Load()
	lastMoved := time.Now()
	for sent < int64(count) {
		if time.Since(lastMoved) > 2*rig.Patience {
			f.t.Fatalf("the flow stopped after %d events", sent)
		}
		time.Sleep(pollGap)
		if now := f.sent.Load(); now != sent {
			sent = now
			lastMoved = time.Now()
		}
	}
}
