package commands

import (
	"cmp"
	"fmt"

	"github.com/tuplesync/tuplesync/internal/app/terminal"
	"github.com/tuplesync/tuplesync/internal/sources/legacyroles"
)

// cleanupReport prints what becomes of each legacy role.
type cleanupReport struct {
	console  terminal.Console
	progress *terminal.Progress
	json     bool
	plan     cleanupPlan
}

// cleanupPlan is the JSON output.
type cleanupPlan struct {
	Delete  []legacyroles.Verdict `json:"delete"`
	Keep    []legacyroles.Verdict `json:"keep"`
	Saved   string                `json:"saved,omitempty"`
	Applied bool                  `json:"applied"`
}

func newCleanupReport(console terminal.Console, json, apply bool) *cleanupReport {
	return &cleanupReport{
		console:  console,
		progress: console.NewProgress(),
		json:     json,
		plan:     cleanupPlan{Applied: apply},
	}
}

func (r *cleanupReport) line(format string, args ...any) {
	if !r.json {
		r.progress.Clear()
		r.console.Line(format, args...)
	}
}

func (r *cleanupReport) Progress(roles int) { r.progress.Show("checked %s", count(roles, "role")) }

func (r *cleanupReport) Saved(path string) {
	r.plan.Saved = path
	r.line("The roles and their holders are saved in %s.", path)
}

func (r *cleanupReport) Decided(verdict legacyroles.Verdict) {
	if verdict.Reason != "" {
		r.plan.Keep = append(r.plan.Keep, verdict)
		r.line("! role %s: %s", verdict.Role, verdict.Reason)
		return
	}
	r.plan.Delete = append(r.plan.Delete, verdict)
	remark := count(verdict.Holders, "holder")
	if verdict.Revoked > 0 {
		remark += fmt.Sprintf(", %d revoked since", verdict.Revoked)
	}
	if verdict.Disabled > 0 {
		remark += fmt.Sprintf(", %d disabled", verdict.Disabled)
	}
	if verdict.Default {
		remark += "; a default role, so new users need an event in its place"
	}
	r.line("- role %s  (%s)", verdict.Role, remark)
}

// finish prints the summary. After a failure, JSON still says which roles went before it.
func (r *cleanupReport) finish(failure error) error {
	r.progress.Clear()
	if r.json && (failure == nil || r.plan.Saved != "") {
		return cmp.Or(failure, r.console.JSON(r.plan))
	}
	if failure != nil {
		return failure
	}
	r.line("%s to delete (-), %d to keep (!).", count(len(r.plan.Delete), "role"), len(r.plan.Keep))
	switch {
	case len(r.plan.Delete) == 0:
		r.line("There is nothing to delete.")
	case r.plan.Applied:
		r.line("Applied.")
	default:
		r.line("Nothing was changed. To carry this out, add --apply.")
	}
	return nil
}
