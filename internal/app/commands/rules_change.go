package commands

import (
	"context"

	"github.com/rs/zerolog"

	"github.com/tuplesync/tuplesync/internal/app/terminal"
	"github.com/tuplesync/tuplesync/internal/app/worker"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/upkeep/drift"
)

// ChangeRules is `tuplesync repair --rules --apply` on the servers of a worker that has not
// started, however many tuples it deletes. It is for the sandbox's own store.
func ChangeRules(
	ctx context.Context, console terminal.Console,
	settings worker.Settings, target *rules.Rules, log zerolog.Logger,
) error {
	c := repairCommand{
		Apply:           true,
		AllowMassDelete: true,
		servers:         servers{NATS: settings.NATS, OpenFGA: settings.OpenFGA},
	}
	return c.withServers(ctx, log, func(in installation) error {
		if err := in.ensureLedger(ctx, settings.Topology, target); err != nil {
			return err
		}
		if err := in.ledger.Header().CheckStore(in.store.ID); err != nil {
			return err
		}
		if err := in.history().Prepare(ctx); err != nil {
			return err
		}
		scan := drift.StartScan(ctx, in.store, in.retry, drift.PagesAhead)
		defer scan.Stop()
		return c.newRun(console, in, target).repair(ctx, scan)
	})
}
