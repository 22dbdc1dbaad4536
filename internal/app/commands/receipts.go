package commands

import (
	"context"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/app/terminal"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/publish"
)

// requestReceipts stores messages, and waits for their receipts.
func requestReceipts(
	ctx context.Context, console terminal.Console, b *broker.Broker,
	messages []*nats.Msg, timeout time.Duration,
) ([]events.Receipt, error) {
	pending, err := publish.Request(ctx, b, messages)
	if err != nil {
		return nil, err
	}
	defer pending.Close()
	waiting, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	defer hintIfSlow(console)()
	receipts, err := pending.Wait(waiting)
	if err != nil {
		// Wrapping err would make Ctrl-C print "run it again", though the events are stored.
		return nil, fmt.Errorf(
			"%s: they take effect when a worker gets to them; see `tuplesync status`", err.Error())
	}
	return receipts, nil
}
