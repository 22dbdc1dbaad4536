package commands

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/tuplesync/tuplesync/internal/app/terminal"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
	"github.com/tuplesync/tuplesync/internal/observe/audit"
	"github.com/tuplesync/tuplesync/internal/query/status"
)

const shownWarnings = 10

type statusCommand struct {
	output  `embed:""`
	servers `embed:""`
}

func (statusCommand) Help() string {
	return `It fails when NATS or OpenFGA cannot be reached, and shows what it can.
For health, a script should read "healthy" and "reasons" in the JSON, not the exit code.

Example:

  tuplesync status --output json`
}

func (c statusCommand) Run(ctx context.Context, console terminal.Console) error {
	b, err := c.connect()
	if err != nil {
		return err
	}
	defer b.Close()
	report, err := status.Gather(ctx, b)
	if err != nil {
		return err
	}
	store, release, storeErr := c.openStore(ctx)
	if storeErr == nil {
		defer release()
		if report.Store.ID != "" {
			storeErr = ledger.Header{Format: ledger.Format, StoreID: report.Store.ID}.CheckStore(store.ID)
		}
	}
	if storeErr == nil {
		report.Store, report.Model = status.Store{ID: store.ID, Name: store.Name}, store.Model().ID
	} else {
		report.Degrade("%v", storeErr)
	}
	for i := range report.Replicas {
		report.Replicas[i].Recent = nil
	}
	if c.json() {
		return errors.Join(console.JSON(report), storeErr)
	}
	printStatus(console, report)
	return storeErr
}

func printStatus(console terminal.Console, r status.Report) {
	printHealth(console, r)
	console.Line("namespace     %s", r.Namespace)
	console.Line("store         %s (%s)", cmp.Or(r.Store.ID, "unknown"), cmp.Or(r.Store.Name, "not reached"))
	console.Line("model         %s", cmp.Or(r.Model, "unknown"))
	switch {
	case r.Rules.Name == "":
		console.Line("rules         none applied yet")
	case r.Rules.Migrating:
		console.Line("rules         %s (%s), partly applied: finish with `tuplesync repair --apply`", r.Rules.Name, r.Rules.Digest)
	default:
		console.Line("rules         %s (%s)", r.Rules.Name, r.Rules.Digest)
	}
	if r.Lag.Pending == 0 {
		console.Line("lag           none, with %s in the stream", count(r.Events, "event"))
	} else {
		oldest := time.Duration(r.Lag.OldestSeconds * float64(time.Second)).Round(time.Millisecond)
		console.Line("lag           %s pending, %d in flight, the oldest for %s", count(r.Lag.Pending, "event"), r.Lag.InFlight, oldest)
	}
	console.Line("dead letters  %d", r.DeadLetters)
	if d := r.Drift; d.At.IsZero() {
		console.Line("drift         not compared yet")
	} else {
		console.Line("drift         %d missing, %d lingering, %d foreign, %s ago", d.Missing, d.Lingering, d.Foreign, age(d.At))
	}
	if r.MongoSync.Stopped != "" {
		console.Line("mongo sync    STOPPED %s ago: %s", age(r.MongoSync.Began), r.MongoSync.Stopped)
	}
	if r.Gap != "" {
		console.Line("history       MISSING: %s", r.Gap)
	}
	if len(r.Mirror.Copies) > 0 {
		console.Line("mirror        the store looks mirrored, by copies such as:")
		printTuples(console, " ", r.Mirror.Copies, "")
	}
	console.Line("replicas      %d", len(r.Replicas))
	if len(r.Replicas) == 0 {
		console.Line("  none answers: start `tuplesync run`")
	}
	for _, replica := range r.Replicas {
		printReplica(console, replica, r.Rules)
	}
	printWarnings(console, r.Replicas)
}

func printHealth(console terminal.Console, r status.Report) {
	if r.Healthy {
		console.Line("health        healthy")
		return
	}
	console.Line("health        DEGRADED")
	for _, reason := range r.Reasons {
		console.Line("  %s", reason)
	}
}

func printWarnings(console terminal.Console, replicas []status.Replica) {
	var all []audit.Warning
	for _, replica := range replicas {
		all = append(all, replica.Warnings...)
	}
	if len(all) == 0 {
		return
	}
	slices.SortStableFunc(all, func(a, b audit.Warning) int { return b.Time.Compare(a.Time) })
	shown := all[:min(len(all), shownWarnings)]
	console.Line("warnings      the latest %d", len(shown))
	for _, w := range shown {
		console.Line("  %s", w.Warning)
		console.Line("    %s %s from %s, %s ago", w.Type, w.EventID, w.Source, age(w.Time))
	}
}

func printReplica(console terminal.Console, r status.Replica, applied status.Rules) {
	state := "NOT READY"
	if r.Ready {
		state = "ready"
	}
	console.Line("  %s: %s, %s, up %s, drift policy %s, %s, %s seen",
		r.Host, state, r.Version, age(r.Started), r.Policy, count(r.Facts, "fact"), count(r.DirectChanges, "direct change"))
	if applied.Digest != "" && r.Rules.Digest != applied.Digest {
		console.Line("    started with the rules %s (%s), which are not applied: see `tuplesync repair --rules`", r.Rules.Name, r.Rules.Digest)
	}
	for _, p := range r.Problems {
		console.Line("    failing to %s for %s (%s): %s", p.Step, age(p.Since), count(p.Attempts, "attempt"), p.Error)
	}
	for _, f := range r.Failing.Oldest {
		console.Line("    failing to %s %s for %s (%s): %s", f.Action, f.Key, age(f.Since), count(f.Attempts, "attempt"), f.Error)
		if f.EventID != "" {
			console.Line("      for event %s from %s", f.EventID, f.Source)
		}
	}
	if more := r.Failing.Count - len(r.Failing.Oldest); more > 0 {
		console.Line("    and %s", count(more, "more failing tuple"))
	}
}
