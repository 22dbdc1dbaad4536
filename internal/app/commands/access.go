package commands

import (
	"context"

	"github.com/tuplesync/tuplesync/internal/app/terminal"
	"github.com/tuplesync/tuplesync/internal/query/access"
	"github.com/tuplesync/tuplesync/internal/query/explain"
	"github.com/tuplesync/tuplesync/internal/query/walk"
)

type accessCommand struct {
	Subject     string `arg:"" optional:"" help:"Such as user:anne, team:platform#member or public."`
	Resource    string `env:"TUPLESYNC_ACCESS_RESOURCE" placeholder:"OBJECT" help:"List everyone who reaches this object, in place of what a subject reaches."`
	Relation    string `env:"TUPLESYNC_ACCESS_RELATION" help:"Only this relation."`
	Type        string `env:"TUPLESYNC_ACCESS_TYPE" help:"Only objects of this type, or with --resource only such subjects. There it may be a userset's, as team#member."`
	Output      string `short:"o" env:"TUPLESYNC_OUTPUT" default:"text" enum:"text,json,csv" help:"One of ${enum}."`
	questioning `embed:""`
}

func (accessCommand) Help() string {
	return `Each row has one path, and OpenFGA has checked it. The list is whole, or the command
fails and prints none.

Examples:

  tuplesync access user:anne
  tuplesync access user:anne --type data_source --relation can_read
  tuplesync access --resource data_source:hr --output csv > hr.csv`
}

func (c accessCommand) Run(ctx context.Context, console terminal.Console) error {
	question := access.Question{
		Subject:  c.Subject,
		Resource: c.Resource,
		Relation: c.Relation,
		Type:     c.Type,
	}
	if err := question.Check(); err != nil {
		return terminal.Usage(err)
	}
	var report access.Report
	err := c.ask(ctx, console, func(settings walk.Settings, records explain.Records) (err error) {
		report, err = access.List(ctx, settings, records, question)
		return err
	})
	switch {
	case err != nil:
		return err
	case c.Output == "json":
		return console.JSON(report)
	case c.Output == "csv":
		return report.WriteCSV(console.Out)
	}
	printAccess(console, report)
	return nil
}

func printAccess(console terminal.Console, report access.Report) {
	for _, row := range report.Access {
		console.Line("%s %s %s", row.Subject, row.Relation, row.Object)
		console.Line("  by %s", row.Path)
		if row.Conditional {
			console.Line("  %s", row.ConditionInWords())
		}
		if except := row.ExceptInWords(); except != "" {
			console.Line("  except %s", except)
		}
	}
	console.Line("%s", count(len(report.Access), "row"))
}
