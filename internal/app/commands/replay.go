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
	"github.com/tuplesync/tuplesync/reconcile"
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
	return c.withServers(ctx, c.Logger(console.Err), func(r reconcile.Reconciler) error {
		if _, err := r.Broker.StreamInfo(ctx, r.Broker.EventStream()); err != nil {
			return err
		}
		if err := c.openLedger(ctx, r); err != nil {
			return err
		}
		folded, missing, err := fold(ctx, console, history.Of(r))
		if err != nil {
			return err
		}
		if !c.json() {
			console.Line("Folded %s: %d skipped as rejected, %s changed.", count(folded.Events, "event"), folded.Skipped, count(folded.Changed, "fact"))
			console.Line("The ledger's rules are %s (%s).", r.Ledger.Rules().Name, r.Ledger.Rules().Digest)
			if missing != "" {
				console.Line("The stream's history is missing in part: %s. Nothing is deleted on that evidence.", missing)
			}
		}
		target := choice.against(console, r.Ledger)
		if err := c.move(ctx, r, target); err != nil {
			return err
		}
		scan := drift.StartScan(ctx, r, drift.PagesWhileLoading)
		defer scan.Stop()
		return c.repair(ctx, console, r, scan, target, map[string]any{"folded": folded, "history_missing": missing})
	})
}

func (c replayCommand) openLedger(ctx context.Context, r reconcile.Reconciler) error {
	first, err := rules.Load(cmp.Or(c.Rules, rules.Default))
	if err != nil {
		return err
	}
	if err := ensureLedger(ctx, r, c.Topology, first); err != nil {
		return err
	}
	if c.NewStore {
		return nil
	}
	return r.Ledger.Header().CheckStore(r.Store.ID)
}

// move must follow the fold, which is how a ledger that was lost or restored learns of a gap.
func (c replayCommand) move(ctx context.Context, r reconcile.Reconciler, target *rules.Rules) error {
	if !c.Apply || r.Ledger.Header().StoreID == r.Store.ID {
		return nil
	}
	if gap := r.Ledger.Header().Gap; gap != "" && !c.AcceptGap {
		return &terminal.ExitError{Code: terminal.ExitDrift, Err: fmt.Errorf("history is missing (%s), so nothing was moved: if the plan is right, add --accept-gap", gap)}
	}
	// The move stops the workers of the old store, so the new one must be fit to take over.
	if err := cmp.Or(target, r.Ledger.Rules()).Fit(r.Store.Model()); err != nil {
		return err
	}
	if err := r.Retry.Do(ctx, "try a write", r.Store.CheckIdempotent); err != nil {
		return err
	}
	if err := r.Ledger.MoveTo(ctx, r.Store.ID); err != nil {
		return err
	}
	if err := drift.Restart(ctx, r.Ledger); err != nil {
		return err
	}
	// This puts the move in the journal.
	return history.Of(r).Prepare(ctx)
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
