package drift

import (
	"context"
	"hash/maphash"
	"maps"
	"slices"
	"time"

	"github.com/tuplesync/tuplesync/internal/core/tuple"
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
	// token points past the last page that lay wholly before a horizon. It saves reading those
	// pages again. Without one, the pass reads by time.
	token string
	// horizon is the last that the pass reached.
	horizon time.Time
	// behind is set while the pass has stopped short of its next horizon.
	behind bool
	// cautious keeps from no later than latest, since a server can be set to show changes late.
	cautious bool
	// latest is just after the newest change that the pass has seen.
	latest time.Time
	// passed counts the changes in the last pages before token, if their times are whole seconds.
	passed map[sighting]int
}

// sighting is all that the feed tells of a change. With times in whole seconds, a tuple that is
// written, deleted and written again can show the same one twice.
type sighting struct {
	change tuple.Change
	at     int64
}

func sightingOf(change fga.Change) sighting {
	return sighting{change: change.Change, at: change.At.UnixNano()}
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
	return &feed{
		page: page,
		near: pass{from: near, passed: map[sighting]int{}},
		far:  pass{from: far, cautious: true, passed: map[sighting]int{}},
		seed: maphash.MakeSeed(),
		seen: map[uint64]int64{},
	}
}

// read returns the changes that are new. They are returned even with an error, and never again.
func (f *feed) read(ctx context.Context) ([]fga.Change, error) {
	nearHorizon := func(now time.Time) time.Time { return now.Add(-nearLag) }
	changes, err := f.advance(ctx, &f.near, nearHorizon)
	if err != nil {
		return changes, err
	}
	farHorizon := f.near.from.Add(nearLag - farLag)
	unread := farHorizon.Sub(later(f.far.from, f.far.horizon))
	if !f.far.behind && unread < farStride {
		return changes, nil
	}
	late, err := f.advance(ctx, &f.far, func(time.Time) time.Time { return farHorizon })
	forgotten := f.far.from.Add(-farStride).UnixNano()
	maps.DeleteFunc(f.seen, func(_ uint64, at int64) bool { return at < forgotten })
	return append(changes, late...), err
}

// advance reads until a pass reaches its horizon or runs out of time, and returns the new changes.
// horizonAt is given the time on the server's clock.
func (f *feed) advance(
	ctx context.Context, p *pass, horizonAt func(now time.Time) time.Time,
) ([]fga.Change, error) {
	var fresh []fga.Change
	p.behind = true
	began := time.Now()
	for p.behind && time.Since(began) < passBudget {
		page, err := f.page(ctx, p.from, p.token)
		if err != nil {
			// Under a rate limit, a pass that went back on each pause might never get on.
			if !fga.IsRateLimited(err) {
				p.token = ""
			}
			return fresh, err
		}
		fresh = append(fresh, f.newIn(p, page)...)
		horizon := horizonAt(page.Now)
		if p.canLeave(page, horizon) {
			p.leave(page)
		} else {
			p.stopAt(page, horizon)
		}
	}
	return fresh, nil
}

// newIn returns the changes of a pass's next page that were not seen before.
func (f *feed) newIn(p *pass, page fga.ChangePage) (fresh []fga.Change) {
	if p.token == "" {
		clear(p.passed)
	}
	inPage := map[sighting]int{}
	for _, change := range page.Changes {
		p.latest = later(p.latest, change.At.Add(time.Millisecond))
		repeats := 0
		if change.Grain > 0 {
			s := sightingOf(change)
			repeats = p.passed[s] + inPage[s]
			inPage[s]++
		}
		if f.isNew(change, repeats) {
			fresh = append(fresh, change)
		}
	}
	return fresh
}

// canLeave reports whether a page lies wholly before the horizon, and leads on to another.
func (p *pass) canLeave(page fga.ChangePage, horizon time.Time) bool {
	leadsOn := len(page.Changes) > 0 && page.Next != "" && page.Next != p.token
	tooNew := func(change fga.Change) bool { return change.Latest().After(horizon) }
	return leadsOn && !slices.ContainsFunc(page.Changes, tooNew)
}

// leave moves the pass beyond a page.
func (p *pass) leave(page fga.ChangePage) {
	last := page.Changes[len(page.Changes)-1]
	p.token = page.Next
	p.from = later(p.from, last.At.Add(-nearLag))
	if last.Grain == 0 {
		return
	}
	for _, change := range page.Changes {
		p.passed[sightingOf(change)]++
	}
	oldest := last.At.Add(-nearLag).UnixNano()
	maps.DeleteFunc(p.passed, func(s sighting, _ int) bool { return s.at < oldest })
}

// stopAt ends the pass on the page that reaches the horizon. The next pass reads that page again.
func (p *pass) stopAt(page fga.ChangePage, horizon time.Time) {
	reached := horizon.Add(-disorder)
	if len(page.Changes) > 0 {
		// A page that only may reach the horizon can end a grain before it, with more to follow.
		reached = reached.Add(-page.Changes[0].Grain)
	}
	if p.cautious && p.latest.Before(reached) {
		reached = p.latest
	}
	p.from = later(p.from, reached)
	p.horizon = horizon
	p.behind = false
	if len(page.Changes) > 0 && page.Changes[0].At.Before(p.from.Add(-nearLag)) {
		// Read by time from now on. By its token, a page that fills slowly would be read again
		// until its first changes were forgotten, and they would then seem new.
		p.token = ""
	}
}

// isNew reports whether a change was not seen before, and remembers it. repeats is how many just
// like it come before it in the feed.
func (f *feed) isNew(change fga.Change, repeats int) bool {
	at := change.At.UnixNano()
	id := maphash.Comparable(f.seed, change.Change) ^ maphash.Comparable(f.seed, at+int64(repeats))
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
