package commands

import (
	"context"
	"time"

	"github.com/rs/zerolog"

	"github.com/tuplesync/tuplesync/internal/app/terminal"
	"github.com/tuplesync/tuplesync/internal/query/chronicle"
)

type historyCommand struct {
	Thing   string `arg:"" help:"A subject or an object, such as user:anne, team:platform or public."`
	output  `embed:""`
	servers `embed:""`
}

func (historyCommand) Help() string {
	return `It reads the whole event stream. A datasource's objects have one history between them.

Examples:

  tuplesync history user:anne
  tuplesync history knowledge_base:runbooks --output json`
}

func (c historyCommand) Run(ctx context.Context, console terminal.Console) error {
	if err := chronicle.CheckThing(c.Thing); err != nil {
		return terminal.Usage(err)
	}
	return c.withLedger(ctx, zerolog.Nop(), func(in installation) error {
		progress := console.NewProgress()
		show := func(read, total uint64) { progress.Show("read %d of %d events", read, total) }
		reader := chronicle.Reader{Broker: in.broker, Ledger: in.ledger, Progress: show}
		history, err := reader.Read(ctx, c.Thing)
		progress.Clear()
		if err != nil {
			return err
		}
		if c.json() {
			return console.JSON(history)
		}
		printHistory(console, history)
		return nil
	})
}

func printHistory(console terminal.Console, history chronicle.History) {
	if history.Lost != nil {
		printLoss(console, *history.Lost)
		console.Line("")
	}
	console.Line("The stream has %s for %s.", count(len(history.Events), "event"), history.Thing)
	if history.Hint != "" {
		console.Line("Is it a typo? %s", history.Hint)
	}
	for _, event := range history.Events {
		from := "event " + event.ID + " from " + event.Source
		if event.ID == "" {
			from = "a message on " + event.Type
		}
		if event.Origin != "" {
			from += ", origin " + event.Origin
		}
		if event.Copies > 0 {
			from += ", sent again " + count(event.Copies, "time")
		}
		printHappening(console, event.Time, event.Says, from, event.Fate)
	}
}

func printLoss(console terminal.Console, lost chronicle.Loss) {
	const consequence = "so this history may not be whole."
	if lost.Events > 0 {
		console.Line("The stream has lost %s, %s", count(lost.Events, "event"), consequence)
	} else {
		console.Line("The ledger is older than the stream, %s", consequence)
	}
	if !lost.KeptSince.IsZero() {
		console.Line("Its oldest event arrived at %s.", lost.KeptSince.Format(time.RFC3339))
	}
	if len(lost.Remembered) > 0 {
		console.Line("The ledger remembers this of the lost events:")
	}
	for _, event := range lost.Remembered {
		from := "event " + event.ID + " from " + event.Source
		printHappening(console, event.Time, event.Says, from, event.Fate)
	}
}

func printHappening(
	console terminal.Console, at time.Time, says, from string, fate chronicle.Fate,
) {
	became := fate.Became
	if by := fate.By; by != nil {
		became += " (event " + by.EventID + " at " + by.Time.Format(time.RFC3339) + ")"
	}
	console.Line("")
	console.Line("%s  %s", at.Format(time.RFC3339), says)
	console.Line("    %s", from)
	console.Line("    %s: %s", fate.Outcome, became)
}
