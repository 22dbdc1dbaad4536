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
	// Rules has no default, or a shell that lacks the variable could change the rules by accident.
	Rules            string `env:"TUPLESYNC_RULES" help:"Change to these rules: a preset's name or a YAML file. The default is the ledger's. The variable alone never changes back to rules that it has left."`
	AllowMassDelete  bool   `env:"TUPLESYNC_ALLOW_MASS_DELETE" help:"Go on even if the plan deletes more than 25 tuples and 20% of the store."`
	AcceptGap        bool   `env:"TUPLESYNC_ACCEPT_GAP" help:"Accept that the ledger lacks some events, and repair from it again."`
	output           `embed:""`
	terminal.Logging `embed:"" set:"log_level=warn"`
	servers          `embed:""`
}

func (repairCommand) Help() string {
	return "It prints a plan: + is missing, - is lingering, ? is foreign and is left, ! " +
		"is left out or in the way, and why. For a change of rules, ^ is access that " +
		"someone gains and v is access that someone loses. It is safe beside running " +
		"workers, and can be interrupted and run again." + `

Examples:

  tuplesync repair
  tuplesync repair --apply
  tuplesync repair --prune agent --apply
  tuplesync repair --rules my-rules.yaml`
}

func (c repairCommand) Run(
	ctx context.Context, console terminal.Console, parsed *kong.Context,
) error {
	choice, err := chooseRules(c.Rules, parsed)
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
		target := choice.against(console, in.ledger)
		return c.newRun(console, in, target).repair(ctx, scan)
	})
}

// repairRun is one comparison of the store with the ledger, and what is done about it.
type repairRun struct {
	flags      repairCommand
	console    terminal.Console
	in         installation
	comparison drift.Comparison
	progress   *terminal.Progress
	report     *planReport
	// fields go into the JSON output, beside the plan.
	fields map[string]any
}

// newRun compares under the target rules, or under the ledger's own if target is nil.
func (c repairCommand) newRun(
	console terminal.Console, in installation, target *rules.Rules,
) *repairRun {
	progress := console.NewProgress()
	report := &planReport{console: console, json: c.json(), progress: progress, prune: c.Prune}
	return &repairRun{
		flags:   c,
		console: console,
		in:      in,
		comparison: drift.Comparison{
			Ledger:     in.ledger,
			Store:      in.store,
			Retry:      in.retry,
			Rules:      target,
			Prune:      c.Prune,
			Assess:     true,
			OnForeign:  report.foreign,
			OnProgress: func(scanned int) { progress.Show("read %d tuples", scanned) },
		},
		progress: progress,
		report:   report,
		fields:   map[string]any{},
	}
}

// repair prints the plan, and carries it out if asked.
func (r *repairRun) repair(ctx context.Context, scan *drift.Scan) error {
	defer r.progress.Clear()
	if err := r.announceRulesChange(); err != nil {
		return err
	}
	plan, err := r.comparison.CompareScan(ctx, scan)
	if err != nil {
		return err
	}
	r.progress.Clear()
	r.report.plan(plan)
	r.sayGap()
	r.warnOfLosses(plan)

	var done *drift.Repaired
	if r.flags.Apply {
		done, err = r.apply(ctx, plan)
	} else {
		err = r.remember(ctx, plan)
	}
	r.progress.Clear()
	r.fields["applied"] = done != nil
	r.fields["history_gap"] = r.in.ledger.Header().Gap
	// The JSON is finished even after a failure, so that it can still be read.
	if err := errors.Join(err, r.report.finish(plan, r.fields)); err != nil {
		return err
	}
	r.warnOfUnknownTypes(plan)
	if done == nil {
		return r.concludePlan(plan)
	}
	return r.concludeRepair(plan, *done)
}

// say prints a line of the text output, and nothing in JSON.
func (r *repairRun) say(format string, args ...any) {
	if !r.flags.json() {
		r.console.Line(format, args...)
	}
}

