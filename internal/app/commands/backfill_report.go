package commands

import (
	"strings"

	"github.com/tuplesync/tuplesync/internal/app/terminal"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// backfillReport prints a plan as it is made. Only JSON output holds the plan in memory, and
// even that only counts the adopted tuples.
type backfillReport struct {
	console  terminal.Console
	progress *terminal.Progress
	json     bool

	// counts has the number of lines with each sign.
	counts map[string]int
	plan   backfillPlan
}

// backfillPlan is the JSON output.
type backfillPlan struct {
	Add     []tuple.Key `json:"add"`
	Remove  []tuple.Key `json:"remove"`
	Gains   []tuple.Key `json:"gains"`
	Skipped []skipped   `json:"skipped"`
	Adopted int         `json:"adopted"`
	Events  int         `json:"events"`
	Applied bool        `json:"applied"`
}

type skipped struct {
	Collection string `json:"collection,omitempty"`
	ID         string `json:"_id"`
	Reason     string `json:"reason"`
}

func newBackfillReport(console terminal.Console, json bool) *backfillReport {
	return &backfillReport{
		console:  console,
		progress: console.NewProgress(),
		json:     json,
		counts:   map[string]int{},
	}
}

func (r *backfillReport) line(sign, text string) {
	r.counts[sign]++
	if !r.json {
		r.progress.Clear()
		r.console.Line("%s %s", sign, text)
	}
}

func (r *backfillReport) tuple(sign string, key tuple.Key, list *[]tuple.Key) {
	r.line(sign, key.String())
	if r.json {
		*list = append(*list, key)
	}
}

func (r *backfillReport) Add(key tuple.Key)    { r.tuple("+", key, &r.plan.Add) }
func (r *backfillReport) Remove(key tuple.Key) { r.tuple("-", key, &r.plan.Remove) }
func (r *backfillReport) Gain(key tuple.Key)   { r.tuple("^", key, &r.plan.Gains) }
func (r *backfillReport) Adopt(key tuple.Key)  { r.line("=", key.String()) }
func (r *backfillReport) Progress(read int)    { r.progress.Show("read %d", read) }

func (r *backfillReport) Skip(where, id, reason string) {
	r.line("!", strings.TrimSpace(where+" "+id)+": "+reason)
	if r.json {
		r.plan.Skipped = append(r.plan.Skipped, skipped{Collection: where, ID: id, Reason: reason})
	}
}

func (r *backfillReport) finish(events int, applied bool) error {
	r.progress.Clear()
	if r.json {
		r.plan.Adopted = r.counts["="]
		r.plan.Events = events
		r.plan.Applied = applied
		return r.console.JSON(r.plan)
	}
	r.console.Line("%s: %s to add (+), %d to remove (-), %d to adopt (=); "+
		"%s would turn to yes through a link (^); %d left out (!).",
		count(events, "event"), count(r.counts["+"], "tuple"), r.counts["-"], r.counts["="],
		count(r.counts["^"], "answer"), r.counts["!"])
	if r.counts["="] > 0 {
		r.console.Line("Once a tuple is adopted, a complete list or a shared_with of any origin " +
			"that leaves it out will remove it.")
	}
	switch {
	case events == 0:
		r.console.Line("There is nothing to do.")
	case applied:
		r.console.Line("Applied.")
	default:
		r.console.Line("Nothing was changed. To carry this out, add --apply.")
	}
	return nil
}
