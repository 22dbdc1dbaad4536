package commands

import (
	"context"
	"errors"
	"fmt"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/app/terminal"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/edge/policy"
	"github.com/tuplesync/tuplesync/internal/query/doctor"
	"github.com/tuplesync/tuplesync/internal/sources/inputs"
)

type doctorCommand struct {
	Rules    string `env:"TUPLESYNC_RULES" default:"caipe" help:"A preset's name or a YAML file."`
	Mapping  string `env:"TUPLESYNC_MAPPING" placeholder:"FILE" help:"A mapping file, whose secrets and streams are checked too."`
	output   `embed:""`
	servers  `embed:""`
	Topology broker.Topology `embed:"" group:"NATS"`
	Policy   policy.Settings `embed:"" group:"Attribute policy"`
}

func (doctorCommand) Help() string {
	return "Give it the settings and the credentials of the worker, before or after the first " +
		"one has run. It fails on a finding that would stop the worker or lose data." + `

Examples:

  tuplesync doctor
  tuplesync doctor --stream-replicas 3 --output json`
}

func (c doctorCommand) Run(ctx context.Context, console terminal.Console) error {
	configured, rulesErr := rules.Load(c.Rules)
	client, clientErr := fga.New(c.OpenFGA)
	if err := errors.Join(c.Topology.Check(), c.NATS.Check(), rulesErr, clientErr); err != nil {
		return terminal.Usage(err)
	}
	defer client.Close()
	setup := doctor.Setup{NATS: c.NATS, Topology: c.Topology, OpenFGA: client, Rules: configured}
	mapped, mappingErr := inputs.Load(c.Mapping, events.Namespace(c.NATS.Namespace))
	setup.Mapping = c.Mapping
	setup.MappingErr = mappingErr
	setup.Feeds = mapped.Feeds()
	setup.Policy = c.Policy
	report := doctor.Examine(ctx, setup)
	err := ctx.Err()
	switch {
	case err != nil:
		// An interrupted check would look like a server that fails.
		return err
	case c.json():
		err = console.JSON(report)
	default:
		printExamination(console, report)
	}
	if !report.OK {
		return fmt.Errorf("%s would stop the worker or lose data",
			count(report.Count(doctor.Error), "finding"))
	}
	return err
}

// printExamination puts the findings last, where they stay on the screen.
func printExamination(console terminal.Console, report doctor.Report) {
	const row = "%-9s  %-19s  %s"
	for _, pass := range report.Passed {
		console.Line(row, "ok", pass.Code, pass.Says)
	}
	for _, f := range report.Findings {
		console.Line("")
		console.Line(row, f.Severity, f.Code, f.Cause)
		console.Line(row, "", "remedy:", f.Remedy)
	}
	console.Line("")
	console.Line("%s, %s, %d unchecked, %d passed",
		count(report.Count(doctor.Error), "error"),
		count(report.Count(doctor.Warning), "warning"),
		report.Count(doctor.Unchecked), len(report.Passed))
}
