package drift

import (
	"context"
	"time"

	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
)

const (
	renewEvery = 700 * time.Millisecond
	leaseLife  = 2500 * time.Millisecond
)

// lease lets one replica read the feed for all, and keeps its place. It only saves
// work: two holders at once would do the same things twice.
type lease struct {
	Holder string `json:"holder"`
	// Near and Far are where the feed's two passes go on from.
	Near time.Time `json:"near"`
	Far  time.Time `json:"far"`
}

const leaseNote = ledger.Note[lease]("watch")

// Restart forgets the watch's place, which means nothing in another store.
func Restart(ctx context.Context, l *ledger.Ledger) error {
	return leaseNote.Swap(ctx, l, lease{}, leaseNote.Get(l).Revision)
}

// takeLease takes the lease unless another replica has renewed it lately. w.holding says whether
// this replica has it afterwards.
func (w *Watch) takeLease(ctx context.Context) error {
	held := leaseNote.Get(w.Ledger)
	mine := held.Value.Holder == w.Ledger.ID
	if mine && w.holding.Load() {
		return nil
	}
	w.stopHolding()
	heldByAnother := !mine && held.Value.Holder != "" && held.Age < leaseLife
	if heldByAnother {
		return nil
	}
	held.Value.Holder = w.Ledger.ID
	if err := leaseNote.Swap(ctx, w.Ledger, held.Value, held.Revision); err != nil {
		return ledger.UnlessConflict(err)
	}
	w.startHolding(held.Value)
	return nil
}

func (w *Watch) stopHolding() {
	w.holding.Store(false)
	w.Ledger.OnWrite(nil)
	w.feed = nil
	w.authors = nil
	w.unannounced = nil
	w.suspects = nil
}

func (w *Watch) startHolding(place lease) {
	w.feed = newFeed(w.Store.Changes, place.Near, place.Far)
	w.authors = newAuthors(time.Now())
	w.suspects = map[tuple.Key]*suspect{}
	// Listen first, so that no record falls between the open ones and the new ones.
	w.Ledger.OnWrite(w.authors.expect)
	for _, open := range w.Ledger.Writes() {
		w.authors.expect(open)
	}
	w.holding.Store(true)
}

// keepLease returns a function that renews the lease. A long tick calls it each time that it
// makes progress.
func (w *Watch) keepLease(ctx context.Context) func() {
	return func() {
		held := leaseNote.Get(w.Ledger)
		if held.Value.Holder == w.Ledger.ID && held.Age > renewEvery {
			// If this fails, the worst is that another replica takes over.
			_ = leaseNote.Swap(ctx, w.Ledger, held.Value, held.Revision)
		}
	}
}

// savePlace stores how far the feed was read, which also renews the lease.
func (w *Watch) savePlace(ctx context.Context) error {
	held := leaseNote.Get(w.Ledger)
	mine := held.Value.Holder == w.Ledger.ID
	if mine && time.Since(w.saved) < renewEvery {
		return nil
	}
	// A replica that has lost the lease still saves its place, if that is further on. Otherwise
	// two slow replicas would redo each other's work for ever.
	if !mine && !w.feed.near.from.After(held.Value.Near) {
		return nil
	}
	w.saved = time.Now()
	place := lease{Holder: held.Value.Holder, Near: w.feed.near.from, Far: w.feed.far.from}
	for _, s := range w.suspects {
		// The next holder must come across what is still undecided.
		if start := s.At.Add(-nearLag); start.Before(place.Far) {
			place.Far = start
		}
	}
	return ledger.UnlessConflict(leaseNote.Swap(ctx, w.Ledger, place, held.Revision))
}
