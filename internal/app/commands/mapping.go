package commands

import (
	"errors"
	"fmt"

	"github.com/tuplesync/tuplesync/internal/app/terminal"
	"github.com/tuplesync/tuplesync/internal/core/mapping"
)

type mappingCommand struct {
	Test mappingTest `cmd:"" help:"Check a mapping file, and run its tests."`
}

type mappingTest struct {
	File   string `arg:"" optional:"" env:"TUPLESYNC_MAPPING" help:"A mapping file."`
	output `embed:""`
}

func (mappingTest) Help() string {
	return `It fails if the file has a mistake, or a test does. It needs no server and no secret.

Example:

  tuplesync mapping test mapping.yaml`
}

// mappingReport is the command's JSON.
type mappingReport struct {
	OK       bool              `json:"ok"`
	Problems []mapping.Problem `json:"problems"`
	Warnings []mapping.Problem `json:"warnings"`
	Passed   int               `json:"passed"`
	Failed   int               `json:"failed"`
	Tests    []mapping.Result  `json:"tests"`
}

func (c mappingTest) Run(console terminal.Console) error {
	if c.File == "" {
		return terminal.Usage(errors.New("name a mapping file, or set TUPLESYNC_MAPPING"))
	}
	report, err := testMapping(c.File)
	if err != nil {
		return err
	}
	if c.json() {
		err = console.JSON(report)
	} else {
		c.print(console, report)
	}
	switch {
	case len(report.Problems) > 0:
		return fmt.Errorf("%s has %s", c.File, count(len(report.Problems), "mistake"))
	case report.Failed > 0:
		return fmt.Errorf("%s failed", count(report.Failed, "test"))
	}
	return err
}

// testMapping fails only for a file that can't be read.
func testMapping(path string) (mappingReport, error) {
	m, err := mapping.Load(path)
	if problems, hasMistakes := errors.AsType[mapping.Problems](err); hasMistakes {
		return mappingReport{Problems: problems}, nil
	}
	if err != nil {
		return mappingReport{}, err
	}
	report := mappingReport{Warnings: m.Warnings(), Tests: m.Test()}
	for _, result := range report.Tests {
		if result.Passed {
			report.Passed++
		} else {
			report.Failed++
		}
	}
	report.OK = report.Failed == 0
	return report, nil
}

func (c mappingTest) print(console terminal.Console, report mappingReport) {
	for _, problem := range report.Problems {
		console.Note("%s", problem)
	}
	for _, warning := range report.Warnings {
		console.Note("warning: %s", warning)
	}
	for i, result := range report.Tests {
		name := result.Name
		if name == "" {
			name = fmt.Sprintf("test %d, of the input %s", i+1, result.Input)
		}
		if result.Passed {
			console.Line("ok    %s", name)
			continue
		}
		console.Line("FAIL  %s", name)
		console.Line("      %s:%d: %s", c.File, result.Line, result.Problem)
		for _, line := range result.Diff {
			console.Line("      %s", line)
		}
	}
	switch {
	case len(report.Problems) > 0:
	case len(report.Tests) == 0:
		console.Line("%s has no mistakes, and no tests: add some under `tests`", c.File)
	default:
		console.Line("%s: %d passed, %d failed",
			count(len(report.Tests), "test"), report.Passed, report.Failed)
	}
}
