// Package reconcile makes a store's tuples match the ledger.
//
// It takes no lock. A write is recorded before it is sent and checked against the
// ledger after it is answered, so whichever write to a tuple lands last has a writer,
// or a record, that looks again afterwards.
//
// The package is a stage of the worker and is built from its internal parts.
// Programs use the events and client packages.
package reconcile

import (
	"context"
	"slices"

	"github.com/rs/zerolog"
	"go.opentelemetry.io/otel"

	"github.com/tuplesync/tuplesync/internal/audit"
	"github.com/tuplesync/tuplesync/internal/broker"
	"github.com/tuplesync/tuplesync/internal/fga"
	"github.com/tuplesync/tuplesync/internal/ledger"
	"github.com/tuplesync/tuplesync/internal/metrics"
	"github.com/tuplesync/tuplesync/internal/project"
	"github.com/tuplesync/tuplesync/internal/retry"
	"github.com/tuplesync/tuplesync/internal/tuple"
)

// One record holds a slice of the work, and must fit in a NATS message several times over.
const (
	maxSliceTuples = 3000
	maxSliceBytes  = 192 << 10
)

var tracer = otel.Tracer("github.com/tuplesync/tuplesync/reconcile")

// Reconciler writes to one store. It is safe for concurrent use, and beside any number of others.
type Reconciler struct {
	Ledger  *ledger.Ledger
	Store   *fga.Store
	Broker  *broker.Broker
	Retry   retry.Policy
	Log     zerolog.Logger
	Metrics *metrics.Metrics
	Audit   *audit.Trail
}

// Settle puts each tuple in the state that the ledger wants, and publishes the busts.
// A tuple that no fact speaks of is deleted, so pass a foreign one only to sweep it.
// Deletes go first. It returns the tuples that the server refuses for good.
func (r Reconciler) Settle(ctx context.Context, keys []tuple.Key) (refused map[tuple.Key]error, err error) {
	version, changes := r.judge(distinct(keys))
	if changes, err = r.dropNeedless(ctx, changes); err != nil {
		return nil, err
	}
	deletesFirst(changes)
	refused = map[tuple.Key]error{}
	for len(changes) > 0 {
		count := prefixWithin(changes, maxSliceTuples, maxSliceBytes)
		if err := newSettlement(r, changes[:count], version, refused).run(ctx); err != nil {
			return refused, err
		}
		changes = changes[count:]
	}
	return refused, nil
}

// Bust announces that tuples may have changed.
func (r Reconciler) Bust(ctx context.Context, keys []tuple.Key) error {
	return r.Retry.Do(ctx, "publish a cache-bust", func(ctx context.Context) error { return r.publishBust(ctx, keys) })
}

func (r Reconciler) publishBust(ctx context.Context, keys []tuple.Key) error {
	if len(keys) == 0 {
		return nil
	}
	ctx, span := tracer.Start(ctx, "publish cache-bust")
	defer span.End()
	bust := r.Store.Model().Bust(keys)
	bust.StoreID = r.Store.ID
	return r.Broker.PublishBust(ctx, bust)
}

// wanted is one tuple's verdict.
type wanted struct {
	key tuple.Key
	project.Verdict
	// standIn marks a delete that is made although the tuple is wanted, with a condition that cannot be written over it.
	standIn bool
}

func (w wanted) change() tuple.Change { return tuple.Change{Key: w.key, State: w.State} }

// judge returns the verdicts, and the ledger's version that they hold for.
func (r Reconciler) judge(keys []tuple.Key) (version uint64, verdicts []wanted) {
	verdicts = make([]wanted, len(keys))
	r.Ledger.Read(func(v project.View) {
		version = r.Ledger.Version()
		for i, key := range keys {
			verdicts[i] = wanted{key: key, Verdict: v.Judge(key)}
			if !verdicts[i].Spoken {
				sweep, _ := v.SweptBy(tuple.Stored{Key: key})
				verdicts[i].Cause = sweep.Stamp
			}
		}
	})
	return version, verdicts
}

func distinct(keys []tuple.Key) []tuple.Key {
	seen := make(map[tuple.Key]struct{}, len(keys))
	return slices.DeleteFunc(slices.Clone(keys), func(key tuple.Key) bool {
		_, repeated := seen[key]
		seen[key] = struct{}{}
		return repeated
	})
}

// deletesFirst orders changes so that a failure part of the way leaves less access, not
// more, and returns the number of deletes.
func deletesFirst(changes []wanted) (deletes int) {
	for i := range changes {
		if !changes[i].Present {
			changes[i], changes[deletes] = changes[deletes], changes[i]
			deletes++
		}
	}
	return deletes
}

// prefixWithin returns how many of the first changes fit the limits, and at least 1.
func prefixWithin(changes []wanted, maxCount, maxBytes int) int {
	size := 0
	for i, w := range changes {
		if size += w.key.Size() + len(w.Condition); i == maxCount || (i > 0 && size > maxBytes) {
			return i
		}
	}
	return len(changes)
}
