package commands

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/app/terminal"
	"github.com/tuplesync/tuplesync/internal/edge/mongosource"
	"github.com/tuplesync/tuplesync/internal/edge/publish"
	"github.com/tuplesync/tuplesync/internal/sources/eventfile"
	"github.com/tuplesync/tuplesync/internal/sources/resync"
)

type resyncCommand struct {
	Mongo resyncMongo `cmd:"" help:"Take CAIPE's MongoDB as the truth on teams, memberships and ingestion sources."`
	Lists resyncLists `cmd:"" help:"Take an export of complete lists as the truth on the types that it names."`
}

func (resyncCommand) Help() string {
	return "Each prints a plan: + is a tuple to add, - one to remove, ! something that is left " +
		"as it is, and why. The events are timed now, so access that was revoked since the " +
		"backup RETURNS, and the plan marks it so. Other origins and foreign tuples stay. " +
		"A worker must be running. A second run changes nothing." + `

Examples:

  tuplesync resync mongo --backup-time 2026-03-01T02:00:00Z
  tuplesync resync lists export.jsonl
  tuplesync resync lists --origin manual --origin okta export.jsonl --apply`
}

// resyncFlags is what the two resyncs have in common.
type resyncFlags struct {
	Apply            bool          `env:"TUPLESYNC_APPLY" help:"Carry the plan out."`
	AllowMassDelete  bool          `env:"TUPLESYNC_ALLOW_MASS_DELETE" help:"Go on even if the plan removes so much that the database may be the wrong one."`
	Timeout          time.Duration `env:"TUPLESYNC_TIMEOUT" default:"1m" help:"How long to wait for earlier events to finish, and for the receipts."`
	output           `embed:""`
	terminal.Logging `embed:"" set:"log_level=warn"`
	servers          `embed:""`
}

// run plans against what read returns, and applies the plan if asked.
func (c resyncFlags) run(
	ctx context.Context, console terminal.Console, origins []string,
	read func(resync.Resync) (*resync.Truth, error),
) error {
	if len(origins) == 0 || slices.Contains(origins, "") {
		return terminal.Usage(errors.New("--origin is empty: name one, such as manual"))
	}
	if c.Timeout <= 0 {
		return terminal.Usage(fmt.Errorf("--timeout is %s: use a time such as 1m", c.Timeout))
	}
	return c.withLedger(ctx, c.Logger(console.Err), func(in installation) error {
		r := resync.Resync{Ledger: in.ledger, Store: in.store, Retry: in.retry, Origins: origins}
		if err := r.Begin(ctx, in.broker, c.Timeout); err != nil {
			return err
		}
		truth, err := read(r)
		if err != nil {
			return fmt.Errorf("%w; nothing was changed", err)
		}
		plan, err := r.Plan(ctx, truth)
		if err != nil {
			return err
		}
		if !c.json() {
			printResyncPlan(console, plan)
		}
		if c.Apply {
			err = c.apply(ctx, console, in, plan)
		}
		applied := c.Apply && err == nil
		if c.json() {
			report := resyncReport{Plan: plan, Events: len(plan.Events), Applied: applied}
			return errors.Join(err, console.JSON(report))
		}
		if err == nil {
			concludeResync(console, plan, applied)
		}
		return err
	})
}

func (c resyncFlags) apply(
	ctx context.Context, console terminal.Console, in installation, plan resync.Plan,
) error {
	if plan.Suspicion != "" && !c.AllowMassDelete {
		return fmt.Errorf("%s, and nothing was changed: "+
			"read the plan, and if it is right, add --allow-mass-delete", plan.Suspicion)
	}
	messages, err := publish.EncodeAll(in.broker.Namespace, plan.Events)
	if err != nil {
		return err
	}
	receipts, err := requestReceipts(ctx, console, in.broker, messages, c.Timeout)
	if err != nil {
		return err
	}
	var rejections []error
	for _, receipt := range receipts {
		for _, warning := range receipt.Warnings.All() {
			console.Note("warning: %s", warning)
		}
		if receipt.Outcome == events.Rejected {
			rejections = append(rejections, fmt.Errorf("event %s was rejected: %s",
				receipt.ID, receipt.Error))
		}
	}
	return errors.Join(rejections...)
}

type resyncMongo struct {
	BackupTime  string   `env:"TUPLESYNC_BACKUP_TIME" placeholder:"TIME" help:"When the backup was taken. A datasource with no row loses its tuples only if it was created after that."`
	Origin      []string `env:"TUPLESYNC_ORIGIN" help:"An origin to bring back. It can be repeated. The default is all of CAIPE's source types."`
	Ownership   bool     `name:"team-kb-ownership" env:"TUPLESYNC_TEAM_KB_OWNERSHIP" help:"Also take team_kb_ownership, which is stale by CAIPE 0.6."`
	resyncFlags `embed:""`
	MongoDB     mongosource.Settings `embed:"" group:"MongoDB"`
}

func (c resyncMongo) Run(ctx context.Context, console terminal.Console) error {
	backup, err := parseBackupTime(c.BackupTime)
	if err != nil {
		return terminal.Usage(err)
	}
	source, err := mongosource.Open(c.MongoDB)
	if err != nil {
		return terminal.Usage(err)
	}
	defer source.Close()
	if backup.IsZero() {
		console.Note("without --backup-time, every datasource that has no row keeps its tuples")
	}
	origins := c.Origin
	if len(origins) == 0 {
		origins = mongosource.Origins
	}
	options := resync.MongoOptions{Backup: backup, Ownership: c.Ownership}
	return c.run(ctx, console, origins, func(r resync.Resync) (*resync.Truth, error) {
		return r.Mongo(ctx, source, options)
	})
}

// parseBackupTime returns the zero time for "".
func parseBackupTime(text string) (time.Time, error) {
	if text == "" {
		return time.Time{}, nil
	}
	at, err := events.ParseTime(text)
	switch {
	case err != nil:
		// The reason starts with the field, "time".
		return at, fmt.Errorf("--backup-%w", err)
	case at.After(time.Now()) || at.Unix() <= 0:
		return at, fmt.Errorf("--backup-time %q cannot be a backup's: "+
			"give the time at which it was taken", text)
	}
	return at, nil
}

type resyncLists struct {
	Files       []string `arg:"" name:"file" help:"The export, as events that publish would take. - is standard input."`
	Origin      []string `env:"TUPLESYNC_ORIGIN" default:"manual" help:"An origin that the export is the whole truth for. It can be repeated."`
	Type        []string `env:"TUPLESYNC_EMPTY_TYPE" help:"A type of which the database has no object, so that the export does not name it. It can be repeated."`
	resyncFlags `embed:""`
}

func (c resyncLists) Run(ctx context.Context, console terminal.Console) error {
	entries, err := eventfile.Read(c.Files, console.In, string(publish.Resync))
	if err != nil {
		return err
	}
	return c.run(ctx, console, c.Origin, func(r resync.Resync) (*resync.Truth, error) {
		return r.Lists(entries, c.Type)
	})
}
