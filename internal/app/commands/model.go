package commands

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/alecthomas/kong"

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
	Files   []string `arg:"" optional:"" name:"file" help:"Models as DSL, JSON, fga.mod or store.fga.yaml. Each after the first must also agree with it."`
	Rules   string   `env:"TUPLESYNC_RULES" default:"caipe" help:"A preset's name or a YAML file. Unset, it is the ledger's rules, and with no ledger caipe, or plain for a model that has no datasources."`
	output  `embed:""`
	servers `embed:""`
}

func (modelCheck) Help() string {
	return `It validates each file as OpenFGA would, and holds the model against the rules. It fails
if any check does. With files, it needs no server.

Examples:

  tuplesync model check
  tuplesync model check fga.mod
  tuplesync model check --rules caipe-0.6 model.fga deployed.json`
}

func (c modelCheck) Run(
	ctx context.Context, console terminal.Console, parsed *kong.Context,
) error {
	given, err := rules.Load(c.Rules)
	if err != nil {
		return terminal.Usage(err)
	}
	models, err := c.read(ctx, console)
	if err != nil {
		return err
	}
	used := usedRules{Rules: given, from: "given", why: "as given"}
	if !terminal.WasGiven(parsed, "rules") {
		used, err = c.rulesFor(ctx, models[0])
		if err != nil {
			return err
		}
	}
	findings := checkModels(models, used.Rules)
	failed := countFailed(findings)
	if c.json() {
		err = console.JSON(map[string]any{
			"ok":       failed == 0,
			"findings": findings,
			"rules":    map[string]string{"name": used.Name, "from": used.from},
		})
	} else {
		console.Line("Using the rules %s, %s.", used.Name, used.why)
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
	// storeID is set for the live model, and warnings for that of a file.
	storeID  string
	warnings []string
}

// read returns at least one model: those in the files, or else the live one.
func (c modelCheck) read(ctx context.Context, console terminal.Console) ([]namedModel, error) {
	if len(c.Files) > 0 {
		return c.readFiles(console)
	}
	store, release, err := c.openStore(ctx)
	if err != nil {
		return nil, err
	}
	defer release()
	live := store.Model()
	name := "model " + live.ID + " of the store " + store.Name
	return []namedModel{{name: name, model: live, storeID: store.ID}}, nil
}

// readFiles fails with the mistakes of every file. The JSON output has them as findings too.
func (c modelCheck) readFiles(console terminal.Console) ([]namedModel, error) {
	var (
		models   []namedModel
		mistakes []error
		findings []modelcheck.Finding
	)
	for _, path := range c.Files {
		file, err := modelfile.Read(path)
		if err == nil {
			read := namedModel{name: path, model: file.Model, warnings: file.Warnings}
			models = append(models, read)
			continue
		}
		mistakes = append(mistakes, err)
		for says := range strings.SplitSeq(err.Error(), "\n") {
			mistake := modelcheck.Finding{Model: path, Result: modelcheck.Failed, Says: says}
			findings = append(findings, mistake)
		}
	}
	if len(mistakes) > 0 && c.json() {
		mistakes = append(mistakes, console.JSON(map[string]any{"ok": false, "findings": findings}))
	}
	return models, errors.Join(mistakes...)
}

// checkModels holds each model against the rules, and then each later one against the first.
func checkModels(models []namedModel, r *rules.Rules) []modelcheck.Finding {
	var findings []modelcheck.Finding
	for _, m := range models {
		findings = append(findings, modelcheck.Check(m.name, m.model, r)...)
		for _, says := range m.warnings {
			warning := modelcheck.Finding{Model: m.name, Result: modelcheck.Warning, Says: says}
			findings = append(findings, warning)
		}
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
