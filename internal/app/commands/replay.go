package commands

import (
	"cmp"
	"context"
	"fmt"

	"github.com/alecthomas/kong"

	"github.com/tuplesync/tuplesync/internal/app/terminal"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/intake/history"
	"github.com/tuplesync/tuplesync/internal/upkeep/drift"
)

type replayCommand struct {
	NewStore      bool `env:"TUPLESYNC_NEW_STORE" help:"Plan for a store that is not the ledger's. With --apply, move the ledger to it."`
	repairCommand `embed:""`
	Topology      broker.Topology `embed:"" group:"NATS"`
}

func (replayCommand) Help() string {
	return `It creates the ledger if there is none, with the rules that the lost one had. The fold always happens, and can only teach the ledger what events said; the store is written only with --apply.

Examples:

  tuplesync replay
  tuplesync replay --apply
  OPENFGA_STORE_ID=01J... tuplesync replay --new-store --apply`
}

func (c replayCommand) Run(ctx context.Context, console terminal.Console, parsed *kong.Context) error {
	choice, err := chooseRules(c.Rules, parsed)
	if err := cmp.Or(err, terminal.Usage(c.Topology.Check())); err != nil {
		return err
	}
	return c.withServers(ctx, c.Logger(console.Err), func(in installation) error {
		if _, err := in.broker.StreamInfo(ctx, in.broker.EventStream()); err != nil {
			return err
		}
		if err := c.openLedger(ctx, in); err != nil {
			return err
		}
		folded, missing, err := fold(ctx, console, in.history())
		if err != nil {
			return err
		}
		if !c.json() {
			console.Line("Folded %s: %d skipped as rejected, %s changed.", count(folded.Events, "event"), folded.Skipped, count(folded.Changed, "fact"))
			console.Line("The ledger's rules are %s (%s).", in.ledger.Rules().Name, in.ledger.Rules().Digest)
			if missing != "" {
				console.Line("The stream's history is missing in part: %s. Nothing is deleted on that evidence.", missing)
			}
		}
		target := choice.against(console, in.ledger)
		if err := c.move(ctx, in, target); err != nil {
			return err
		}
		scan := drift.StartScan(ctx, in.store, in.retry, drift.PagesAhead)
		defer scan.Stop()
		return c.repair(ctx, console, in, scan, target, map[string]any{"folded": folded, "history_missing": missing})
	})
}

func (c replayCommand) openLedger(ctx context.Context, in installation) error {
	first, err := rules.Load(cmp.Or(c.Rules, rules.Default))
	if err != nil {
		return err
	}
	if err := in.ensureLedger(ctx, c.Topology, first); err != nil {
		return err
	}
	if c.NewStore {
		return nil
	}
	return in.ledger.Header().CheckStore(in.store.ID)
}

// move must follow the fold, which is how a ledger that was lost or restored learns of a gap.
func (c replayCommand) move(ctx context.Context, in installation, target *rules.Rules) error {
	if !c.Apply || in.ledger.Header().StoreID == in.store.ID {
		return nil
	}
	if gap := in.ledger.Header().Gap; gap != "" && !c.AcceptGap {
		return &terminal.ExitError{Code: terminal.ExitDrift, Err: fmt.Errorf("history is missing (%s), so nothing was moved: if the plan is right, add --accept-gap", gap)}
	}
	// The move stops the workers of the old store, so the new one must be fit to take over.
	if err := cmp.Or(target, in.ledger.Rules()).Fit(in.store.Model()); err != nil {
		return err
	}
	if err := in.retry.Do(ctx, "try a write", in.store.CheckIdempotent); err != nil {
		return err
	}
	if err := in.ledger.MoveTo(ctx, in.store.ID); err != nil {
		return err
	}
	if err := drift.Restart(ctx, in.ledger); err != nil {
		return err
	}
	// This puts the move in the journal.
	return in.history().Prepare(ctx)
}

func fold(ctx context.Context, console terminal.Console, past history.History) (folded history.Folded, missing string, err error) {
	stream, err := past.Broker.StreamInfo(ctx, past.Broker.EventStream())
	if err != nil {
		return folded, "", err
	}
	progress := console.NewProgress()
	defer progress.Clear()
	folded, err = past.Replay(ctx, func(f history.Folded) { progress.Show("folded %d of %d events", f.Events, stream.State.Msgs) })
	return folded, history.StreamGap(stream), err
}
