package commands

import (
	"context"
	"errors"
	"fmt"

	"github.com/nats-io/nats.go"

	"github.com/tuplesync/tuplesync/internal/app/terminal"
	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
	"github.com/tuplesync/tuplesync/internal/query/explain"
	"github.com/tuplesync/tuplesync/internal/query/walk"
)

// questioning is the flags of the commands that ask about access.
type questioning struct {
	Context string `env:"TUPLESYNC_CONTEXT" placeholder:"JSON" help:"Values for the model's conditions, as a JSON object."`
	servers `embed:""`
}

// ask calls use with the store, and with the ledger of a running replica if one answers.
func (q questioning) ask(
	ctx context.Context, console terminal.Console, use func(walk.Settings, explain.Records) error,
) error {
	b, err := q.connect()
	if err != nil {
		return err
	}
	defer b.Close()
	store, release, err := q.openStore(ctx)
	if err != nil {
		return err
	}
	defer release()
	in := &installation{store: store, broker: b, retry: retry.Policy{Patience: patience}}
	progress := console.NewProgress()
	defer progress.Clear()
	records, err := in.remoteRecords(ctx, func(why error) {
		progress.Clear()
		if !errors.Is(why, nats.ErrNoResponders) {
			console.Note("loading the ledger, since no replica answers on %s (%v)",
				b.QuestionSubject(), why)
		}
	})
	if err != nil {
		return err
	}
	defer func() {
		if in.ledger != nil {
			in.ledger.Close()
		}
	}()
	show := func(read, checked int64) {
		progress.Show("%d tuples read, %d answers checked", read, checked)
	}
	settings := walk.Settings{Store: store, Context: q.Context, Retry: in.retry, Progress: show}
	err = use(settings, records)
	if walk.IsInvalid(err) {
		return terminal.Usage(err)
	}
	return err
}

// remoteRecords reads only the ledger's header. If it has to load the rest later, it calls loading
// and sets in.ledger.
func (in *installation) remoteRecords(
	ctx context.Context, loading func(why error),
) (explain.Records, error) {
	header, err := ledger.ReadHeader(ctx, in.broker)
	switch {
	case err != nil:
		return nil, err
	case !header.Built:
		return nil, errNoLedger
	}
	if err := header.CheckStore(in.store.ID); err != nil {
		return nil, err
	}
	applied, err := rules.Parse(header.Rules)
	if err != nil {
		return nil, fmt.Errorf("read the ledger's rules: %w", err)
	}
	load := func(ctx context.Context, why error) (*ledger.Ledger, error) {
		loading(why)
		in.ledger = ledger.Open(in.broker)
		in.ledger.Follow(in.store.Model)
		return in.ledger, in.loadLedger(ctx)
	}
	remote := &explain.Remote{Broker: in.broker, StoreID: in.store.ID, Applied: applied, Load: load}
	return remote, nil
}
