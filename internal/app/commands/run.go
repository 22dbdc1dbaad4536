package commands

import (
	"context"

	"github.com/tuplesync/tuplesync/internal/app/terminal"
	"github.com/tuplesync/tuplesync/internal/app/worker"
)

type runCommand struct {
	worker.Settings  `embed:""`
	terminal.Logging `embed:""`
}

func (runCommand) Help() string {
	return "It creates its streams, consumer and bucket, waits for whatever is not " +
		"there yet, and drains on SIGTERM. Run as many as you like." + `

Examples:

  tuplesync run
  NATS_URL=nats://nats:4222 OPENFGA_HTTP=http://openfga:8080 tuplesync run --drift enforce`
}

func (c runCommand) Run(ctx context.Context, console terminal.Console) error {
	w, err := worker.New(c.Settings, c.Logger(console.Err))
	if err != nil {
		return terminal.Usage(err)
	}
	listener, err := w.Listen(ctx)
	if err != nil {
		return err
	}
	return w.Run(ctx, listener)
}
