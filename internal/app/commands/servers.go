package commands

import (
	"context"
	"errors"
	"time"

	"github.com/rs/zerolog"

	"github.com/tuplesync/tuplesync/internal/app/terminal"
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

// patience is how long a command rides out a server that fails once work has begun.
const patience = 20 * time.Second

var errNoLedger = errors.New("there is no ledger yet: start `tuplesync run`, or build one from the stream with `tuplesync replay`")

// servers is the flags that say where NATS and OpenFGA are. Every command that uses
// either takes both, so that one set of flags serves a whole script.
type servers struct {
	NATS    broker.Settings `embed:"" group:"NATS"`
	OpenFGA fga.Settings    `embed:"" group:"OpenFGA"`
}

func (s servers) connect() (*broker.Broker, error) {
	b, err := broker.Connect(s.NATS)
	if retry.IsTerminal(err) {
		return nil, terminal.Usage(err)
	}
	return b, err
}

// openStore returns a function that releases the store's connections.
func (s servers) openStore(ctx context.Context) (*fga.Store, func(), error) {
	client, err := fga.New(s.OpenFGA)
	if err != nil {
		return nil, nil, terminal.Usage(err)
	}
	store, err := client.Open(ctx)
	if err != nil {
		client.Close()
		return nil, nil, err
	}
	return store, client.Close, nil
}

// withServers calls use with both servers, and a ledger that is not loaded yet.
func (s servers) withServers(ctx context.Context, log zerolog.Logger, use func(reconcile.Reconciler) error) error {
	b, err := s.connect()
	if err != nil {
		return err
	}
	defer b.Close()
	store, release, err := s.openStore(ctx)
	if err != nil {
		return err
	}
	defer release()
	l := ledger.Open(b)
	defer l.Close()
	return use(reconcile.Reconciler{Ledger: l, Store: store, Broker: b, Retry: retry.Policy{Patience: patience}, Log: log, Metrics: metrics.New(), Audit: audit.NewTrail(log)})
}

// withLedger is withServers with the store's ledger loaded. It writes nothing.
func (s servers) withLedger(ctx context.Context, log zerolog.Logger, use func(reconcile.Reconciler) error) error {
	return s.withServers(ctx, log, func(r reconcile.Reconciler) error {
		if err := loadLedger(ctx, r); err != nil {
			return err
		}
		return use(r)
	})
}

func loadLedger(ctx context.Context, r reconcile.Reconciler) error {
	header, err := ledger.ReadHeader(ctx, r.Broker)
	switch {
	case err != nil:
		return err
	case !header.Built:
		return errNoLedger
	}
	if err := header.CheckStore(r.Store.ID); err != nil {
		return err
	}
	return r.Retry.Do(ctx, "load the ledger", r.Ledger.Load)
}

// ensureLedger loads the ledger, and creates it with the first rules where there is none.
func ensureLedger(ctx context.Context, r reconcile.Reconciler, topology broker.Topology, first *rules.Rules) error {
	if err := r.Broker.EnsureStreams(ctx, topology); err != nil {
		return err
	}
	if err := r.Retry.Do(ctx, "load the ledger", r.Ledger.Sync); err != nil || r.Ledger.Header().Format != 0 {
		return err
	}
	return history.Of(r).Claim(ctx, first)
}
