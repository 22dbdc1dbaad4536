package cli

import (
	"runtime"

	"github.com/tuplesync/tuplesync/internal/cmdline"
	"github.com/tuplesync/tuplesync/internal/ledger"
	"github.com/tuplesync/tuplesync/internal/version"
)

type versionCommand struct {
	output `embed:""`
}

func (c versionCommand) Run(console cmdline.Console) error {
	if c.json() {
		return console.JSON(map[string]any{"version": version.String(), "go": runtime.Version(), "ledger_format": ledger.Format})
	}
	console.Line("tuplesync %s (%s, ledger format %d)", version.String(), runtime.Version(), ledger.Format)
	return nil
}
