package cli

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/rs/zerolog"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/broker"
	"github.com/tuplesync/tuplesync/internal/cmdline"
	"github.com/tuplesync/tuplesync/internal/eventfile"
	"github.com/tuplesync/tuplesync/internal/explain"
	"github.com/tuplesync/tuplesync/internal/ledger"
	"github.com/tuplesync/tuplesync/internal/publish"
	"github.com/tuplesync/tuplesync/internal/rules"
	"github.com/tuplesync/tuplesync/reconcile"
)

// hintAfter is when a wait for receipts says why it may be long.
const hintAfter = 5 * time.Second

type publishCommand struct {
	Files   []string      `arg:"" optional:"" name:"file" help:"JSON, a JSON array, JSON Lines or YAML. - or none is standard input."`
	Wait    bool          `env:"TUPLESYNC_WAIT" help:"Wait for the receipts, and fail if an event is rejected."`
	Timeout time.Duration `env:"TUPLESYNC_TIMEOUT" default:"1m" help:"How long to wait for the receipts."`
	DryRun  bool          `env:"TUPLESYNC_DRY_RUN" help:"Show the tuples that would be added and removed, and send nothing."`
	Source  string        `env:"TUPLESYNC_SOURCE" default:"tuplesync-cli" help:"The source of events that name none."`
	output  `embed:""`
	servers `embed:""`
}

func (publishCommand) Help() string {
	return `An event needs only its type and data. Those with no time take effect in file order. Nothing is sent if any line is bad.

Examples:

  tuplesync publish --wait events.yaml
  tuplesync publish --dry-run events.jsonl
  echo '{"type": "datasource-created", "data": {"datasource_id": "wiki"}}' | tuplesync publish`
}

func (c publishCommand) Run(ctx context.Context, console cmdline.Console) error {
	if len(c.Files) == 0 {
		if cmdline.IsTerminal(console.In) {
			return cmdline.Usage(errors.New("name a file of events, or - to type them"))
		}
		c.Files = []string{"-"}
	}
	entries, err := eventfile.Read(c.Files, console.In, c.Source)
	if err != nil {
		return err
	}
	messages, err := eventfile.Encode(entries, events.Namespace(c.NATS.Namespace))
	if err != nil {
		return err
	}
	if c.DryRun {
		return c.withLedger(ctx, zerolog.Nop(), func(r reconcile.Reconciler) error { return c.preview(ctx, console, r, entries, messages) })
	}
	b, err := c.connect()
	if err != nil {
		return err
	}
	defer b.Close()
	if err := checkWithLedgerRules(ctx, b, entries); err != nil {
		return err
	}
	if c.Wait {
		return c.sendAndWait(ctx, console, b, entries, messages)
	}
	if err := publish.Send(ctx, b, messages); err != nil {
		return err
	}
	if c.json() {
		return console.JSON(map[string]any{"published": len(entries)})
	}
	console.Line("published %s", count(len(entries), "event"))
	return nil
}

// checkWithLedgerRules is a courtesy: a publisher need not be allowed to read the ledger.
func checkWithLedgerRules(ctx context.Context, b *broker.Broker, entries []eventfile.Entry) error {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	header, _ := ledger.ReadHeader(ctx, b)
	if applied, err := rules.Parse(header.Rules); err == nil {
		return eventfile.Check(entries, applied)
	}
	return nil
}

func (c publishCommand) sendAndWait(ctx context.Context, console cmdline.Console, b *broker.Broker, entries []eventfile.Entry, messages []*nats.Msg) error {
	pending, err := publish.Request(ctx, b, messages)
	if err != nil {
		return err
	}
	defer pending.Close()
	waiting, cancel := context.WithTimeout(ctx, c.Timeout)
	defer cancel()
	hinted := make(chan struct{})
	hint := time.AfterFunc(hintAfter, func() {
		defer close(hinted)
		console.Note("stored, and still waiting for receipts: `tuplesync status` shows whether a worker runs")
	})
	receipts, err := pending.Wait(waiting)
	if !hint.Stop() {
		<-hinted
	}
	if err != nil {
		// The cause is left out so that this is not taken for an interruption, which asks for a second run.
		return fmt.Errorf("%s: they take effect when a worker gets to them; see `tuplesync status`", err.Error())
	}
	if c.json() {
		return errors.Join(console.JSON(map[string]any{"published": len(entries), "receipts": receipts}), eventfile.Rejections(entries, receipts))
	}
	outcomes := map[events.Outcome]int{}
	for i, receipt := range receipts {
		if outcomes[receipt.Outcome]++; receipt.Outcome == events.Superseded {
			console.Line("%s: superseded by newer facts", entries[i].Where)
		}
	}
	console.Line("published %s: %d applied, %d superseded, %d rejected",
		count(len(entries), "event"), outcomes[events.Applied], outcomes[events.Superseded], outcomes[events.Rejected])
	return eventfile.Rejections(entries, receipts)
}

func (c publishCommand) preview(ctx context.Context, console cmdline.Console, r reconcile.Reconciler, entries []eventfile.Entry, messages []*nats.Msg) error {
	impact, err := explain.Preview(ctx, r, messages)
	if err != nil {
		return err
	}
	if c.json() {
		return errors.Join(console.JSON(impact), eventfile.Rejections(entries, impact.Receipts))
	}
	printTuples(console, "+", impact.Add, "")
	printTuples(console, "-", impact.Remove, "")
	console.Line("%s would add %s and remove %d. Nothing was sent.", count(len(entries), "event"), count(len(impact.Add), "tuple"), len(impact.Remove))
	return eventfile.Rejections(entries, impact.Receipts)
}
