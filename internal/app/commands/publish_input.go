package commands

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/app/terminal"
	"github.com/tuplesync/tuplesync/internal/core/mapping"
	"github.com/tuplesync/tuplesync/internal/sources/eventfile"
	"github.com/tuplesync/tuplesync/internal/sources/inputs"
)

// inputFlags is how publish takes an application's own messages.
type inputFlags struct {
	Input   string   `env:"TUPLESYNC_INPUT" placeholder:"NAME" help:"The files hold messages of this input of the mapping, and no events."`
	Mapping string   `env:"TUPLESYNC_MAPPING" placeholder:"FILE" help:"The mapping file, for --input."`
	Header  []string `env:"TUPLESYNC_INPUT_HEADER" sep:"none" placeholder:"NAME=VALUE" help:"A header of every message. Repeat it for more."`
	Subject string   `env:"TUPLESYNC_INPUT_SUBJECT" help:"The subject of every message, as if it came from a stream."`
}

func (f inputFlags) readMessages(
	console terminal.Console, paths []string, at time.Time, namespace events.Namespace,
) ([]eventfile.Entry, []*nats.Msg, error) {
	files, err := f.files()
	if err != nil {
		return nil, nil, terminal.Usage(err)
	}
	files.Time = at
	entries, err := files.Read(paths, console.In)
	if err != nil {
		return nil, nil, err
	}
	if len(entries) == 0 {
		console.Note("no entry of the input %s emits anything for these messages", f.Input)
	}
	messages, err := files.Encode(entries, namespace)
	return entries, messages, err
}

func (f inputFlags) files() (inputs.Files, error) {
	files := inputs.Files{Subject: f.Subject, Headers: map[string][]string{}}
	if f.Mapping == "" {
		return files, errors.New("--input needs a mapping: give --mapping or TUPLESYNC_MAPPING")
	}
	for i, header := range f.Header {
		// curl's "Name: value" is taken too.
		end := strings.IndexAny(header, "=:")
		if end < 1 {
			// The header is not shown, since it may hold a secret.
			return files, fmt.Errorf("--header number %d is not of the form NAME=VALUE", i+1)
		}
		name := strings.TrimSpace(header[:end])
		files.Headers[name] = append(files.Headers[name], strings.TrimSpace(header[end+1:]))
	}
	loaded, err := mapping.Load(f.Mapping)
	if err != nil {
		return files, err
	}
	files.Input, err = loaded.Input(f.Input)
	return files, err
}
