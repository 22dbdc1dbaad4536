package commands

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/rs/zerolog"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/app/terminal"
	"github.com/tuplesync/tuplesync/internal/core/mapping"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/deadletter"
	"github.com/tuplesync/tuplesync/internal/sources/redrive"
)

type dlqRedrive struct {
	dlqChoice `embed:""`
	Mapping   string        `env:"TUPLESYNC_MAPPING" placeholder:"FILE" help:"The mapping for an input's dead letters. None is that of a running worker."`
	Timeout   time.Duration `env:"TUPLESYNC_TIMEOUT" default:"1m" help:"How long to wait for the receipts."`
}

func (dlqRedrive) Help() string {
	return "It waits for the receipts, and fails if anything is rejected again. " +
		"With no worker running, a dry run decides what is sent."
}

func (c dlqRedrive) Run(ctx context.Context, console terminal.Console) error {
	if err := c.check(); err != nil {
		return err
	}
	b, err := c.connect()
	if err != nil {
		return err
	}
	defer b.Close()
	run := &redrive.Run{Broker: b, Rules: ledgerRules(ctx, b)}
	defer run.Close()
	if c.Mapping != "" {
		run.Mapping = func() (*mapping.Mapping, error) { return mapping.Load(c.Mapping) }
	}
	if run.HasNoWorker(ctx) {
		return c.withLedgerOrNone(ctx, console, run)
	}
	return c.redrive(ctx, console, run)
}

// withLedgerOrNone judges by dry runs. If it cannot, the letters are sent all the same, and wait
// for a worker.
func (c dlqRedrive) withLedgerOrNone(
	ctx context.Context, console terminal.Console, run *redrive.Run,
) error {
	err := c.withLedger(ctx, zerolog.Nop(), func(in installation) error {
		run.Rehearse = func(ctx context.Context, messages []*nats.Msg) ([]events.Receipt, error) {
			impact, err := in.dryRun().Preview(ctx, messages)
			return impact.Receipts, err
		}
		return c.redrive(ctx, console, run)
	})
	if run.Rehearse != nil {
		return err
	}
	console.Note("no worker is running, and no dry run can be made: %v", err)
	c.Timeout = 0
	return c.redrive(ctx, console, run)
}

func (c dlqRedrive) redrive(ctx context.Context, console terminal.Console, run *redrive.Run) error {
	err := c.eachOf(ctx, run.Broker, func(_ *broker.Broker, letter deadletter.Letter) error {
		return run.Send(ctx, letter)
	})
	waiting, cancel := context.WithTimeout(ctx, c.Timeout)
	defer cancel()
	stopHint := hintIfSlow(console)
	result := run.Wait(waiting)
	stopHint()
	if err != nil && result.Redriven+result.Rejected+result.Unanswered == 0 {
		return errors.Join(result.Problems, err)
	}
	if c.json() {
		err = errors.Join(err, console.JSON(result))
	} else {
		console.Line("%s", redriveSummary(result))
	}
	if run.Rehearse != nil && result.Redriven > 0 {
		console.Note("no worker is running: a dry run accepts them, " +
			"and they take effect once one starts")
	}
	return errors.Join(result.Problems, err)
}

func redriveSummary(result redrive.Result) string {
	summary := count(result.Redriven, "dead letter") + " redriven"
	if result.Rejected > 0 {
		summary += fmt.Sprintf(", %d rejected again", result.Rejected)
	}
	if result.Unanswered > 0 {
		summary += fmt.Sprintf(", %d with no receipt yet", result.Unanswered)
	}
	return summary
}
