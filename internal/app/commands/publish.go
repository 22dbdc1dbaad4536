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
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
	"github.com/tuplesync/tuplesync/internal/edge/publish"
	"github.com/tuplesync/tuplesync/internal/query/explain"
	"github.com/tuplesync/tuplesync/internal/sources/eventfile"
)

// hintAfter is how long to wait for receipts before hinting that no worker may be running.
const hintAfter = 5 * time.Second

type publishCommand struct {
	Files      []string      `arg:"" optional:"" name:"file" help:"JSON, a JSON array, JSON Lines or YAML. - or none is standard input."`
	Wait       bool          `env:"TUPLESYNC_WAIT" help:"Wait for the receipts, and fail if an event is rejected."`
	Strict     bool          `env:"TUPLESYNC_STRICT" help:"As --wait, and also fail on a warning, or if an event that takes access is superseded."`
	Timeout    time.Duration `env:"TUPLESYNC_TIMEOUT" default:"1m" help:"How long to wait for the receipts, or in a dry run to look for who keeps access."`
	DryRun     bool          `env:"TUPLESYNC_DRY_RUN" help:"Show the tuples that would be added and removed, and send nothing."`
	Source     string        `env:"TUPLESYNC_SOURCE" default:"tuplesync-cli" help:"The source of events that name none."`
	Time       string        `env:"TUPLESYNC_TIME" placeholder:"TIME" help:"The time of events that state none, such as 2026-03-01T10:00:00Z. Give an old export its own."`
	inputFlags `embed:"" group:"An application's own messages"`
	output     `embed:""`
	servers    `embed:""`
}

func (publishCommand) Help() string {
	return "An event needs only its type and data. Those with no time take effect in " +
		"file order. Nothing is sent if any line is bad." + `

Examples:

  tuplesync publish --wait events.yaml
  tuplesync publish --dry-run events.jsonl
  tuplesync publish --strict --time 2026-03-01T10:00:00Z export.jsonl
  tuplesync publish --wait --mapping mapping.yaml --input docs messages.jsonl
  echo '{"type": "datasource-created", "data": {"datasource_id": "wiki"}}' | ` +
		"tuplesync publish --wait"
}

func (c publishCommand) Run(ctx context.Context, console terminal.Console) error {
	entries, messages, err := c.read(console)
	if err != nil {
		return err
	}
	if c.DryRun {
		return c.withLedger(ctx, zerolog.Nop(), func(in installation) error {
			return c.preview(ctx, console, in, entries, messages)
		})
	}
	b, err := c.connect()
	if err != nil {
		return err
	}
	defer b.Close()
	if applied := ledgerRules(ctx, b); applied != nil {
		if err := eventfile.Check(entries, applied); err != nil {
			return err
		}
	}
	if c.Wait || c.Strict {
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

func (c publishCommand) read(console terminal.Console) ([]eventfile.Entry, []*nats.Msg, error) {
	files := c.Files
	if len(files) == 0 {
		if terminal.IsTerminal(console.In) {
			return nil, nil, terminal.Usage(errors.New("name a file of events, or - to type them"))
		}
		files = []string{"-"}
	}
	var (
		at      time.Time
		entries []eventfile.Entry
		err     error
	)
	if c.Time != "" {
		at, err = parsePastTime(c.Time)
	}
	namespace := events.Namespace(c.NATS.Namespace)
	switch {
	case err != nil:
		return nil, nil, terminal.Usage(err)
	case c.Input != "":
		return c.readMessages(console, files, at, namespace)
	case len(c.Header) > 0 || c.Subject != "":
		return nil, nil, terminal.Usage(errors.New("--header and --subject go with --input"))
	case at.IsZero():
		entries, err = eventfile.Read(files, console.In, c.Source)
	default:
		entries, err = eventfile.ReadDated(files, console.In, c.Source, at)
	}
	if err != nil {
		return nil, nil, err
	}
	messages, err := eventfile.Encode(entries, namespace)
	return entries, messages, err
}

func parsePastTime(text string) (time.Time, error) {
	at, err := events.ParseTime(text)
	switch {
	case err != nil:
		// The reason starts with the field, "time".
		return at, fmt.Errorf("--%w", err)
	case at.After(time.Now()):
		return at, fmt.Errorf("--time %q is in the future, so the events would count as new: "+
			"give the time of the export", text)
	case at.Unix() <= 0:
		return at, fmt.Errorf("--time %q is too early to be an event's: "+
			"give the time of the export", text)
	}
	return at, nil
}

// ledgerRules returns nil if the rules cannot be read, since a publisher need not be allowed to
// read the ledger.
func ledgerRules(ctx context.Context, b *broker.Broker) *rules.Rules {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	header, _ := ledger.ReadHeader(ctx, b)
	applied, err := rules.Parse(header.Rules)
	if err != nil {
		return nil
	}
	return applied
}

func (c publishCommand) sendAndWait(
	ctx context.Context, console terminal.Console, b *broker.Broker,
	entries []eventfile.Entry, messages []*nats.Msg,
) error {
	receipts, err := requestReceipts(ctx, console, b, messages, c.Timeout)
	if err != nil {
		return err
	}
	if c.json() {
		err = console.JSON(map[string]any{"published": len(entries), "receipts": receipts})
		return errors.Join(err, c.verdict(entries, receipts))
	}
	printReceipts(console, entries, receipts)
	return c.verdict(entries, receipts)
}

// hintIfSlow prints a hint after hintAfter. Once stop returns, it prints nothing more.
func hintIfSlow(console terminal.Console) (stop func()) {
	printed := make(chan struct{})
	timer := time.AfterFunc(hintAfter, func() {
		defer close(printed)
		console.Note("stored, and still waiting for receipts: " +
			"`tuplesync status` shows whether a worker runs")
	})
	return func() {
		if !timer.Stop() {
			<-printed
		}
	}
}

func (in installation) dryRun() explain.DryRun {
	return explain.DryRun{
		Ledger:    in.ledger,
		Store:     in.store,
		Namespace: in.broker.Namespace,
		Retry:     in.retry,
	}
}

func (c publishCommand) preview(
	ctx context.Context, console terminal.Console, in installation,
	entries []eventfile.Entry, messages []*nats.Msg,
) error {
	dryRun := in.dryRun()
	dryRun.KeptTime = c.Timeout
	impact, err := dryRun.Preview(ctx, messages)
	if err != nil {
		return err
	}
	if c.json() {
		return errors.Join(console.JSON(impact), c.verdict(entries, impact.Receipts))
	}
	printImpact(console, entries, impact)
	return c.verdict(entries, impact.Receipts)
}
