package drift

import (
	"context"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/edge/fga"
)

// changelog pages as OpenFGA does, on a clock that the test moves.
type changelog struct {
	changes []fga.Change
	now     time.Time
}

func (c *changelog) page(_ context.Context, from time.Time, token string) (fga.ChangePage, error) {
	byTime := func(change fga.Change, at time.Time) int { return change.At.Compare(at) }
	first, _ := slices.BinarySearchFunc(c.changes, from, byTime)
	if token != "" {
		first, _ = strconv.Atoi(token)
	}
	end := min(first+100, len(c.changes))
	page := fga.ChangePage{Changes: c.changes[first:end], Next: token, Now: c.now}
	if end > first {
		page.Next = strconv.Itoa(end)
	}
	return page, nil
}

func TestTheFeedYieldsEachChangeOnceAtAnyRate(t *testing.T) {
	for _, ticksApart := range []int{1, 3, 12, 200} {
		log := &changelog{now: time.Unix(1e9, 0)}
		f := newFeed(log.page, log.now, log.now)
		var yielded []fga.Change
		for tick := range 3000 {
			log.now = log.now.Add(tickInterval)
			if tick == 1 || (tick > 500 && tick%ticksApart == 0) {
				log.changes = append(log.changes, fga.Change{At: log.now})
			}
			changes, err := f.read(t.Context())
			require.NoError(t, err)
			yielded = append(yielded, changes...)
		}
		assert.Len(t, yielded, len(log.changes), "a change every %d ticks", ticksApart)
	}
}

// wholeSeconds shows a changelog as MySQL does.
func wholeSeconds(log *changelog) pageReader {
	return func(ctx context.Context, from time.Time, token string) (fga.ChangePage, error) {
		page, err := log.page(ctx, from, token)
		page.Changes = slices.Clone(page.Changes)
		for i := range page.Changes {
			page.Changes[i].At = page.Changes[i].At.Truncate(time.Second)
			page.Changes[i].Grain = time.Second
		}
		return page, err
	}
}

func TestATupleThatChangesBackWithinASecondIsYieldedEachTime(t *testing.T) {
	for _, perTick := range []int{1, 7, 130} {
		log := &changelog{now: time.Unix(1e9, 0)}
		f := newFeed(wholeSeconds(log), log.now, log.now)
		yielded := 0
		for tick := range 400 {
			log.now = log.now.Add(tickInterval)
			for i := 0; tick%50 < 20 && tick < 300 && i < perTick; i++ {
				change := fga.Change{At: log.now}
				change.Present = len(log.changes)%2 == 0
				log.changes = append(log.changes, change)
			}
			changes, err := f.read(t.Context())
			require.NoError(t, err)
			yielded += len(changes)
		}
		assert.Equal(t, len(log.changes), yielded, "%d changes a tick", perTick)
	}
}

func TestTheFeedGetsThroughABurstUnderARateLimit(t *testing.T) {
	log := &changelog{now: time.Unix(1e9, 0)}
	calls := 0
	limited := func(ctx context.Context, from time.Time, token string) (fga.ChangePage, error) {
		calls++
		if calls%3 == 0 {
			return fga.ChangePage{}, &fga.Error{Cause: fga.CauseRateLimited}
		}
		return log.page(ctx, from, token)
	}
	f := newFeed(limited, log.now, log.now)
	for i := range 1000 {
		log.changes = append(log.changes, fga.Change{At: log.now.Add(time.Duration(i))})
	}
	yielded := 0
	for range 20 {
		log.now = log.now.Add(tickInterval)
		changes, _ := f.read(t.Context())
		yielded += len(changes)
	}
	assert.Equal(t, len(log.changes), yielded)
}

func TestTheNearPassFindsAllOfABurstWithinOneWholeSecond(t *testing.T) {
	for start := time.Duration(0); start < time.Second; start += 100 * time.Millisecond {
		log := &changelog{now: time.Unix(1e9, 0).Add(start)}
		f := newFeed(wholeSeconds(log), log.now, log.now)
		burst := time.Unix(1e9+5, 0)
		yielded := 0
		for log.now.Before(burst.Add(nearLag + 2*time.Second)) {
			log.now = log.now.Add(tickInterval)
			for i := len(log.changes); log.now.After(burst) && i < 300; i++ {
				change := fga.Change{At: burst.Add(time.Duration(i))}
				change.User = strconv.Itoa(i)
				log.changes = append(log.changes, change)
			}
			changes, err := f.read(t.Context())
			require.NoError(t, err)
			yielded += len(changes)
		}
		assert.Equal(t, 300, yielded, "ticks from %s", start)
	}
}
