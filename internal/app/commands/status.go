package commands

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tuplesync/tuplesync/internal/app/terminal"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
	"github.com/tuplesync/tuplesync/internal/observe/audit"
	"github.com/tuplesync/tuplesync/internal/query/status"
	"github.com/tuplesync/tuplesync/internal/upkeep/drift"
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
	storeErr := c.addStore(ctx, &report)
	if storeErr != nil {
		report.Degrade("%v", storeErr)
	}
	// Recent changes are only for the status page.
	for i := range report.Replicas {
		report.Replicas[i].Recent = nil
	}
	if c.json() {
		return errors.Join(console.JSON(report), storeErr)
	}
	printStatus(console, report)
	return storeErr
}

// addStore fills in what only OpenFGA can tell. It refuses a store that is not the ledger's.
func (c statusCommand) addStore(ctx context.Context, report *status.Report) error {
	store, release, err := c.openStore(ctx)
	if err != nil {
		return err
	}
	defer release()
	if report.Store.ID != "" {
		header := ledger.Header{Format: ledger.Format, StoreID: report.Store.ID}
		if err := header.CheckStore(store.ID); err != nil {
			return err
		}
	}
	report.Store = status.Store{ID: store.ID, Name: store.Name}
	report.Model = store.Model().ID
	return nil
}

func printStatus(console terminal.Console, r status.Report) {
	printHealth(console, r)
	console.Line("namespace     %s", r.Namespace)
	console.Line("store         %s (%s)",
		cmp.Or(r.Store.ID, "unknown"), cmp.Or(r.Store.Name, "not reached"))
	console.Line("model         %s", cmp.Or(r.Model, "unknown"))
	console.Line("rules         %s", describeRules(r.Rules))
	console.Line("lag           %s", describeLag(r.Lag, r.Events))
	console.Line("dead letters  %d", r.DeadLetters)
	console.Line("drift         %s", describeDrift(r.Drift))
	printUnfinishedLists(console, r.UnfinishedLists)
	if r.MongoSync.Stopped != "" {
		console.Line("mongo sync    STOPPED %s ago: %s",
			age(r.MongoSync.Began), r.MongoSync.Stopped)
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

func describeRules(r status.Rules) string {
	if r.Name == "" {
		return "none applied yet"
	}
	text := fmt.Sprintf("%s (%s)", r.Name, r.Digest)
	if r.Migrating {
		text += ", partly applied: finish with `tuplesync repair --apply`"
	}
	return text
}

func describeLag(lag broker.Lag, inStream uint64) string {
	if lag.Pending == 0 {
		return fmt.Sprintf("none, with %s in the stream", count(inStream, "event"))
	}
	oldest := time.Duration(lag.OldestSeconds * float64(time.Second)).Round(time.Millisecond)
	return fmt.Sprintf("%s pending, %d in flight, the oldest for %s",
		count(lag.Pending, "event"), lag.InFlight, oldest)
}

func describeDrift(d drift.Summary) string {
	if d.At.IsZero() {
		return "not compared yet"
	}
	return fmt.Sprintf("%d missing, %d lingering, %d foreign, %s ago",
		d.Missing, d.Lingering, d.Foreign, age(d.At))
}

func printUnfinishedLists(console terminal.Console, lists status.UnfinishedLists) {
	if lists.Count == 0 {
		return
	}
	console.Line("lists         %d unfinished, which remove nobody until every part is in",
		lists.Count)
	for _, list := range lists.Oldest {
		console.Line("  %s, origin %s: has %d of %d parts, and lacks %s, for %s",
			list.Object, list.Origin, list.Received, list.Parts, list.Missing, age(list.Since))
		console.Line("    event %s from %s", list.EventID, list.Source)
	}
	if more := lists.Count - len(lists.Oldest); more > 0 {
		console.Line("  and %d more", more)
	}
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
		r.Host, state, r.Version, age(r.Started), r.Policy,
		count(r.Facts, "fact"), count(r.DirectChanges, "direct change"))
	if applied.Digest != "" && r.Rules.Digest != applied.Digest {
		console.Line("    started with the rules %s (%s), which are not applied: "+
			"see `tuplesync repair --rules`", r.Rules.Name, r.Rules.Digest)
	}
	for _, p := range r.Problems {
		console.Line("    failing to %s for %s (%s): %s",
			p.Step, age(p.Since), count(p.Attempts, "attempt"), p.Error)
	}
	for _, f := range r.Failing.Oldest {
		console.Line("    failing to %s %s for %s (%s): %s",
			f.Action, f.Key, age(f.Since), count(f.Attempts, "attempt"), f.Error)
		if f.EventID != "" {
			console.Line("      for event %s from %s", f.EventID, f.Source)
		}
	}
	if more := r.Failing.Count - len(r.Failing.Oldest); more > 0 {
		console.Line("    and %s", count(more, "more failing tuple"))
	}
}
