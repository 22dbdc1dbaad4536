package commands

import (
	"context"

	"github.com/tuplesync/tuplesync/internal/app/terminal"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/query/explain"
	"github.com/tuplesync/tuplesync/internal/query/walk"
)

type explainCommand struct {
	Subject     string `arg:"" help:"Such as user:anne, team:platform#member or public."`
	Relation    string `arg:"" help:"Any relation of the model, or an alias."`
	Object      string `arg:"" help:"Such as knowledge_base:runbooks."`
	output      `embed:""`
	questioning `embed:""`
}

func (explainCommand) Help() string {
	return `It gives OpenFGA's answer, with the tuples and events behind it. A yes comes with the
events that would end it, and a no with what blocks it or ended it.

Examples:

  tuplesync explain user:anne can_read data_source:hr
  tuplesync explain team:platform read knowledge_base:runbooks
  tuplesync explain user:anne can_read agent:triage --context '{"now": "2026-05-04T09:00:00Z"}'`
}

func (c explainCommand) Run(ctx context.Context, console terminal.Console) error {
	question := tuple.Key{User: c.Subject, Relation: c.Relation, Object: c.Object}
	if err := explain.CheckQuestion(question); err != nil {
		return terminal.Usage(err)
	}
	var explanation explain.Explanation
	err := c.ask(ctx, console, func(settings walk.Settings, records explain.Records) (err error) {
		explanation, err = explain.Ask(ctx, settings, records, question)
		return err
	})
	if err != nil {
		return err
	}
	if c.json() {
		return console.JSON(explanation)
	}
	for _, line := range explanation.Lines() {
		console.Line("%s", line)
	}
	return nil
}
