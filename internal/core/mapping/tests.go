package mapping

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/tuplesync/tuplesync/events"
)

// A test's message has these in place of what a stream would give it.
const testID = "test"

var testTime = time.Date(2026, time.January, 1, 0, 0, 0, 0, time.UTC)

// test is one of the file's own.
type test struct {
	name    string
	line    int
	input   *Input
	message Message
	emits   []expected
	// fails is set if the message must be refused, with errorText in the reason.
	fails     bool
	errorText string
}

// expected is an event that a test calls for. Only its type and data must be stated.
type expected struct {
	eventType, id, source, time string
	data                        []byte
}

// Result is the outcome of one of the file's tests.
type Result struct {
	Name   string `json:"name,omitempty"`
	Line   int    `json:"line"`
	Input  string `json:"input"`
	Passed bool   `json:"passed"`
	// Problem says why it failed.
	Problem string `json:"problem,omitempty"`
	// Diff has a line for each event, after "- " if it was only expected, "+ " if it was only
	// emitted, and two spaces if both.
	Diff []string `json:"diff,omitempty"`
	// Emitted is what the message gave.
	Emitted []events.Event `json:"emitted"`
}

// Test runs the file's tests.
func (m *Mapping) Test() []Result {
	results := make([]Result, len(m.tests))
	for i, t := range m.tests {
		results[i] = t.run()
	}
	return results
}

func (t test) run() Result {
	emitted, err := t.input.Map(t.message)
	result := Result{Name: t.name, Line: t.line, Input: t.input.Name, Emitted: emitted}
	switch {
	case err != nil && !t.fails:
		result.Problem = "the message was refused: " + err.Error()
	case err != nil && !strings.Contains(err.Error(), t.errorText):
		result.Problem = fmt.Sprintf("the error lacks %s: %v", quote(t.errorText), err)
	case err != nil:
	case t.fails:
		result.Problem = "an error was expected, and the message was mapped"
		_, result.Diff = compare(nil, emitted)
	default:
		result.Problem, result.Diff = compare(t.emits, emitted)
	}
	result.Passed = result.Problem == ""
	return result
}

// compare returns no problem if the events are the expected ones, in their order.
func compare(wanted []expected, emitted []events.Event) (problem string, diff []string) {
	// Each line shows what any of the expected events states.
	var stated expected
	var want, got []string
	for i, w := range wanted {
		stated.id += w.id
		stated.source += w.source
		stated.time += w.time
		if _, err := w.event(events.Event{}); err != nil {
			return fmt.Sprintf("expected event %d is not valid: %v", i+1, err), nil
		}
	}
	for i, w := range wanted {
		var counterpart events.Event
		if i < len(emitted) {
			counterpart = emitted[i]
		}
		event, _ := w.event(counterpart)
		want = append(want, show(event, stated))
	}
	for _, event := range emitted {
		got = append(got, show(event, stated))
	}
	if slices.Equal(want, got) {
		return "", nil
	}
	problem = "the events differ (- expected, + emitted)"
	if slices.Equal(slices.Sorted(slices.Values(want)), slices.Sorted(slices.Values(got))) {
		problem = "the events come in another order (- expected, + emitted)"
	}
	return problem, difference(want, got)
}

// event reads the expected event as any other, so that two ways to write one thing are equal. What
// it does not state is taken from its counterpart.
func (w expected) event(counterpart events.Event) (events.Event, error) {
	body := append(appendEnvelope(nil, w.eventType, sampleTime), w.data...)
	parsed, err := events.Parse(append(body, '}'))
	event := counterpart
	event.Data = parsed.Data
	if w.id != "" {
		event.ID = w.id
	}
	if w.source != "" {
		event.Source = w.source
	}
	if w.time != "" && err == nil {
		event.Time, err = events.ParseTime(w.time)
	}
	return event, err
}

func show(event events.Event, stated expected) string {
	data, _ := json.Marshal(event.Data, json.Deterministic(true)) // It was read from JSON.
	line := event.Type() + " " + string(data)
	if stated.id != "" {
		line += " id " + event.ID
	}
	if stated.source != "" {
		line += " source " + event.Source
	}
	switch {
	case stated.time == "":
	case event.Time.IsZero():
		line += " with no time"
	default:
		line += " time " + event.Time.UTC().Format(time.RFC3339Nano)
	}
	return line
}

// difference pairs lines in order, and passes over one that the other side lacks.
func difference(want, got []string) (diff []string) {
	for len(want) > 0 || len(got) > 0 {
		switch {
		case len(want) > 0 && len(got) > 0 && want[0] == got[0]:
			diff = append(diff, "  "+want[0])
			want, got = want[1:], got[1:]
		case len(want) == 0 || slices.Contains(got, want[0]):
			diff = append(diff, "+ "+got[0])
			got = got[1:]
		default:
			diff = append(diff, "- "+want[0])
			want = want[1:]
		}
	}
	return diff
}
