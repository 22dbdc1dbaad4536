package commands

import (
	"errors"
	"fmt"
	"strings"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/app/terminal"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/query/explain"
	"github.com/tuplesync/tuplesync/internal/sources/eventfile"
)

var errStrictUndoesNothing = errors.New(
	"--strict undoes nothing: add --dry-run to check a file before it is sent")

func printReceipts(console terminal.Console, entries []eventfile.Entry, receipts []events.Receipt) {
	printRemarks(console, entries, receipts)
	outcomes := map[events.Outcome]int{}
	warnings := 0
	for _, receipt := range receipts {
		outcomes[receipt.Outcome]++
		warnings += len(receipt.Warnings.All())
	}
	summary := fmt.Sprintf("published %s: %d applied, %d superseded, %d rejected",
		count(len(entries), "event"),
		outcomes[events.Applied], outcomes[events.Superseded], outcomes[events.Rejected])
	if warnings > 0 {
		summary += ", with " + count(warnings, "warning")
	}
	console.Line("%s", summary)
}

func printImpact(console terminal.Console, entries []eventfile.Entry, impact explain.Impact) {
	returns := map[tuple.Key]bool{}
	for _, key := range impact.Returns {
		returns[key] = true
	}
	for _, key := range impact.Add {
		remark := ""
		if returns[key] {
			remark = "comes back from a removal"
		}
		printTuples(console, "+", []tuple.Key{key}, remark)
	}
	printTuples(console, "-", impact.Remove, "")
	printRemarks(console, entries, impact.Receipts)
	printKept(console, impact)
	if len(returns) > 0 {
		console.Line("%s would come back from a removal. If these events are older than it, "+
			"date those that state no time with --time.", count(len(returns), "tuple"))
	}
	console.Line("%s would add %s and remove %d. Nothing was sent.",
		count(len(entries), "event"), count(len(impact.Add), "tuple"), len(impact.Remove))
}

// printKept shows the ways in that the events leave.
func printKept(console terminal.Console, impact explain.Impact) {
	for _, kept := range impact.Kept {
		relations := strings.Join(kept.Relations, ", ")
		console.Line("%s keeps %s on %s", kept.Subject, relations, kept.Object)
		console.Line("  by %s", kept.Path)
		if len(kept.Conditions) > 0 {
			console.Line("  rests on the condition %s", strings.Join(kept.Conditions, " and "))
		}
	}
	if impact.KeptIncomplete != "" {
		console.Line("Others may keep access: %s. Try fewer events at once, "+
			"or `tuplesync access` afterwards.", impact.KeptIncomplete)
	}
}

// printRemarks names the events that did less, or more, than they say.
func printRemarks(console terminal.Console, entries []eventfile.Entry, receipts []events.Receipt) {
	for i, receipt := range receipts {
		if receipt.Outcome == events.Superseded {
			console.Line("%s: superseded by newer facts", entries[i].Where)
		}
		for _, line := range entries[i].Warnings(receipt) {
			console.Line("%s", line)
		}
	}
}

// verdict is the command's error, given the receipts.
func (c publishCommand) verdict(entries []eventfile.Entry, receipts []events.Receipt) error {
	rejections := eventfile.Rejections(entries, receipts)
	if !c.Strict {
		return rejections
	}
	doubts := eventfile.Doubts(entries, receipts)
	if doubts != nil && !c.DryRun {
		doubts = errors.Join(doubts, errStrictUndoesNothing)
	}
	return errors.Join(rejections, doubts)
}
