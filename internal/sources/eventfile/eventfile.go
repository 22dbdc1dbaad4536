// Package eventfile reads events that people wrote: JSON, a JSON array, JSON Lines or YAML.
package eventfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nuid"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/base/usertext"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/edge/publish"
)

const (
	// maxFileBytes bounds one file, which is held in memory so that it is checked whole before any
	// of it is sent.
	maxFileBytes = 256 << 20
	// maxReported bounds the problems that one error names.
	maxReported = 20
)

// Entry is one event of a file.
type Entry struct {
	events.Event
	// Where is "file:line", and then the part of a list that was split.
	Where string

	// ownID is set where the file gave the id.
	ownID bool
}

// item is one event's JSON, or what is wrong at its place.
type item struct {
	line int
	body []byte
	err  error
}

// Read returns the events of some files, "-" for stdin, with id, source and time filled
// in, and long lists in parts. Its error names every bad line, up to a limit.
func Read(paths []string, stdin io.Reader, source string) ([]Entry, error) {
	entries, err := readAll(paths, stdin, source)
	if err != nil {
		return nil, err
	}
	stamp(entries)
	return inParts(entries)
}

// ReadDated is Read for files that were written at a known time. The events that state
// no time get that one, a nanosecond apart so that they keep their order.
func ReadDated(paths []string, stdin io.Reader, source string, at time.Time) ([]Entry, error) {
	entries, err := readAll(paths, stdin, source)
	if err != nil {
		return nil, err
	}
	for i := range entries {
		if entries[i].Time.IsZero() {
			entries[i].Time = at
			at = at.Add(time.Nanosecond)
		}
	}
	return inParts(entries)
}

// inParts puts the parts of each list that is too long for one event in its place.
func inParts(entries []Entry) ([]Entry, error) {
	all := make([]Entry, 0, len(entries))
	for _, entry := range entries {
		parts, err := events.Split(entry.Event)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", entry.Where, err)
		}
		for i, part := range parts {
			where := entry.Where
			if len(parts) > 1 {
				where += fmt.Sprintf(" (part %d of %d)", i+1, len(parts))
			}
			all = append(all, Entry{Event: part, Where: where})
		}
	}
	return all, nil
}

func readAll(paths []string, stdin io.Reader, source string) ([]Entry, error) {
	var (
		entries  []Entry
		problems []error
	)
	for _, path := range paths {
		name, text, err := load(path, stdin)
		if err != nil {
			return nil, err
		}
		for _, found := range split(name, text, asText) {
			entry := Entry{Where: fmt.Sprintf("%s:%d", name, found.line)}
			if found.err == nil {
				entry.Event, entry.ownID, found.err = parse(found.body, source)
			}
			if found.err != nil {
				problems = append(problems, fmt.Errorf("%s: %w", entry.Where, found.err))
			}
			entries = append(entries, entry)
		}
	}
	if len(problems) > 0 {
		return nil, report(problems)
	}
	if len(entries) == 0 {
		return nil, fmt.Errorf("there are no events in %s: "+
			"write one JSON object a line, a JSON array, or YAML", strings.Join(paths, ", "))
	}
	return entries, nil
}

// Check names the entries that the rules would reject.
func Check(entries []Entry, r *rules.Rules) error {
	return checkEach(entries, func(i int) error {
		_, err := projection.Translate(r, entries[i].Event, 0)
		return err
	})
}

// Encode returns the entries' messages.
func Encode(entries []Entry, namespace events.Namespace) ([]*nats.Msg, error) {
	messages := make([]*nats.Msg, len(entries))
	err := checkEach(entries, func(i int) (err error) {
		messages[i], err = publish.Encode(namespace, entries[i].Event)
		return err
	})
	return messages, err
}

func checkEach(entries []Entry, check func(i int) error) error {
	var problems []error
	for i, entry := range entries {
		if err := check(i); err != nil {
			problems = append(problems, fmt.Errorf("%s: %w", entry.Where, err))
		}
	}
	return report(problems)
}

func report(problems []error) error {
	if more := len(problems) - maxReported; more > 0 {
		problems = append(problems[:maxReported], fmt.Errorf("and %d more", more))
	}
	return errors.Join(problems...)
}

func load(path string, stdin io.Reader) (name string, text []byte, err error) {
	if path == "-" {
		text, err = usertext.Decode("stdin", stdin, maxFileBytes)
		return "stdin", text, err
	}
	text, err = usertext.Read(path, maxFileBytes)
	return path, text, err
}

// split tells JSON from YAML by the file's name and its first character.
func split(name string, text []byte, scalars scalars) []item {
	start := bytes.TrimSpace(text)
	if len(start) == 0 {
		return nil
	}
	extension := strings.ToLower(filepath.Ext(name))
	namedJSON := strings.Contains(extension, "json")
	namedYAML := extension == ".yaml" || extension == ".yml"
	startsAsJSON := start[0] == '{' || start[0] == '['
	if !namedJSON && !startsAsJSON {
		return splitYAML(text, scalars)
	}
	items := splitJSON(text)
	broken := len(items) > 0 && items[len(items)-1].err != nil
	if namedYAML && broken {
		// YAML can start with a bracket too.
		return splitYAML(text, scalars)
	}
	return items
}

// parse reads one event, with its id and source filled in where it has none.
func parse(body []byte, source string) (event events.Event, ownID bool, err error) {
	var attributes map[string]jsontext.Value
	if json.Unmarshal(body, &attributes) != nil || attributes == nil {
		// It is not a valid object, and Parse says best what is wrong.
		_, err = events.Parse(body)
		return event, false, err
	}
	ownID = fill(attributes, "id", nuid.Next())
	fill(attributes, "source", source)
	body, err = json.Marshal(attributes)
	if err != nil {
		return event, ownID, err
	}
	event, err = events.ParseLong(body)
	return event, ownID, err
}

// fill sets an attribute that is absent or null. It reports whether the attribute was given.
func fill(attributes map[string]jsontext.Value, name, value string) (given bool) {
	if len(attributes[name]) > 0 && attributes[name].Kind() != 'n' {
		return true
	}
	// The only error is for broken UTF-8. That is replaced, which is all that can be done.
	attributes[name], _ = jsontext.AppendQuote(nil, value)
	return false
}

// stamp puts the events that have no time in file order. If one of them has its own id,
// the file may be sent again, and a fresh time would make an old grant new. Then all are
// left to take their time of arrival, which is in order too, and which the worker remembers.
func stamp(entries []Entry) {
	if slices.ContainsFunc(entries, func(e Entry) bool { return e.ownID && e.Time.IsZero() }) {
		return
	}
	var clock publish.Clock
	for i := range entries {
		if entries[i].Time.IsZero() {
			entries[i].Time = clock.Next()
		}
	}
}
