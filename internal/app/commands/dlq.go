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
	Redrive dlqRedrive `cmd:"" help:"Try events again, with their first effective time."`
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
	err := dlqChoice{All: true, servers: c.servers}.each(ctx, func(_ *broker.Broker, letter deadletter.Letter) error {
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
	console.Line("#%d  %s  %s  %s", letter.Number, cmp.Or(letter.ID, "(no id)"), letter.Arrived.Format(time.RFC3339), letter.Subject)
	console.Line("    %s", letter.Error)
}

// dlqChoice is how the other commands name dead letters.
type dlqChoice struct {
	IDs     []string `arg:"" optional:"" name:"id" help:"An event's id, or a dead letter's number."`
	All     bool     `env:"TUPLESYNC_ALL" help:"Every dead letter."`
	output  `embed:""`
	servers `embed:""`
}

func (c dlqChoice) each(ctx context.Context, visit func(*broker.Broker, deadletter.Letter) error) error {
	if c.All == (len(c.IDs) > 0) {
		return terminal.Usage(errors.New("give ids or --all, and not both"))
	}
	b, err := c.connect()
	if err != nil {
		return err
	}
	defer b.Close()
	if c.All {
		return deadletter.Each(ctx, b, 1, func(letter deadletter.Letter) error { return visit(b, letter) })
	}
	letters, err := deadletter.Find(ctx, b, c.IDs)
	for _, letter := range letters {
		if err := visit(b, letter); err != nil {
			return err
		}
	}
	return err
}

// act goes on past a dead letter that was cut, so that one cannot block --all.
func (c dlqChoice) act(ctx context.Context, console terminal.Console, did string, do func(context.Context, *broker.Broker, deadletter.Letter) error) error {
	var (
		done    int
		skipped []error
	)
	err := c.each(ctx, func(b *broker.Broker, letter deadletter.Letter) error {
		err := do(ctx, b, letter)
		if err == nil {
			done++
		} else if letter.Truncated {
			skipped, err = append(skipped, err), nil
		}
		return err
	})
	switch {
	case err != nil && done == 0:
	case c.json():
		err = errors.Join(err, console.JSON(map[string]int{did: done}))
	default:
		console.Line("%s %s", count(done, "dead letter"), did)
	}
	return errors.Join(append(skipped, err)...)
}

type dlqShow struct {
	dlqChoice `embed:""`
}

func (c dlqShow) Run(ctx context.Context, console terminal.Console) error {
	type whole struct {
		deadletter.Letter
		Headers map[string][]string `json:"headers"`
		Body    string              `json:"body"`
	}
	var all []whole
	err := c.each(ctx, func(_ *broker.Broker, letter deadletter.Letter) error {
		original := letter.Stored.Original
		if c.json() {
			all = append(all, whole{Letter: letter, Headers: original.Header, Body: string(original.Body)})
			return nil
		}
		printLetter(console, letter)
		for _, name := range slices.Sorted(maps.Keys(original.Header)) {
			console.Line("%s: %s", name, strings.Join(original.Header[name], ", "))
		}
		for line := range strings.Lines(string(original.Body)) {
			console.Line("%s", strings.TrimRight(line, "\r\n"))
		}
		if letter.Truncated {
			console.Line("(cut to fit)")
		}
		return nil
	})
	if err != nil || !c.json() {
		return err
	}
	return console.JSON(all)
}

type dlqRedrive struct {
	dlqChoice `embed:""`
}

func (c dlqRedrive) Run(ctx context.Context, console terminal.Console) error {
	return c.act(ctx, console, "redriven", deadletter.Redrive)
}

type dlqDrop struct {
	dlqChoice `embed:""`
}

func (c dlqDrop) Run(ctx context.Context, console terminal.Console) error {
	return c.act(ctx, console, "dropped", deadletter.Drop)
}
