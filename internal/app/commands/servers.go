package commands

import (
	"context"
	"time"

	"github.com/rs/zerolog"

	"github.com/tuplesync/tuplesync/internal/app/terminal"
	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
)

// patience is how long a command rides out a server that fails once work has begun.
const patience = 20 * time.Second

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
func (s servers) withServers(
	ctx context.Context, log zerolog.Logger, use func(installation) error,
) error {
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
	l.Follow(store.Model)
	defer l.Close()
	policy := retry.Policy{Patience: patience}
	return use(installation{ledger: l, store: store, broker: b, retry: policy, log: log})
}

// withLedger is withServers with the store's ledger loaded. It writes nothing.
func (s servers) withLedger(
	ctx context.Context, log zerolog.Logger, use func(installation) error,
) error {
	return s.withServers(ctx, log, func(in installation) error {
		if err := in.loadLedger(ctx); err != nil {
			return err
		}
		return use(in)
	})
}
