package inputs

import (
	"io"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nuid"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/mapping"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/publish"
	"github.com/tuplesync/tuplesync/internal/sources/eventfile"
)

// Files reads an input's messages from files.
type Files struct {
	Input *mapping.Input
	// Headers and Subject are those of every message.
	Headers map[string][]string
	Subject string
	// Time, unless it is zero, is that of the first message of an input with no `time`. Each of
	// the others is a nanosecond later, so that they keep their order.
	Time time.Time
}

// Read returns the events that the messages map to, each with its message's file and line. Its
// error names every message that cannot be mapped, up to a limit.
func (f Files) Read(paths []string, stdin io.Reader) ([]eventfile.Entry, error) {
	var clock publish.Clock
	at := f.Time
	return eventfile.ReadMessages(paths, stdin, func(body []byte) ([]events.Event, error) {
		m := mapping.Message{Body: body, Headers: f.Headers, Subject: f.Subject, DefaultTime: at}
		if f.datesIDs() {
			m.DefaultTime = at.Add(time.Nanosecond)
		}
		switch {
		case !at.IsZero():
			at = at.Add(time.Nanosecond)
		case !f.Input.HasID && !f.Input.HasTime:
			// Nothing tells such a message from its copy, as with a file's event that has no id.
			m.DefaultID = nuid.Next()
			m.DefaultTime = clock.Next()
		}
		return f.Input.Map(m)
	})
}

// datesIDs reports whether Time stands for the arrival of messages whose copies have no time.
func (f Files) datesIDs() bool { return !f.Time.IsZero() && knowsCopies(f.Input) }

// Encode returns the messages of what Read returned. Where a copy could come with its id alone,
// they count as having arrived at their time, since the ledger keeps an arrival for that id.
func (f Files) Encode(entries []eventfile.Entry, namespace events.Namespace) ([]*nats.Msg, error) {
	messages, err := eventfile.Encode(entries, namespace)
	if err != nil || !f.datesIDs() {
		return messages, err
	}
	for i, message := range messages {
		broker.SetFirstArrival(message.Header, entries[i].Time.Add(-time.Nanosecond))
	}
	return messages, nil
}
