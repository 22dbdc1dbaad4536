package drift

import (
	"context"
	"hash/maphash"
	"maps"
	"time"

	"github.com/tuplesync/tuplesync/internal/edge/fga"
)

// The feed is ordered by when a write began, but shows it only once it commits, so a
// cursor at the head skips slow writes. Two passes trail the head instead: one close
// enough to act within seconds, and one far enough back for any commit.
const (
	nearLag = 2 * time.Second
	farLag  = time.Minute
	// farStride keeps the far pass from asking on every tick.
	farStride = 10 * time.Second
	// disorder allows for a change's timestamp being later than its place in the feed.
	disorder = 250 * time.Millisecond
	// passBudget leaves time to renew the lease during a long catch-up.
	passBudget = 750 * time.Millisecond
)

// pass reads the feed once, up to a horizon that trails the present.
type pass struct {
	// from is the time before which this pass has read everything.
	from time.Time
	// token is after the last page that lay wholly before a horizon, and spares reading from the time again.
	token string
	// horizon is the last that was reached, and behind is set until the next is.
	horizon time.Time
	behind  bool
	// cautious keeps from at the last change that was seen, since a server can be set to show changes late.
	cautious bool
	latest   time.Time
}

// feed yields each change of a store once.
type feed struct {
	page      pageReader
	near, far pass
	seed      maphash.Seed
	// seen has the changes that the far pass has yet to leave behind, with their times.
	seen map[uint64]int64
}

type pageReader func(ctx context.Context, from time.Time, token string) (fga.ChangePage, error)

func newFeed(page pageReader, near, far time.Time) *feed {
	return &feed{page: page, near: pass{from: near}, far: pass{from: far, cautious: true}, seed: maphash.MakeSeed(), seen: map[uint64]int64{}}
}

// read returns the changes that are new. They are returned even with an error, and never again.
func (f *feed) read(ctx context.Context) ([]fga.Change, error) {
	changes, err := f.advance(ctx, &f.near, func(now time.Time) time.Time { return now.Add(-nearLag) })
	farHorizon := f.near.from.Add(nearLag - farLag)
	if err != nil || (!f.far.behind && farHorizon.Sub(later(f.far.from, f.far.horizon)) < farStride) {
		return changes, err
	}
	late, err := f.advance(ctx, &f.far, func(time.Time) time.Time { return farHorizon })
	forgotten := f.far.from.Add(-farStride).UnixNano()
	maps.DeleteFunc(f.seen, func(_ uint64, at int64) bool { return at < forgotten })
	return append(changes, late...), err
}

func (f *feed) advance(ctx context.Context, p *pass, horizonAt func(now time.Time) time.Time) ([]fga.Change, error) {
	var fresh []fga.Change
	p.behind = true
	for began := time.Now(); p.behind && time.Since(began) < passBudget; {
		page, err := f.page(ctx, p.from, p.token)
		if err != nil {
			p.token = ""
			return fresh, err
		}
		horizon, whole := horizonAt(page.Now), len(page.Changes) > 0 && page.Next != "" && page.Next != p.token
		for _, change := range page.Changes {
			whole = whole && !change.At.After(horizon)
			p.latest = later(p.latest, change.At.Add(time.Millisecond))
			if f.isNew(change) {
				fresh = append(fresh, change)
			}
		}
		if whole {
			p.token, p.from = page.Next, later(p.from, page.Changes[len(page.Changes)-1].At.Add(-nearLag))
			continue
		}
		reached := horizon.Add(-disorder)
		if p.cautious && p.latest.Before(reached) {
			reached = p.latest
		}
		p.from, p.horizon, p.behind = later(p.from, reached), horizon, false
		if len(page.Changes) > 0 && page.Changes[0].At.Before(p.from.Add(-nearLag)) {
			// A page that fills slowly would be read again until its first changes were forgotten, and seemed new.
			p.token = ""
		}
	}
	return fresh, nil
}

func (f *feed) isNew(change fga.Change) bool {
	at := change.At.UnixNano()
	id := maphash.Comparable(f.seed, change.Change) ^ maphash.Comparable(f.seed, at)
	_, seen := f.seen[id]
	f.seen[id] = at
	return !seen
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
