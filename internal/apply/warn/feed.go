package warn

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
)

const (
	// feedPages bounds the reading of the store's changes for one event.
	feedPages = 5
	// shortPause is the longest that a receipt waits for a feed which is rate-limited.
	shortPause = 2 * time.Second
)

// askFeed clears the misses whose tuples were deleted after the event arrived. A duplicate that
// is worked on at the same time can delete them before this event has looked.
func (c *Check) askFeed(ctx context.Context, store *fga.Store, view Ledger) error {
	misses := c.misses()
	if len(misses) == 0 || c.Hurried {
		return nil
	}
	deleted, err := deletedSince(ctx, store, c.Arrived)
	if waitOutShortPause(ctx, err) {
		deleted, err = deletedSince(ctx, store, c.Arrived)
	}
	if fga.IsRateLimited(err) {
		// The receipt does not wait for the feed, and has no warning that may be false.
		for _, m := range misses {
			m.forestalled = true
		}
		return nil
	}
	if err != nil {
		return err
	}
	view(func(v projection.View) {
		for _, m := range misses {
			m.forestalled = m.isAmong(v, deleted)
		}
	})
	return nil
}

// waitOutShortPause reports whether err was a rate limit that may now be over.
func waitOutShortPause(ctx context.Context, err error) bool {
	pause, ok := errors.AsType[*fga.Error](err)
	if !ok || !fga.IsRateLimited(pause) || pause.RetryAfter > shortPause {
		return false
	}
	select {
	case <-ctx.Done():
		return false
	case <-time.After(cmp.Or(pause.RetryAfter, shortPause/4)):
		return true
	}
}

func deletedSince(
	ctx context.Context, store *fga.Store, since fact.Time,
) (map[tuple.Key]bool, error) {
	deleted := map[tuple.Key]bool{}
	token := ""
	for range feedPages {
		// The feed's clock counts in milliseconds.
		page, err := store.Changes(ctx, since.UTC().Truncate(time.Millisecond), token)
		if err != nil && fga.CauseOf(err) != fga.CauseRefused {
			return nil, err
		}
		if len(page.Changes) == 0 {
			break
		}
		for _, change := range page.Changes {
			if !change.Present {
				deleted[change.Key] = true
			}
		}
		token = page.Next
	}
	return deleted, nil
}

// isAmong reports whether the removal would have taken one of some tuples.
func (m *miss) isAmong(v projection.View, keys map[tuple.Key]bool) bool {
	if !m.isOfMark() {
		return m.hasKeyIn(keys)
	}
	objects := v.Objects(m.fact.Object)
	for key := range keys {
		subject, _ := tuple.SplitUser(key.User)
		if slices.Contains(objects, key.Object) || slices.Contains(objects, subject) {
			return true
		}
	}
	return false
}
