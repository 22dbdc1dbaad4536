// Package reconcile makes a store's tuples match the ledger: once, for some tuples, or
// for as long as a write that nobody confirmed can still land.
//
// The package is a stage of the worker and is built from its internal parts.
// Programs use the events and client packages.
package reconcile

import (
	"context"
	"errors"
	"slices"

	"github.com/rs/zerolog"

	"github.com/tuplesync/tuplesync/internal/apply/affected"
	"github.com/tuplesync/tuplesync/internal/apply/writer"
	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
	"github.com/tuplesync/tuplesync/internal/observe/audit"
	"github.com/tuplesync/tuplesync/internal/observe/health"
	"github.com/tuplesync/tuplesync/internal/observe/metrics"
)

// Reconciler writes to one store. It is safe for concurrent use, and beside any number of others.
type Reconciler struct {
	Ledger  *ledger.Ledger
	Store   *fga.Store
	Broker  *broker.Broker
	Retry   retry.Policy
	Log     zerolog.Logger
	Metrics *metrics.Metrics
	Audit   *audit.Trail
	// Failing, which may be nil, is told of the tuples that the store keeps failing.
	Failing *health.FailingTuples
}

// Settle puts each tuple in the state that the ledger wants, and publishes the busts.
// A tuple that no fact speaks of is deleted, so pass a foreign one only to sweep it.
// Deletes go first. It returns the tuples that the server refuses for good.
//
// It has a queue of its own, so a large repair is never in the way of an event.
func (r Reconciler) Settle(
	ctx context.Context, keys []tuple.Key,
) (refused map[tuple.Key]error, err error) {
	if len(keys) == 0 {
		return map[tuple.Key]error{}, nil
	}
	w := writer.New(writer.Config{
		Ledger:  r.Ledger,
		Store:   r.Store,
		Broker:  r.Broker,
		Retry:   r.Retry,
		Log:     r.Log,
		Metrics: r.Metrics,
		Audit:   r.Audit,
		Failing: r.Failing,
	})
	working, stop := context.WithCancel(ctx)
	defer stop()
	done := make(chan map[tuple.Key]error, 1)
	finish := func(failed map[tuple.Key]error) {
		done <- failed
		stop()
	}
	w.Submit(writer.Span{}, &writer.Job{Keys: keys, Done: finish})
	err = w.Run(working)
	if len(done) == 0 {
		return map[tuple.Key]error{}, err
	}
	// The job is done, so Run's error only says that it was stopped.
	return splitFailures(<-done)
}

// splitFailures returns the tuples that the server refuses for good, and an error that names one
// of the others, if there are any.
func splitFailures(failed map[tuple.Key]error) (refused map[tuple.Key]error, err error) {
	refused = map[tuple.Key]error{}
	for key, failure := range failed {
		if fga.CauseOf(failure) == fga.CauseRefused {
			refused[key] = failure
		} else if err == nil {
			err = errors.Join(errors.New("the tuple "+key.String()+" keeps failing"), failure)
		}
	}
	return refused, err
}

// Bust announces that tuples may have changed.
func (r Reconciler) Bust(ctx context.Context, keys []tuple.Key) error {
	return r.Retry.Do(ctx, "publish a cache-bust", func(ctx context.Context) error {
		return writer.Bust(ctx, r.Broker, r.Store, keys)
	})
}

// States reads what the store holds for each key.
func (r Reconciler) States(ctx context.Context, keys []tuple.Key) ([]tuple.State, error) {
	return r.Store.States(ctx, r.Retry, keys)
}

// Affected returns the tuples to settle once facts are merged: those that the facts
// touch, and the foreign ones that a deletion or an archiving among them sweeps.
// view supplies the merged facts, and is usually Ledger.Read.
func (r Reconciler) Affected(
	ctx context.Context, facts []fact.Fact, view func(func(projection.View)),
) ([]tuple.Key, error) {
	return affected.Search{Store: r.Store, Retry: r.Retry, View: view}.Tuples(ctx, facts)
}

// distinct returns each key once, in the order of first appearance.
func distinct(keys []tuple.Key) []tuple.Key {
	seen := make(map[tuple.Key]struct{}, len(keys))
	return slices.DeleteFunc(slices.Clone(keys), func(key tuple.Key) bool {
		_, repeated := seen[key]
		seen[key] = struct{}{}
		return repeated
	})
}
