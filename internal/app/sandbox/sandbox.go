// Package sandbox is the tuplesync-sandbox command: the worker, with its servers embedded.
// The tuplesync command must never import it, or it would link both servers.
package sandbox

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/alecthomas/kong"

	"github.com/tuplesync/tuplesync/internal/app/terminal"
	"github.com/tuplesync/tuplesync/internal/app/worker"
	"github.com/tuplesync/tuplesync/internal/base/version"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/sources/eventfile"
	"github.com/tuplesync/tuplesync/internal/upkeep/drift"
)

const description = `A tuplesync worker with NATS and OpenFGA inside it, on loopback. Given the URL of a real one of either, it embeds only the other.

Examples:

  tuplesync-sandbox                        stay up, on the ports that tuplesync tries first
  tuplesync-sandbox --once events.yaml     print the tuples that a file leads to, and exit
  tuplesync-sandbox --model my.fga --rules my-rules.yaml`

const anyPort = "127.0.0.1:0"

type command struct {
	Once          string           `env:"TUPLESYNC_SANDBOX_ONCE" placeholder:"FILE" xor:"file" help:"Apply a file of events to a throwaway store, print the tuples and exit. No real server is used."`
	Play          string           `env:"TUPLESYNC_SANDBOX_PLAY" placeholder:"FILE" xor:"file" help:"Send a file's events one by one, show what each does, and stay up."`
	Ask           string           `env:"TUPLESYNC_SANDBOX_ASK" placeholder:"TUPLE" help:"A question for OpenFGA around each event of --play, such as \"user:bob can_read data_source:runbooks\"."`
	Model         string           `env:"TUPLESYNC_SANDBOX_MODEL" placeholder:"FILE" help:"A model as DSL or JSON, or \"sample\". A real OpenFGA gets a store and a model only with this flag, and only if it lacks them."`
	Data          string           `env:"TUPLESYNC_SANDBOX_DATA" default:".sandbox" placeholder:"DIR" help:"Where the embedded servers keep their data (default: ${default})."`
	NATSListen    string           `name:"nats-listen" env:"TUPLESYNC_SANDBOX_NATS_LISTEN" default:"127.0.0.1:4222" help:"The embedded NATS's address."`
	OpenFGAListen string           `name:"openfga-listen" env:"TUPLESYNC_SANDBOX_OPENFGA_LISTEN" default:"127.0.0.1:8080" help:"The embedded OpenFGA's address."`
	Output        string           `short:"o" env:"TUPLESYNC_OUTPUT" default:"text" enum:"text,json" help:"How --once prints: one of ${enum}."`
	Version       kong.VersionFlag `help:"Print the version."`

	worker.Settings  `embed:""`
	terminal.Logging `embed:""`
}

// Main runs the sandbox, and returns its exit code.
func Main(ctx context.Context, console terminal.Console, args []string) int {
	return terminal.Run(ctx, console, args, &command{}, kong.Name("tuplesync-sandbox"), kong.Description(description), kong.Vars{
		"nats_url": "", "openfga_url": "", "drift": "", "log_level": "warn", "version": "tuplesync-sandbox " + version.String(),
	})
}

func (c *command) Run(ctx context.Context, console terminal.Console) error {
	entries, err := c.readEvents(console)
	if err != nil {
		return err
	}
	if c.Once == "" {
		return c.with(ctx, console, func(ctx context.Context, s *running) error { return s.stayUp(ctx, entries) })
	}

	// Nothing is taken from the environment that could reach a real server or a fixed port.
	throwaway := worker.Settings{Rules: c.Rules, Drift: drift.Settings{Policy: drift.Report}, Topology: c.Topology}
	throwaway.NoTracing = true
	throwaway.NATS.Namespace, throwaway.Topology.Replicas, throwaway.HTTP.Listen = "tuplesync", 1, anyPort
	throwaway.OpenFGA.StoreName, throwaway.OpenFGA.MaxTuplesPerWrite, throwaway.OpenFGA.Concurrency = "throwaway", 100, 1
	c.Settings, c.NATSListen, c.OpenFGAListen = throwaway, anyPort, anyPort
	if c.Level == "warn" {
		// Rejections and warnings are printed with their lines instead.
		c.Level = "error"
	}
	if c.Data, err = os.MkdirTemp("", "tuplesync-once-"); err != nil {
		return fmt.Errorf("%w: set TMPDIR to a directory that can be written", err)
	}
	defer func() { _ = os.RemoveAll(c.Data) }()
	return c.with(ctx, console, func(ctx context.Context, s *running) error { return s.once(ctx, entries) })
}

func (c *command) readEvents(console terminal.Console) ([]eventfile.Entry, error) {
	r, err := rules.Load(c.Rules)
	if err != nil {
		return nil, terminal.Usage(err)
	}
	if _, err := c.question(); err != nil {
		return nil, terminal.Usage(err)
	}
	path := cmp.Or(c.Once, c.Play)
	if path == "" {
		return nil, nil
	}
	entries, err := eventfile.Read([]string{path}, console.In, "tuplesync-sandbox")
	if err != nil {
		return nil, err
	}
	return entries, eventfile.Check(entries, r)
}

// with starts the servers and the worker, calls use once it is ready, and stops them in order.
func (c *command) with(ctx context.Context, console terminal.Console, use func(context.Context, *running) error) error {
	s := &running{command: c, console: console, realOpenFGA: c.OpenFGA.URL != "", realNATS: c.NATS.URL != ""}
	if c.Drift.Policy == "" {
		// Someone else's store is not the sandbox's to overrule.
		if c.Drift.Policy = drift.Enforce; s.realOpenFGA {
			c.Drift.Policy = drift.Report
		}
	}
	if c.Once == "" && c.HTTP.ReadToken+c.HTTP.ReadTokenFile == "" {
		s.ownToken = rand.Text()
		c.HTTP.ReadToken = s.ownToken
	}
	stopServers, err := s.startServers(ctx)
	if err != nil {
		return err
	}
	defer stopServers()

	w, err := worker.New(c.Settings, c.Logger(console.Err))
	if err != nil {
		return terminal.Usage(err)
	}
	listener, err := w.Listen(ctx)
	if err != nil {
		return err
	}
	if s.url = "http://" + listener.Addr().String(); c.HTTP.CertFile != "" {
		s.url = "https://" + listener.Addr().String()
	}
	ctx, stop := context.WithCancel(ctx)
	stopped := make(chan error, 1)
	go func() {
		defer stop()
		stopped <- w.Run(ctx, listener)
	}()
	for !w.Ready() && ctx.Err() == nil {
		time.Sleep(10 * time.Millisecond)
	}
	if err = ctx.Err(); err == nil {
		err = s.connected(ctx, use)
	}
	stop()
	if c.Once == "" && errors.Is(err, context.Canceled) {
		err = nil
	}
	return cmp.Or(<-stopped, err)
}
