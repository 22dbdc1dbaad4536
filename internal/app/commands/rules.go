package commands

import (
	"io"

	"github.com/tuplesync/tuplesync/internal/app/terminal"
	"github.com/tuplesync/tuplesync/internal/core/rules"
)

type rulesCommand struct {
	Preset string `arg:"" optional:"" help:"A preset to print, or a file to check. Without it, the presets are listed."`
}

func (rulesCommand) Help() string {
	return `Example:

  tuplesync rules caipe > my-rules.yaml`
}

func (c rulesCommand) Run(console terminal.Console) error {
	if c.Preset == "" {
		for _, name := range rules.Presets() {
			console.Line("%s", name)
		}
		return nil
	}
	r, err := rules.Load(c.Preset)
	if err != nil {
		return err
	}
	_, err = io.WriteString(console.Out, r.Text)
	return err
}
