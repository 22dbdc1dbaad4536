package reconcile

import (
	"context"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// States reads what the store holds for each key.
func (r Reconciler) States(ctx context.Context, keys []tuple.Key) ([]tuple.State, error) {
	states := make([]tuple.State, len(keys))
	reads, ctx := errgroup.WithContext(ctx)
	reads.SetLimit(r.Store.Concurrency())
	for i, key := range keys {
		reads.Go(func() error {
			return r.Retry.Do(ctx, "read OpenFGA", func(ctx context.Context) (err error) {
				if states[i], err = r.Store.State(ctx, key); err == nil {
					retry.Pulse(ctx)
				}
				return err
			})
		})
	}
	return states, reads.Wait()
}

// scanEach reads some filters at once, and calls visit with one page at a time.
func (r Reconciler) scanEach(ctx context.Context, filters []tuple.Key, visit func([]tuple.Stored)) error {
	var mu sync.Mutex
	reads, ctx := errgroup.WithContext(ctx)
	reads.SetLimit(r.Store.Concurrency())
	for _, filter := range filters {
		reads.Go(func() error {
			return r.Store.Scan(ctx, r.Retry, filter, func(page []tuple.Stored) error {
				mu.Lock()
				defer mu.Unlock()
				visit(page)
				return nil
			})
		})
	}
	return reads.Wait()
}
