package commands

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/tuplesync/tuplesync/internal/app/terminal"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/deadletter"
)

type dlqCommand struct {
	List    dlqList    `cmd:"" help:"List the dead letters and their reasons."`
	Show    dlqShow    `cmd:"" help:"Print dead letters whole."`
	Redrive dlqRedrive `cmd:"" help:"Try dead letters again, with their first effective time."`
	Drop    dlqDrop    `cmd:"" help:"Remove dead letters. Their events stay rejected."`
}

func (dlqCommand) Help() string {
	return `Examples:

  tuplesync dlq list
  tuplesync dlq show 7f3c
  tuplesync dlq redrive --all`
}

type dlqList struct {
	output  `embed:""`
	servers `embed:""`
}

func (c dlqList) Run(ctx context.Context, console terminal.Console) error {
	var letters []deadletter.Letter
	all := dlqChoice{All: true, servers: c.servers}
	err := all.each(ctx, func(_ *broker.Broker, letter deadletter.Letter) error {
		// The list shows no bodies, so it need not hold them in memory.
		letter.Stored = broker.DeadLetter{}
		letters = append(letters, letter)
		return nil
	})
	switch {
	case err != nil:
		return err
	case c.json():
		return console.JSON(letters)
	}
	for _, letter := range letters {
		printLetter(console, letter)
	}
	console.Line("%s", count(len(letters), "dead letter"))
	return nil
}

func printLetter(console terminal.Console, letter deadletter.Letter) {
	id := cmp.Or(letter.ID, "(no id)")
	arrived := letter.Arrived.Format(time.RFC3339)
	from := letter.Subject
	if letter.Input != "" {
		from = strings.TrimSpace(from + "  (input " + letter.Input + ")")
	}
	console.Line("#%d  %s  %s  %s", letter.Number, id, arrived, from)
	console.Line("    %s", letter.Error)
}

// dlqChoice is how show, redrive and drop name dead letters.
type dlqChoice struct {
	IDs     []string `arg:"" optional:"" name:"id" help:"An event's id, or a dead letter's number."`
	All     bool     `env:"TUPLESYNC_ALL" help:"Every dead letter."`
	output  `embed:""`
	servers `embed:""`
}

func (c dlqChoice) check() error {
	hasIDs := len(c.IDs) > 0
	if c.All == hasIDs {
		return terminal.Usage(errors.New("give ids or --all, and not both"))
	}
	return nil
}

type letterVisitor func(*broker.Broker, deadletter.Letter) error

func (c dlqChoice) each(ctx context.Context, visit letterVisitor) error {
	if err := c.check(); err != nil {
		return err
	}
	b, err := c.connect()
	if err != nil {
		return err
	}
	defer b.Close()
	return c.eachOf(ctx, b, visit)
}

func (c dlqChoice) eachOf(ctx context.Context, b *broker.Broker, visit letterVisitor) error {
	if c.All {
		return deadletter.Each(ctx, b, 1, func(letter deadletter.Letter) error {
			return visit(b, letter)
		})
	}
	letters, err := deadletter.Find(ctx, b, c.IDs)
	for _, letter := range letters {
		if err := visit(b, letter); err != nil {
			return err
		}
	}
	return err
}

type dlqShow struct {
	dlqChoice `embed:""`
}

// wholeLetter is a dead letter with its message, for JSON output.
type wholeLetter struct {
	deadletter.Letter
	Headers map[string][]string `json:"headers"`
	Body    string              `json:"body"`
}

func (c dlqShow) Run(ctx context.Context, console terminal.Console) error {
	if !c.json() {
		return c.each(ctx, func(_ *broker.Broker, letter deadletter.Letter) error {
			printWholeLetter(console, letter)
			return nil
		})
	}
	var all []wholeLetter
	err := c.each(ctx, func(_ *broker.Broker, letter deadletter.Letter) error {
		original := letter.Stored.Original
		whole := wholeLetter{Letter: letter, Headers: original.Header, Body: string(original.Body)}
		all = append(all, whole)
		return nil
	})
	if err != nil {
		return err
	}
	return console.JSON(all)
}

func printWholeLetter(console terminal.Console, letter deadletter.Letter) {
	printLetter(console, letter)
	original := letter.Stored.Original
	for _, name := range slices.Sorted(maps.Keys(original.Header)) {
		console.Line("%s: %s", name, strings.Join(original.Header[name], ", "))
	}
	for line := range strings.Lines(string(original.Body)) {
		console.Line("%s", strings.TrimRight(line, "\r\n"))
	}
	if letter.Truncated {
		console.Line("(cut to fit)")
	}
}

type dlqDrop struct {
	dlqChoice `embed:""`
}

// Run goes on past a truncated letter that fails, so that such a letter cannot block --all.
func (c dlqDrop) Run(ctx context.Context, console terminal.Console) error {
	var (
		dropped int
		skipped []error
	)
	err := c.each(ctx, func(b *broker.Broker, letter deadletter.Letter) error {
		err := deadletter.Drop(ctx, b, letter)
		switch {
		case err == nil:
			dropped++
		case letter.Truncated:
			skipped = append(skipped, err)
		default:
			return err
		}
		return nil
	})
	switch {
	case err != nil && dropped == 0:
		// The error says it all.
	case c.json():
		err = errors.Join(err, console.JSON(map[string]int{"dropped": dropped}))
	default:
		console.Line("%s dropped", count(dropped, "dead letter"))
	}
	return errors.Join(append(skipped, err)...)
}
