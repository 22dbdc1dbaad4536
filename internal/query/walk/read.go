package walk

import (
	"context"
	"fmt"

	"golang.org/x/sync/errgroup"

	"github.com/tuplesync/tuplesync/internal/core/paths"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// keysForAPage is how many reads of one key a page must be able to save, to be worth trying.
const keysForAPage = 8

// The values of Session.byType: whether the server filters by the type of a user. Its API does not
// promise that, so it is probed. v1.10.0 finds nothing for such a filter.
const (
	byTypeUnknown = iota
	byTypeWorks
	byTypeFails
)

// Read implements paths.Source. Every read names an object or a user.
func (s *Session) Read(filters []tuple.Key) ([][]tuple.Stored, error) {
	found := make([][]tuple.Stored, len(filters))
	shared, err := s.readShared(filters)
	if err != nil {
		return nil, err
	}
	reads, ctx := errgroup.WithContext(s.ctx)
	reads.SetLimit(cap(s.settings.Slots))
	for i, filter := range filters {
		if byKey, isShared := shared[acrossType(filter)]; isShared && isOneKey(filter) {
			found[i] = byKey[filter]
			continue
		}
		reads.Go(func() error {
			if err := ctx.Err(); err != nil {
				return err
			}
			tuples, err := s.readOne(ctx, filter)
			// Some back ends also return a user's usersets, or ids in other letters.
			found[i] = paths.Matching(filter, tuples)
			return err
		})
	}
	return found, reads.Wait()
}

func isOneKey(filter tuple.Key) bool {
	return filter.User != "" && !paths.IsType(filter.User) && !paths.IsType(filter.Object)
}

func acrossType(filter tuple.Key) tuple.Key {
	filter.Object = tuple.Type(filter.Object) + ":"
	return filter
}

// readShared reads a user's teams once, in place of asking each of many teams for that user. It
// gives that up for a user who is in far more teams than are asked about.
func (s *Session) readShared(
	filters []tuple.Key,
) (map[tuple.Key]map[tuple.Key][]tuple.Stored, error) {
	asked := map[tuple.Key]int{}
	for _, filter := range filters {
		if isOneKey(filter) {
			asked[acrossType(filter)]++
		}
	}
	shared := map[tuple.Key]map[tuple.Key][]tuple.Stored{}
	for filter, count := range asked {
		if count < keysForAPage {
			continue
		}
		tuples, whole, err := s.readPages(s.ctx, filter, count/keysForAPage)
		if err != nil {
			return nil, err
		}
		if whole {
			shared[filter] = map[tuple.Key][]tuple.Stored{}
			for _, t := range tuples {
				shared[filter][t.Key] = []tuple.Stored{t}
			}
		}
	}
	return shared, nil
}

func (s *Session) readOne(ctx context.Context, filter tuple.Key) ([]tuple.Stored, error) {
	anyUser := tuple.Key{Relation: filter.Relation, Object: filter.Object}
	if paths.IsType(filter.User) && s.byType.Load() == byTypeUnknown {
		page, whole, err := s.readPages(ctx, anyUser, 1)
		if err == nil && len(page) > 0 {
			err = s.probeByType(ctx, page[0].Key)
		}
		if whole || err != nil {
			return page, err
		}
	}
	if paths.IsType(filter.User) && s.byType.Load() != byTypeWorks {
		filter = anyUser
	}
	tuples, _, err := s.readPages(ctx, filter, 0)
	return tuples, err
}

// probeByType asks, by the type of its user, for a tuple that is known to be there.
func (s *Session) probeByType(ctx context.Context, known tuple.Key) error {
	known.User = tuple.Type(known.User) + ":"
	page, _, err := s.readPages(ctx, known, 1)
	switch {
	case len(page) > 0:
		s.byType.Store(byTypeWorks)
	case err == nil || isRefusal(err):
		s.byType.Store(byTypeFails)
	default:
		return err
	}
	return nil
}

// readPages reads to the end, or with a limit above 0 at most that many pages.
func (s *Session) readPages(
	ctx context.Context, filter tuple.Key, limit int,
) (tuples []tuple.Stored, whole bool, err error) {
	if paths.IsType(filter.User) {
		// The API wants something after the colon. The datastores read this as an empty id.
		filter.User += "#"
	}
	token := ""
	for pages := 0; !whole && (limit == 0 || pages < limit); pages++ {
		err := s.call(ctx, func(ctx context.Context) error {
			page, next, err := s.settings.Store.Page(ctx, filter, token)
			if err == nil {
				tuples = append(tuples, page...)
				token = next
				s.tuples.Add(int64(len(page)))
			}
			return err
		})
		if err != nil {
			return nil, false, err
		}
		if most := s.settings.Limits.Tuples; most > 0 && s.tuples.Load() > most {
			return nil, false, fmt.Errorf("%w: it takes more than %d tuples", ErrTooLarge, most)
		}
		whole = token == ""
	}
	return tuples, whole, nil
}

// Get returns one tuple, or nil where the store lacks it.
func (s *Session) Get(key tuple.Key) (stored *tuple.Stored, err error) {
	err = s.call(s.ctx, func(ctx context.Context) (err error) {
		stored, err = s.settings.Store.Get(ctx, key)
		return err
	})
	return stored, err
}
