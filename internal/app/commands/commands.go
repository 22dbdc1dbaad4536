// Package commands is the tuplesync command: one file for each subcommand.
package commands

import (
	"context"
	"os"

	"github.com/alecthomas/kong"

	"github.com/tuplesync/tuplesync/internal/app/terminal"
)

const description = `Keeps OpenFGA's tuples in step with an application's events.

Examples:

  tuplesync doctor                         check the servers before the first event
  tuplesync run                            start a worker
  tuplesync publish --wait events.yaml     send events and wait for their receipts
  tuplesync status                         see lag, replicas, dead letters and drift
  tuplesync explain user:anne can_read data_source:wiki
  tuplesync access user:anne               list all that she reaches
  tuplesync repair                         see how the store differs from the events

Exit codes: 0 done, 1 failed, 2 wrong usage, 3 drift found and not repaired.`

type grammar struct {
	Run        runCommand        `cmd:"" help:"Run a worker."`
	Publish    publishCommand    `cmd:"" help:"Send events, or an application's own messages, from files."`
	Status     statusCommand     `cmd:"" help:"Show lag, replicas, dead letters, drift, store, model and rules."`
	Doctor     doctorCommand     `cmd:"" help:"Check the servers, the permissions, the model and the rules. It changes nothing."`
	Explain    explainCommand    `cmd:"" help:"Say why a subject has a relation to an object, or does not."`
	Access     accessCommand     `cmd:"" help:"List all that a subject reaches, or everyone who reaches an object."`
	History    historyCommand    `cmd:"" help:"List the events that named a subject or an object, and what became of them."`
	DLQ        dlqCommand        `cmd:"" name:"dlq" help:"List, show, redrive or drop dead letters."`
	Repair     repairCommand     `cmd:"" help:"Compare the ledger with the store, and mend the store."`
	Replay     replayCommand     `cmd:"" help:"Fold the stream into the ledger again, and then repair."`
	Backfill   backfillCommand   `cmd:"" help:"Take over an existing installation."`
	Resync     resyncCommand     `cmd:"" help:"Bring the tuples back to an application's database, after that was restored."`
	Model      modelCommand      `cmd:"" help:"Check a model."`
	Mapping    mappingCommand    `cmd:"" help:"Check a mapping file, and run its tests."`
	Rules      rulesCommand      `cmd:"" help:"Print a preset, as a start for your own rules."`
	Completion completionCommand `cmd:"" help:"Print the line that turns on shell completion."`
	Version    versionCommand    `cmd:"" help:"Print the version."`
}

// Main runs the command that args name, and returns its exit code.
func Main(ctx context.Context, console terminal.Console, args []string) int {
	options := []kong.Option{
		kong.Name("tuplesync"),
		kong.Description(description),
		terminal.Defaults,
	}
	completing := os.Getenv("COMP_LINE") != ""
	if len(args) == 0 && !completing {
		// No command is wrong usage, so the help goes to standard error.
		toStderr := terminal.Console{Out: console.Err, Err: console.Err}
		terminal.Run(ctx, toStderr, []string{"--help"}, &grammar{}, options...)
		return terminal.ExitUsage
	}
	return terminal.Run(ctx, console, args, &grammar{}, options...)
}

// output is the flag of every command that reports.
type output struct {
	Output string `short:"o" env:"TUPLESYNC_OUTPUT" default:"text" enum:"text,json" help:"One of ${enum}."`
}

func (o output) json() bool { return o.Output == "json" }
