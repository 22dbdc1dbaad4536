package eventfile

import (
	"fmt"
	"io"
	"strings"

	"github.com/tuplesync/tuplesync/events"
)

// ReadMessages is Read for files that hold messages of any shape. toEvents gets each as JSON, and
// its events have that message's place. Nothing is filled in.
func ReadMessages(
	paths []string, stdin io.Reader, toEvents func(body []byte) ([]events.Event, error),
) ([]Entry, error) {
	var (
		entries  []Entry
		problems []error
		messages int
	)
	for _, path := range paths {
		name, text, err := load(path, stdin)
		if err != nil {
			return nil, err
		}
		for _, found := range split(name, text, withTypes) {
			messages++
			where := fmt.Sprintf("%s:%d", name, found.line)
			var made []events.Event
			if found.err == nil {
				made, found.err = toEvents(found.body)
			}
			if found.err != nil {
				problems = append(problems, fmt.Errorf("%s: %w", where, found.err))
			}
			for _, event := range made {
				entries = append(entries, Entry{Event: event, Where: where})
			}
		}
	}
	switch {
	case len(problems) > 0:
		return nil, report(problems)
	case messages == 0:
		return nil, fmt.Errorf("there are no messages in %s: "+
			"write one JSON object a line, a JSON array, or YAML", strings.Join(paths, ", "))
	}
	return entries, nil
}
