package commands

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/alecthomas/kong"

	"github.com/tuplesync/tuplesync/internal/app/terminal"
	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/modelcheck"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/upkeep/drift"
)

type repairCommand struct {
	Apply bool     `env:"TUPLESYNC_APPLY" help:"Carry the plan out."`
	Prune []string `env:"TUPLESYNC_PRUNE" placeholder:"TYPE" help:"Also delete the foreign tuples on objects of this type. It can be repeated."`
	// It has no default, so that a shell without the variable cannot change the rules by accident.
	Rules            string `env:"TUPLESYNC_RULES" help:"Change to these rules: a preset's name or a YAML file. The default is the ledger's. The variable alone never changes back to rules that it has left."`
	AllowMassDelete  bool   `env:"TUPLESYNC_ALLOW_MASS_DELETE" help:"Go on even if the plan deletes more than 25 tuples and 20% of the store."`
	AcceptGap        bool   `env:"TUPLESYNC_ACCEPT_GAP" help:"Accept that the ledger lacks some events, and repair from it again."`
	output           `embed:""`
	terminal.Logging `embed:"" set:"log_level=warn"`
	servers          `embed:""`
}

func (repairCommand) Help() string {
	return `It prints a plan: + is missing, - is lingering, ? is foreign and is left, ! is left out or in the way, and why. For a change of rules, ^ is access that someone gains and v is access that someone loses. It is safe beside running workers, and can be interrupted and run again.

Examples:

  tuplesync repair
  tuplesync repair --apply
  tuplesync repair --prune agent --apply
  tuplesync repair --rules my-rules.yaml`
}

func (c repairCommand) Run(ctx context.Context, console terminal.Console, parsed *kong.Context) error {
	target, err := chooseRules(c.Rules, parsed)
	if err != nil {
		return err
	}
	return c.withServers(ctx, c.Logger(console.Err), func(in installation) error {
		scan := drift.StartScan(ctx, in.store, in.retry, drift.PagesWhileLoading)
		defer scan.Stop()
		if err := in.loadLedger(ctx); err != nil {
			return err
		}
		// A ledger that was restored from a backup must catch up before it is believed.
		if err := in.history().Prepare(ctx); err != nil {
			return err
		}
		return c.repair(ctx, console, in, scan, target.against(console, in.ledger), map[string]any{})
	})
}

// repair prints the plan, and carries it out if asked. more goes into the JSON.
func (c repairCommand) repair(ctx context.Context, console terminal.Console, in installation, scan *drift.Scan, target *rules.Rules, more map[string]any) error {
	progress := console.NewProgress()
	defer progress.Clear()
	report := &planReport{console: console, json: c.json(), progress: progress, prune: c.Prune}
	comparison := drift.Comparison{
		Ledger:     in.ledger,
		Store:      in.store,
		Retry:      in.retry,
		Rules:      target,
		Prune:      c.Prune,
		Assess:     true,
		OnForeign:  report.foreign,
		OnProgress: func(scanned int) { progress.Show("read %d tuples", scanned) },
	}
	if err := c.printRulesChange(console, comparison, more); err != nil {
		return err
	}
	plan, err := comparison.CompareScan(ctx, scan)
	if err != nil {
		return err
	}
	progress.Clear()
	report.plan(plan)
	c.sayGap(console, in.ledger.Header().Gap)
	c.warnOfLosses(console, comparison, plan)

	repair := drift.Repair{
		Comparison: comparison,
		Settler:    in.newReconciler(),
		Broker:     in.broker,
		Log:        in.log,
	}
	done, err := c.carryOut(ctx, repair, plan, progress)
	progress.Clear()
	more["applied"], more["history_gap"] = done != nil, in.ledger.Header().Gap
	if finishErr := report.finish(plan, more); err != nil || finishErr != nil {
		return errors.Join(err, finishErr)
	}
	return c.conclude(console, comparison, plan, done)
}

