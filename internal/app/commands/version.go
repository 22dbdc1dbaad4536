package commands

import (
	"runtime"

	"github.com/tuplesync/tuplesync/internal/app/terminal"
	"github.com/tuplesync/tuplesync/internal/base/version"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
)

type versionCommand struct {
	output `embed:""`
}

func (c versionCommand) Run(console terminal.Console) error {
	if c.json() {
		return console.JSON(map[string]any{
			"version":       version.String(),
			"go":            runtime.Version(),
			"ledger_format": ledger.Format,
		})
	}
	console.Line("tuplesync %s (%s, ledger format %d)",
		version.String(), runtime.Version(), ledger.Format)
	return nil
}
