package commands

import (
	"time"

	"github.com/tuplesync/tuplesync/internal/app/terminal"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/sources/resync"
)

// resyncReport is the JSON output.
type resyncReport struct {
	resync.Plan
	Events  int  `json:"events"`
	Applied bool `json:"applied"`
}

// printResyncPlan puts what gives access back last, where it is seen.
func printResyncPlan(console terminal.Console, plan resync.Plan) {
	for _, note := range plan.Left {
		console.Line("! %s: %s", note.What, note.Reason)
	}
	marked := map[tuple.Key]bool{}
	for _, key := range plan.Unblocks {
		marked[key] = true
	}
	for _, back := range plan.Returns {
		marked[back.Key] = true
	}
	printUnmarked := func(sign string, keys []tuple.Key) {
		for _, key := range keys {
			if !marked[key] {
				console.Line("%s %s", sign, key)
			}
		}
	}
	printUnmarked("-", plan.Remove)
	printUnmarked("+", plan.Add)
	printTuples(console, "~", plan.Extended, "expires later, or never")
	printTuples(console, "-", plan.Unblocks, "RETURNS access: the model subtracts this relation")
	for _, back := range plan.Returns {
		console.Line("+ %s  (RETURNS: %s)", back.Key, describeReturn(back))
	}
	console.Line("%s: %s to add (+), %d to remove (-), %d left as they are (!).",
		count(len(plan.Events), "event"), count(len(plan.Add), "tuple"),
		len(plan.Remove), len(plan.Left))
}

func describeReturn(back resync.Return) string {
	if back.EventID == "" {
		return "an event ended it"
	}
	return "ended by event " + back.EventID + " from " + back.Source +
		", of " + back.Time.Format(time.RFC3339)
}

func concludeResync(console terminal.Console, plan resync.Plan, applied bool) {
	switch {
	case len(plan.Events) == 0:
		console.Line("There is nothing to do.")
		return
	case applied:
		console.Line("Applied.")
		return
	}
	if returns := len(plan.Returns) + len(plan.Unblocks); returns > 0 {
		console.Line("%s would give back access that was taken away (RETURNS). "+
			"If it must stay away, take it again in the application first.",
			count(returns, "change"))
	}
	if plan.Suspicion != "" {
		console.Line("Take care: %s. --apply also needs --allow-mass-delete.", plan.Suspicion)
	}
	console.Line("Nothing was changed. To carry this out, add --apply.")
}
