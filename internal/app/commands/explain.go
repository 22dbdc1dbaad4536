package commands

import (
	"context"
	"time"

	"github.com/rs/zerolog"

	"github.com/tuplesync/tuplesync/internal/app/terminal"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/query/explain"
)

type explainCommand struct {
	Subject  string `arg:"" help:"Such as user:anne, team:platform#member or public."`
	Relation string `arg:"" help:"A relation that can be written, or an alias."`
	Object   string `arg:"" help:"Such as knowledge_base:runbooks."`
	output   `embed:""`
	servers  `embed:""`
}

func (explainCommand) Help() string {
	return `It is about one stored tuple, not about what OpenFGA's Check works out from many.

Examples:

  tuplesync explain user:anne member team:platform
  tuplesync explain team:platform read knowledge_base:runbooks`
}

func (c explainCommand) Run(ctx context.Context, console terminal.Console) error {
	key := tuple.Key{User: c.Subject, Relation: c.Relation, Object: c.Object}
	if err := explain.CheckQuestion(key); err != nil {
		return terminal.Usage(err)
	}
	return c.withLedger(ctx, zerolog.Nop(), func(in installation) error {
		explanation, err := explain.Tuple(ctx, in.ledger, in.store, key)
		if err != nil {
			return err
		}
		if c.json() {
			return console.JSON(explanation)
		}
		printExplanation(console, explanation)
		return nil
	})
}

func printExplanation(console terminal.Console, e explain.Explanation) {
	console.Line("%s", e.Tuple)
	console.Line("%s", e.Summary)
	for _, reason := range e.Facts {
		console.Line("")
		printDescription(console, string(reason.Standing), reason.Description)
		if reason.By != nil {
			printDescription(console, "  since", *reason.By)
		}
	}
}

func printDescription(console terminal.Console, label string, d explain.Description) {
	says := d.Says
	if d.Origin != "" {
		says += " (origin " + d.Origin + ")"
	}
	console.Line("%-10s %s", label, says)
	if d.EventID != "" {
		at := d.Time.Format(time.RFC3339Nano)
		console.Line("%-10s event %s from %s at %s", "", d.EventID, d.Source, at)
	}
}
