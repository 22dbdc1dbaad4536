package commands

import (
	"context"
	"errors"

	"github.com/rs/zerolog"

	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
	"github.com/tuplesync/tuplesync/internal/intake/history"
	"github.com/tuplesync/tuplesync/internal/observe/audit"
	"github.com/tuplesync/tuplesync/internal/observe/metrics"
	"github.com/tuplesync/tuplesync/reconcile"
)

var errNoLedger = errors.New("there is no ledger yet: start `tuplesync run`, " +
	"or build one from the stream with `tuplesync replay`")

// installation is what a command has opened. A command takes from it what each part uses.
type installation struct {
	ledger *ledger.Ledger
	store  *fga.Store
	broker *broker.Broker
	retry  retry.Policy
	log    zerolog.Logger
}

func (in installation) history() history.History {
	return history.New(in.ledger, in.store, in.broker, in.retry, in.log)
}

// newReconciler is for the commands that write tuples. Nobody reads its metrics.
func (in installation) newReconciler() reconcile.Reconciler {
	return reconcile.Reconciler{
		Ledger:  in.ledger,
		Store:   in.store,
		Broker:  in.broker,
		Retry:   in.retry,
		Log:     in.log,
		Metrics: metrics.New(),
		Audit:   audit.NewTrail(in.log),
	}
}

// tryWrite checks that the store takes the kind of write that a reconciler sends.
func (in installation) tryWrite(ctx context.Context) error {
	return in.retry.Do(ctx, "try a write", in.store.CheckIdempotent)
}

// loadLedger refuses a ledger that is not built yet, or is another store's.
func (in installation) loadLedger(ctx context.Context) error {
	header, err := ledger.ReadHeader(ctx, in.broker)
	switch {
	case err != nil:
		return err
	case !header.Built:
		return errNoLedger
	}
	if err := header.CheckStore(in.store.ID); err != nil {
		return err
	}
	return in.retry.Do(ctx, "load the ledger", in.ledger.Load)
}

// ensureLedger loads the ledger, and creates it with the first rules where there is none.
func (in installation) ensureLedger(
	ctx context.Context, topology broker.Topology, first *rules.Rules,
) error {
	if err := in.broker.EnsureStreams(ctx, topology); err != nil {
		return err
	}
	if err := in.retry.Do(ctx, "load the ledger", in.ledger.Sync); err != nil {
		return err
	}
	if in.ledger.Header().Format != 0 {
		return nil
	}
	return in.history().Claim(ctx, first)
}
