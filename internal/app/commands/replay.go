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
	return "It creates the ledger if there is none, with the rules that the lost one " +
		"had. The fold always happens, and can only teach the ledger what events said; the " +
		"store is written only with --apply." + `

Examples:

  tuplesync replay
  tuplesync replay --apply
  OPENFGA_STORE_ID=01J... tuplesync replay --new-store --apply`
}

func (c replayCommand) Run(
	ctx context.Context, console terminal.Console, parsed *kong.Context,
) error {
	choice, err := chooseRules(c.Rules, parsed)
	if err != nil {
		return err
	}
	if err := c.Topology.Check(); err != nil {
		return terminal.Usage(err)
	}
	return c.withServers(ctx, c.Logger(console.Err), func(in installation) error {
		return c.replay(ctx, console, in, choice)
	})
}

func (c replayCommand) replay(
	ctx context.Context, console terminal.Console, in installation, choice rulesChoice,
) error {
	// Without a stream there is nothing to replay, and openLedger would create an empty one.
	if _, err := in.broker.StreamInfo(ctx, in.broker.EventStream()); err != nil {
		return err
	}
	if err := c.openLedger(ctx, in); err != nil {
		return err
	}
	folded, missing, err := fold(ctx, console, in)
	if err != nil {
		return err
	}
	if !c.json() {
		printFold(console, folded, missing, in.ledger.Rules())
	}
	target := choice.against(console, in.ledger)
	if err := c.move(ctx, in, target); err != nil {
		return err
	}
	scan := drift.StartScan(ctx, in.store, in.retry, drift.PagesAhead)
	defer scan.Stop()
	run := c.newRun(console, in, target)
	run.fields["folded"] = folded
	run.fields["history_missing"] = missing
	return run.repair(ctx, scan)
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

// move binds the ledger to a new store. It must come after the fold, since that is how a lost or
// restored ledger learns of a gap.
func (c replayCommand) move(ctx context.Context, in installation, target *rules.Rules) error {
	if !c.Apply || in.ledger.Header().StoreID == in.store.ID {
		return nil
	}
	if gap := in.ledger.Header().Gap; gap != "" && !c.AcceptGap {
		return driftRemains(fmt.Errorf("history is missing (%s), so nothing was moved: "+
			"if the plan is right, add --accept-gap", gap))
	}
	// The move stops the workers of the old store, so the new one must be fit to take over.
	if err := cmp.Or(target, in.ledger.Rules()).Fit(in.store.Model()); err != nil {
		return err
	}
	if err := in.tryWrite(ctx); err != nil {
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

// fold merges the whole stream into the ledger. missing says what the stream no longer has.
func fold(
	ctx context.Context, console terminal.Console, in installation,
) (folded history.Folded, missing string, err error) {
	stream, err := in.broker.StreamInfo(ctx, in.broker.EventStream())
	if err != nil {
		return folded, "", err
	}
	progress := console.NewProgress()
	defer progress.Clear()
	folded, err = in.history().Replay(ctx, func(soFar history.Folded) {
		progress.Show("folded %d of %d events", soFar.Events, stream.State.Msgs)
	})
	return folded, history.StreamGap(stream), err
}

func printFold(console terminal.Console, folded history.Folded, missing string, r *rules.Rules) {
	console.Line("Folded %s: %d skipped as rejected, %s changed.",
		count(folded.Events, "event"), folded.Skipped, count(folded.Changed, "fact"))
	console.Line("The ledger's rules are %s (%s).", r.Name, r.Digest)
	if missing != "" {
		console.Line("The stream's history is missing in part: %s. "+
			"Nothing is deleted on that evidence.", missing)
	}
}
