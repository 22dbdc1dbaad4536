package commands

import (
	"context"
	"fmt"

	"github.com/tuplesync/tuplesync/internal/app/modelfile"
	"github.com/tuplesync/tuplesync/internal/app/terminal"
	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/modelcheck"
	"github.com/tuplesync/tuplesync/internal/core/rules"
)

type modelCommand struct {
	Check modelCheck `cmd:"" help:"Hold the rules against the live model, or against model files."`
}

type modelCheck struct {
	Files   []string `arg:"" optional:"" name:"file" help:"Models as DSL or JSON. Each after the first must also agree with it."`
	Rules   string   `env:"TUPLESYNC_RULES" default:"caipe" help:"A preset's name or a YAML file."`
	output  `embed:""`
	servers `embed:""`
}

func (modelCheck) Help() string {
	return `It fails if any check does. With files, it needs no server.

Examples:

  tuplesync model check
  tuplesync model check --rules caipe-0.6 model.fga deployed.json`
}

func (c modelCheck) Run(ctx context.Context, console terminal.Console) error {
	r, err := rules.Load(c.Rules)
	if err != nil {
		return terminal.Usage(err)
	}
	names, models, err := c.read(ctx)
	if err != nil {
		return err
	}
	var findings []modelcheck.Finding
	for i, m := range models {
		findings = append(findings, modelcheck.Check(names[i], m, r)...)
	}
	for i, m := range models[1:] {
		findings = append(findings, modelcheck.Compare(names[0], models[0], names[i+1], m)...)
	}

	failed, heading := 0, ""
	for _, f := range findings {
		if f.Result == modelcheck.Failed {
			failed++
		}
		if c.json() {
			continue
		}
		if f.Model != heading {
			heading = f.Model
			console.Line("%s", heading)
		}
		console.Line("  %-8s %s", f.Result, f.Says)
	}
	if c.json() {
		err = console.JSON(map[string]any{"ok": failed == 0, "findings": findings})
	}
	if failed > 0 {
		return fmt.Errorf("%s failed", count(failed, "check"))
	}
	return err
}

func (c modelCheck) read(ctx context.Context) (names []string, models []*model.Model, err error) {
	for _, path := range c.Files {
		file, err := modelfile.Read(path)
		if err != nil {
			return nil, nil, err
		}
		models = append(models, file.Model)
	}
	if len(models) > 0 {
		return c.Files, models, nil
	}
	store, release, err := c.openStore(ctx)
	if err != nil {
		return nil, nil, err
	}
	defer release()
	return []string{"model " + store.Model().ID + " of the store " + store.Name}, []*model.Model{store.Model()}, nil
}
