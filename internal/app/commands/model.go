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
	models, err := c.read(ctx)
	if err != nil {
		return err
	}
	findings := checkModels(models, r)
	failed := countFailed(findings)
	if c.json() {
		err = console.JSON(map[string]any{"ok": failed == 0, "findings": findings})
	} else {
		printFindings(console, findings)
	}
	if failed > 0 {
		return fmt.Errorf("%s failed", count(failed, "check"))
	}
	return err
}

// namedModel is a model and the heading of its findings.
type namedModel struct {
	name  string
	model *model.Model
}

// read returns at least one model: those in the files, or else the live one.
func (c modelCheck) read(ctx context.Context) ([]namedModel, error) {
	var models []namedModel
	for _, path := range c.Files {
		file, err := modelfile.Read(path)
		if err != nil {
			return nil, err
		}
		models = append(models, namedModel{name: path, model: file.Model})
	}
	if len(models) > 0 {
		return models, nil
	}
	store, release, err := c.openStore(ctx)
	if err != nil {
		return nil, err
	}
	defer release()
	live := store.Model()
	name := "model " + live.ID + " of the store " + store.Name
	return []namedModel{{name: name, model: live}}, nil
}

// checkModels holds each model against the rules, and then each later one against the first.
func checkModels(models []namedModel, r *rules.Rules) []modelcheck.Finding {
	var findings []modelcheck.Finding
	for _, m := range models {
		findings = append(findings, modelcheck.Check(m.name, m.model, r)...)
	}
	first := models[0]
	for _, m := range models[1:] {
		findings = append(findings, modelcheck.Compare(first.name, first.model, m.name, m.model)...)
	}
	return findings
}

func countFailed(findings []modelcheck.Finding) int {
	failed := 0
	for _, f := range findings {
		if f.Result == modelcheck.Failed {
			failed++
		}
	}
	return failed
}

func printFindings(console terminal.Console, findings []modelcheck.Finding) {
	heading := ""
	for _, f := range findings {
		if f.Model != heading {
			heading = f.Model
			console.Line("%s", heading)
		}
		console.Line("  %-8s %s", f.Result, f.Says)
	}
}
