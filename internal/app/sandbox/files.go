package sandbox

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/tuplesync/tuplesync/internal/app/modelfile"
	"github.com/tuplesync/tuplesync/internal/app/terminal"
	"github.com/tuplesync/tuplesync/internal/core/mapping"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/sources/eventfile"
	"github.com/tuplesync/tuplesync/internal/sources/inputs"
)

// files is what the sandbox was given, read before any server is started.
type files struct {
	// model is the sample where none is given.
	model modelfile.File
	// rules and mapping are nil where none is given.
	rules   *rules.Rules
	mapping *mapping.Mapping
	// entries has the events of --once or --play.
	entries []eventfile.Entry
}

func (c *command) readFiles(console terminal.Console, rulesGiven bool) (read files, err error) {
	if _, err := c.question(); err != nil {
		return read, terminal.Usage(err)
	}
	read.model, err = modelfile.Read(cmp.Or(c.Model, modelfile.Sample))
	if err != nil {
		return read, terminal.Usage(err)
	}
	if rulesGiven {
		read.rules, err = rules.Load(c.Rules)
		if err != nil {
			return read, terminal.Usage(err)
		}
	}
	if c.Mapping != "" {
		read.mapping, err = mapping.Load(c.Mapping)
		if err != nil {
			return read, terminal.Usage(err)
		}
	}
	read.entries, err = c.readEvents(console, read.mapping)
	return read, err
}

// readEvents reads the file of --once or --play, through the mapping if --input is given.
func (c *command) readEvents(
	console terminal.Console, mapped *mapping.Mapping,
) ([]eventfile.Entry, error) {
	path := cmp.Or(c.Once, c.Play)
	switch {
	case c.Input != "" && (path == "" || mapped == nil):
		return nil, terminal.Usage(errors.New("--input says how a file of messages is mapped: " +
			"also give --mapping FILE, and --once FILE or --play FILE"))
	case path == "":
		return nil, nil
	case c.Input == "":
		entries, err := eventfile.Read([]string{path}, console.In, "tuplesync-sandbox")
		if err != nil && len(mapped.Inputs()) > 0 {
			err = fmt.Errorf("%w\nif these are your application's own messages, add --input %s",
				err, mapped.Inputs()[0].Name)
		}
		return entries, err
	}
	input, err := mapped.Input(c.Input)
	if err != nil {
		return nil, terminal.Usage(err)
	}
	entries, err := inputs.Files{Input: input}.Read([]string{path}, console.In)
	if err == nil && len(entries) == 0 {
		console.Note("no message in %s maps to an event: check each `when` of the input %s",
			path, c.Input)
	}
	return entries, err
}
