// Package mapping turns an application's own JSON messages into events, as a mapping file says.
// It checks the file, maps messages and runs the file's tests, and calls no server.
package mapping

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tuplesync/tuplesync/internal/base/usertext"
)

const (
	// MaxEvents bounds the events of one message.
	MaxEvents = 10_000
	// maxFileBytes is also what a Kubernetes ConfigMap holds.
	maxFileBytes = 1 << 20
)

// The schemes by which a sender may sign its messages.
const (
	SchemeGitHub           = "github"
	SchemeStandardWebhooks = "standard-webhooks"
)

// Mapping is a file that passed every check. It does not change, and is safe for concurrent use.
// A nil Mapping has no inputs.
type Mapping struct {
	inputs   []*Input
	tests    []test
	warnings []Problem
}

// Input is one sender of messages, and what they mean.
type Input struct {
	// Name is the source of its events. It is safe in a URL and in any name of NATS's.
	Name string
	// Stream is a JetStream stream to consume, or "". Subjects narrows it.
	Stream   string
	Subjects []string
	// Signature is nil for an input that takes only the publish token.
	Signature *Signature
	// HasID and HasTime say whether the file gives an id and a time.
	HasID, HasTime bool

	id, time *expression
	entries  []entry
}

// Signature says how a sender proves itself.
type Signature struct {
	Scheme string
	// SecretEnv names the variable that holds the secret.
	SecretEnv string
}

// entry is one item of an input's map. Its when and each are nil if it has none.
type entry struct {
	when, each *expression
	eventType  string
	data       *template
	mayBePart  bool
}

// Message is what an application sent.
type Message struct {
	Body    []byte
	Headers map[string][]string
	Subject string
	// DefaultID and DefaultTime count where the input has no id or no time. Each copy of the
	// message must come with the same ones.
	DefaultID   string
	DefaultTime time.Time
}

// Load reads a mapping file. If the file has mistakes, the error is Problems.
func Load(path string) (*Mapping, error) {
	text, err := usertext.Read(path, maxFileBytes)
	if err != nil {
		return nil, fmt.Errorf("mapping: %w", err)
	}
	return Parse(path, text)
}

// Parse is Load for a file's text. The name is only for errors.
func Parse(name string, text []byte) (*Mapping, error) {
	text, err := usertext.Decode(name, bytes.NewReader(text), maxFileBytes)
	if err != nil {
		return nil, fmt.Errorf("mapping: %w", err)
	}
	r := newReader(name, string(text))
	m := r.mapping()
	if len(r.problems) > 0 {
		return nil, r.problems.inOrder()
	}
	m.warnings = r.warnings.inOrder()
	return m, nil
}

// Inputs lists the inputs in the order of the file.
func (m *Mapping) Inputs() []*Input {
	if m == nil {
		return nil
	}
	return m.inputs
}

// Input finds an input by its name.
func (m *Mapping) Input(name string) (*Input, error) {
	if m == nil {
		return nil, errors.New("there is no mapping: set TUPLESYNC_MAPPING to a mapping file")
	}
	for _, in := range m.inputs {
		if in.Name == name {
			return in, nil
		}
	}
	names := make([]string, len(m.inputs))
	for i, in := range m.inputs {
		names[i] = in.Name
	}
	return nil, fmt.Errorf("the mapping has no input %s: use one of %s",
		quote(name), strings.Join(names, ", "))
}

// Warnings lists what is allowed, and yet is likely a mistake.
func (m *Mapping) Warnings() []Problem {
	if m == nil {
		return nil
	}
	return m.warnings
}

// Types lists the types of event that the input can emit, sorted.
func (in *Input) Types() []string {
	types := make([]string, len(in.entries))
	for i, e := range in.entries {
		types[i] = e.eventType
	}
	slices.Sort(types)
	return slices.Compact(types)
}

const unidentified = "the input has neither id nor time, so a retry could undo a later revoke: " +
	"give it one or both, such as `id: body.id`"

// CheckIdentified fails for an input that can tell a retry from another message only by its place
// in a stream.
func (in *Input) CheckIdentified() error {
	if !in.HasID && !in.HasTime {
		return &Error{Input: in.Name, Problem: unidentified}
	}
	return nil
}
