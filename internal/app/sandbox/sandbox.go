// Package sandbox is the tuplesync-sandbox command: the worker, with its servers embedded.
// The tuplesync command must never import it, or it would link both servers.
package sandbox

import (
	"context"
	"fmt"
	"os"

	"github.com/alecthomas/kong"

	"github.com/tuplesync/tuplesync/internal/app/terminal"
	"github.com/tuplesync/tuplesync/internal/app/worker"
	"github.com/tuplesync/tuplesync/internal/base/version"
)

const description = "A tuplesync worker with NATS and OpenFGA inside it, on loopback. Given the " +
	"URL of a real one of either, it embeds only the other. Started again, it keeps its data, " +
	"and follows any edit of the model, the rules or the mapping. Without --rules it keeps " +
	"its ledger's, and a new one gets plain for a model that has no datasources." + `

Examples:

  tuplesync-sandbox                        stay up, on the ports that tuplesync tries first
  tuplesync-sandbox --once events.yaml     print the tuples that a file leads to, and exit
  tuplesync-sandbox --model my.fga --rules my-rules.yaml
  tuplesync-sandbox --model my.fga --mapping mapping.yaml --input docs --play messages.jsonl`

type command struct {
	Once          string           `env:"TUPLESYNC_SANDBOX_ONCE" placeholder:"FILE" xor:"file" help:"Apply a file of events to a throwaway store, print the tuples and exit. No real server is used."`
	Play          string           `env:"TUPLESYNC_SANDBOX_PLAY" placeholder:"FILE" xor:"file" help:"Send a file's events one by one, show what each does, and stay up."`
	Input         string           `env:"TUPLESYNC_SANDBOX_INPUT" placeholder:"NAME" help:"The file of --once or --play holds messages for this input of the mapping, and not events."`
	Ask           string           `env:"TUPLESYNC_SANDBOX_ASK" placeholder:"TUPLE" help:"A question for OpenFGA around each event of --play, such as \"user:bob can_read data_source:runbooks\"."`
	Model         string           `env:"TUPLESYNC_SANDBOX_MODEL" placeholder:"FILE" help:"A model as DSL, JSON, fga.mod or store.fga.yaml, or \"sample\". A real OpenFGA gets a store and a model only with this flag, and only if it lacks them."`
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
	// These replace terminal.Defaults. An empty URL means "embed that server", and newRunning
	// picks the drift policy.
	defaults := kong.Vars{
		"nats_url":    "",
		"openfga_url": "",
		"drift":       "",
		"log_level":   "warn",
		"version":     "tuplesync-sandbox " + version.String(),
	}
	return terminal.Run(ctx, console, args, &command{},
		kong.Name("tuplesync-sandbox"), kong.Description(description), defaults)
}

func (c *command) Run(ctx context.Context, console terminal.Console, parsed *kong.Context) error {
	given, err := c.readFiles(console, terminal.WasGiven(parsed, "rules"))
	if err != nil {
		return err
	}
	if c.Once == "" {
		s := newRunning(c, console)
		s.given = given
		return s.run(ctx, s.stayUp)
	}

	c.useThrowawaySettings()
	c.Data, err = os.MkdirTemp("", "tuplesync-once-")
	if err != nil {
		return fmt.Errorf("%w: set TMPDIR to a directory that can be written", err)
	}
	defer func() { _ = os.RemoveAll(c.Data) }()
	s := newRunning(c, console)
	s.given = given
	return s.run(ctx, s.once)
}
