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