// announceRulesChange fails if the new rules do not fit the model.
func (r *repairRun) announceRulesChange() error {
	applied := r.in.ledger.Rules()
	target := r.comparison.Rules
	if target == nil || target.Digest == applied.Digest {
		return nil
	}
	if err := target.Fit(r.in.store.Model()); err != nil {
		return err
	}
	r.fields["rules_change"] = map[string]string{"from": applied.Name, "to": target.Name}
	r.say("Changing the rules from %s (%s) to %s (%s): "+
		"+ is what the new ones add, - what the old ones leave.",
		applied.Name, applied.Digest, target.Name, target.Digest)
	return nil
}

func (r *repairRun) sayGap() {
	gap := r.in.ledger.Header().Gap
	accepted := r.flags.Apply && r.flags.AcceptGap
	if gap != "" && !accepted {
		r.say("History is missing (%s), so nothing is repaired without --accept-gap.", gap)
	}
}

func (r *repairRun) warnOfLosses(plan drift.Plan) {
	target := r.comparison.Rules
	if target == nil {
		return
	}
	applied := r.in.ledger.Rules()
	losses := modelcheck.LostWithMirror(r.in.store.Model(), applied, target, plan.Lingering)
	for _, loss := range losses {
		r.console.Note("warning: %s: "+
			"grant that directly, or have the model pass it through the link", loss)
	}
}

func (r *repairRun) warnOfUnknownTypes(plan drift.Plan) {
	for _, objectType := range r.flags.Prune {
		matches := slices.ContainsFunc(plan.Pruned, func(key tuple.Key) bool {
			return tuple.Type(key.Object) == objectType
		})
		if !matches && !r.in.store.Model().HasType(objectType) {
			r.console.Note("--prune %s matches nothing, and the model has no such type: "+
				"check the spelling", objectType)
		}
	}
}

// remember keeps the counts of a plan that is not applied, for `tuplesync status`.
func (r *repairRun) remember(ctx context.Context, plan drift.Plan) error {
	// A plan for other rules, or for another store, says nothing of the live one.
	if r.comparison.Migrating() || r.in.ledger.Header().StoreID != r.in.store.ID {
		return nil
	}
	return drift.Remember(ctx, r.in.ledger, plan, nil)
}

// apply returns nil if the plan was not carried out to its end.
func (r *repairRun) apply(ctx context.Context, plan drift.Plan) (*drift.Repaired, error) {
	if err := r.in.tryWrite(ctx); err != nil {
		return nil, err
	}
	repair := drift.Repair{
		Comparison: r.comparison,
		Settler:    r.in.newReconciler(),
		Broker:     r.in.broker,
		Log:        r.in.log,
	}
	consent := drift.Consent{MassDelete: r.flags.AllowMassDelete, Gap: r.flags.AcceptGap}
	done, err := repair.Apply(showWrites(ctx, r.progress), plan, consent)
	if _, refused := errors.AsType[*drift.RefusedError](err); refused {
		return nil, driftRemains(err)
	}
	if err != nil {
		return nil, err
	}
	return &done, drift.Remember(ctx, r.in.ledger, plan, &done)
}

func showWrites(ctx context.Context, progress *terminal.Progress) context.Context {
	var calls atomic.Int64
	return retry.WithPulse(ctx, func() { progress.Show("applying: %d calls made", calls.Add(1)) })
}

func (r *repairRun) concludePlan(plan drift.Plan) error {
	hasWork := plan.Drifted() || len(plan.Pruned) > 0 || r.comparison.Migrating()
	if !hasWork {
		r.say("The store agrees with the ledger.")
		return nil
	}
	r.say("Nothing was changed. To carry this out, add --apply.")
	if plan.Drifted() {
		return driftRemains(nil)
	}
	return nil
}

func (r *repairRun) concludeRepair(plan drift.Plan, done drift.Repaired) error {
	if len(done.Refused) > 0 {
		refused := count(len(done.Refused), "tuple")
		return driftRemains(fmt.Errorf("OpenFGA refused %s: the log above says why", refused))
	}
	deleted := len(plan.Lingering) + len(plan.Pruned)
	r.say("Applied: %d written, %d deleted.", len(plan.Missing), deleted)
	return nil
}

// driftRemains ends the command with ExitDrift, and prints the reason if there is one.
func driftRemains(reason error) error {
	return &terminal.ExitError{Code: terminal.ExitDrift, Err: reason}
}