func (c repairCommand) sayGap(console terminal.Console, gap string) {
	if gap != "" && !c.json() && (!c.Apply || !c.AcceptGap) {
		console.Line("History is missing (%s), so nothing is repaired without --accept-gap.", gap)
	}
}

func (c repairCommand) printRulesChange(console terminal.Console, comparison drift.Comparison, more map[string]any) error {
	applied := comparison.Ledger.Rules()
	target := comparison.Rules
	if target == nil || target.Digest == applied.Digest {
		return nil
	}
	if err := target.Fit(comparison.Store.Model()); err != nil {
		return err
	}
	more["rules_change"] = map[string]string{"from": applied.Name, "to": target.Name}
	if !c.json() {
		console.Line("Changing the rules from %s (%s) to %s (%s): + is what the new ones add, - what the old ones leave.",
			applied.Name, applied.Digest, target.Name, target.Digest)
	}
	return nil
}

func (repairCommand) warnOfLosses(console terminal.Console, comparison drift.Comparison, plan drift.Plan) {
	if comparison.Rules == nil {
		return
	}
	applied := comparison.Ledger.Rules()
	for _, loss := range modelcheck.LostWithMirror(comparison.Store.Model(), applied, comparison.Rules, plan.Lingering) {
		console.Note("warning: %s: grant that directly, or have the model pass it through the link", loss)
	}
}

// carryOut returns nil where nothing was applied.
func (c repairCommand) carryOut(
	ctx context.Context, repair drift.Repair, plan drift.Plan, progress *terminal.Progress,
) (*drift.Repaired, error) {
	comparison := repair.Comparison
	if !c.Apply {
		// A plan for other rules, or for another store, says nothing of the live one.
		if comparison.Migrating() || comparison.Ledger.Header().StoreID != comparison.Store.ID {
			return nil, nil
		}
		return nil, drift.Remember(ctx, comparison.Ledger, plan, nil)
	}
	if err := comparison.Retry.Do(ctx, "try a write", comparison.Store.CheckIdempotent); err != nil {
		return nil, err
	}
	done, err := repair.Apply(showWrites(ctx, progress), plan, drift.Consent{MassDelete: c.AllowMassDelete, Gap: c.AcceptGap})
	if _, stopped := errors.AsType[*drift.RefusedError](err); stopped {
		return nil, &terminal.ExitError{Code: terminal.ExitDrift, Err: err}
	}
	if err != nil {
		return nil, err
	}
	return &done, drift.Remember(ctx, comparison.Ledger, plan, &done)
}

func showWrites(ctx context.Context, progress *terminal.Progress) context.Context {
	var calls atomic.Int64
	return retry.WithPulse(ctx, func() { progress.Show("applying: %d calls made", calls.Add(1)) })
}

func (c repairCommand) conclude(console terminal.Console, comparison drift.Comparison, plan drift.Plan, done *drift.Repaired) error {
	say := console.Line
	if c.json() {
		say = func(string, ...any) {}
	}
	for _, objectType := range c.Prune {
		if !comparison.Store.Model().HasType(objectType) && !slices.ContainsFunc(plan.Pruned, func(key tuple.Key) bool { return tuple.Type(key.Object) == objectType }) {
			console.Note("--prune %s matches nothing, and the model has no such type: check the spelling", objectType)
		}
	}
	switch {
	case done == nil && (plan.Drifted() || len(plan.Pruned) > 0 || comparison.Migrating()):
		say("Nothing was changed. To carry this out, add --apply.")
		if plan.Drifted() {
			return &terminal.ExitError{Code: terminal.ExitDrift}
		}
	case done == nil:
		say("The store agrees with the ledger.")
	case len(done.Refused) > 0:
		return &terminal.ExitError{Code: terminal.ExitDrift, Err: fmt.Errorf("OpenFGA refused %s: the log above says why", count(len(done.Refused), "tuple"))}
	default:
		say("Applied: %d written, %d deleted.", len(plan.Missing), len(plan.Lingering)+len(plan.Pruned))
	}
	return nil
}
