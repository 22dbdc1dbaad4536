// Package inputs carries an application's own messages through a mapping: from webhooks, from
// files, and from the application's own stream.
package inputs

import (
	"errors"
	"fmt"
	"slices"

	"github.com/nats-io/nats.go"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/base/usertext"
	"github.com/tuplesync/tuplesync/internal/core/mapping"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/publish"
	"github.com/tuplesync/tuplesync/internal/observe/metrics"
)

const maxMappingBytes = 1 << 20

// Set is the inputs of a worker, with their secrets. The zero value has none.
type Set struct {
	Mapping *mapping.Mapping

	text []byte
	// verifiers has one for each input that takes a signature, by name.
	verifiers map[string]verifier
}

// Load reads a mapping file, and the secrets that it names. A path of "" gives no inputs.
func Load(path string, namespace events.Namespace) (Set, error) {
	if path == "" {
		return Set{}, nil
	}
	text, err := usertext.Read(path, maxMappingBytes)
	if err != nil {
		return Set{}, fmt.Errorf("TUPLESYNC_MAPPING: %w", err)
	}
	set := Set{text: text, verifiers: map[string]verifier{}}
	set.Mapping, err = mapping.Parse(path, text)
	if err != nil {
		return Set{}, err
	}
	var problems []error
	for _, input := range set.Mapping.Inputs() {
		if err := set.add(input, broker.Names{Namespace: namespace}); err != nil {
			problems = append(problems, fmt.Errorf("%s: the input %s: %w", path, input.Name, err))
		}
	}
	return set, errors.Join(problems...)
}

func (s Set) add(input *mapping.Input, names broker.Names) (err error) {
	switch {
	case publish.IsOwn(input.Name):
		return errors.New("its name is the source of events that tuplesync makes: choose another")
	case slices.Contains(names.Streams(), input.Stream):
		return fmt.Errorf("%s is a stream of tuplesync's own, so the input would read what it "+
			"writes: name a stream of the application's", input.Stream)
	case input.Signature != nil:
		s.verifiers[input.Name], err = newVerifier(*input.Signature)
	}
	return err
}

// Streamed returns the inputs that read a stream.
func (s Set) Streamed() []*mapping.Input {
	hasNoStream := func(input *mapping.Input) bool { return input.Stream == "" }
	return slices.DeleteFunc(slices.Clone(s.Mapping.Inputs()), hasNoStream)
}

// Feeds returns what those inputs read.
func (s Set) Feeds() (feeds []broker.Feed) {
	for _, input := range s.Streamed() {
		feeds = append(feeds, feedOf(input))
	}
	return feeds
}

func feedOf(input *mapping.Input) broker.Feed {
	return broker.Feed{Input: input.Name, Stream: input.Stream, Subjects: input.Subjects}
}

// Encode returns the messages of the events that one message maps to, or refuses them all. With
// nil rules it leaves the rules to the worker, as it always does the model.
func Encode(
	namespace events.Namespace, r *rules.Rules, mapped []events.Event,
) ([]*nats.Msg, error) {
	messages := make([]*nats.Msg, len(mapped))
	for i, event := range mapped {
		if r != nil {
			if _, err := projection.Translate(r, event, 0); err != nil {
				return nil, fmt.Errorf("the input %s emits a %s that the rules reject: %w",
					event.Source, event.Type(), err)
			}
		}
		// The mapping has parsed the event, so publish.Encode would only do that again.
		body, err := event.MarshalJSON()
		if err != nil {
			return nil, err
		}
		subject := namespace.EventSubject(event.Type())
		messages[i] = &nats.Msg{Subject: subject, Header: nats.Header{}, Data: body}
	}
	return messages, nil
}

// Outcome is what became of a message, as the metrics label it.
type Outcome string

// The outcomes.
const (
	Mapped Outcome = "mapped"
	// Ignored is for a message that maps to nothing.
	Ignored  Outcome = "ignored"
	Rejected Outcome = "rejected"
)

// Count adds some of an input's messages to the metrics.
func (o Outcome) Count(m *metrics.Metrics, input string, messages int) {
	m.InputMessages.WithLabelValues(input, string(o)).Add(float64(messages))
}

// StartCounts gives every input its series, so that a rate sees the first increase.
func (s Set) StartCounts(m *metrics.Metrics) {
	for _, input := range s.Mapping.Inputs() {
		for _, outcome := range []Outcome{Mapped, Ignored, Rejected} {
			outcome.Count(m, input.Name, 0)
		}
	}
}
