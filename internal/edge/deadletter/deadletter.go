// Package deadletter finds, redrives and drops rejected events.
package deadletter

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
	"github.com/tuplesync/tuplesync/internal/edge/publish"
)

// Letter is a dead letter as it is shown.
type Letter struct {
	// Number is its place in the dead-letter stream. It names a letter whose event has no id.
	Number    uint64    `json:"number"`
	ID        string    `json:"id"`
	Source    string    `json:"source"`
	Subject   string    `json:"subject"`
	Arrived   time.Time `json:"arrived"`
	Error     string    `json:"error"`
	Truncated bool      `json:"truncated"`
	// Input is set on an application's own message that could not be mapped.
	Input string `json:"input,omitempty"`

	Stored broker.DeadLetter `json:"-"`
}

// Each calls visit with every dead letter from the number first on.
func Each(ctx context.Context, b *broker.Broker, first uint64, visit func(Letter) error) error {
	return b.AllDeadLetters(ctx, first, func(stored broker.DeadLetter) error {
		id, source := identity(stored)
		return visit(Letter{
			Number:    stored.Sequence,
			ID:        id,
			Source:    source,
			Subject:   stored.Original.Subject,
			Arrived:   stored.Original.Arrived.UTC(),
			Error:     stored.Reason,
			Truncated: stored.Truncated,
			Input:     stored.Unmapped.Input,
			Stored:    stored,
		})
	})
}

func identity(stored broker.DeadLetter) (id, source string) {
	if from := stored.Unmapped; from.Input != "" {
		return cmp.Or(from.ID, from.Place), from.Input
	}
	// Even with an error, the event has what could be read of its envelope.
	event, _ := events.ParseMessage(stored.Original.Header, stored.Original.Body)
	return event.ID, event.Source
}

// Latest returns the dead letters among the last count numbers, newest first, without their bodies.
func Latest(ctx context.Context, b *broker.Broker, count uint64) ([]Letter, error) {
	info, err := b.StreamInfo(ctx, b.DeadLetterStream())
	if err != nil {
		return nil, err
	}
	first := info.State.FirstSeq
	if info.State.Msgs > count {
		first = info.State.LastSeq - count + 1
	}
	var letters []Letter
	err = Each(ctx, b, first, func(letter Letter) error {
		letter.Stored = broker.DeadLetter{}
		letters = append(letters, letter)
		return nil
	})
	slices.Reverse(letters)
	return letters, err
}

// Find returns the dead letters of some events. A name is an event's id, or else a number.
func Find(ctx context.Context, b *broker.Broker, names []string) ([]Letter, error) {
	s := newSearch(names)
	if err := Each(ctx, b, 1, s.visit); err != nil {
		return nil, err
	}
	return s.result()
}

// search collects the dead letters that some names could mean.
type search struct {
	names          []string
	byID, byNumber map[string][]Letter
}

func newSearch(names []string) *search {
	return &search{names: names, byID: map[string][]Letter{}, byNumber: map[string][]Letter{}}
}

func (s *search) visit(letter Letter) error {
	if slices.Contains(s.names, letter.ID) {
		s.byID[letter.ID] = append(s.byID[letter.ID], letter)
	}
	number := strconv.FormatUint(letter.Number, 10)
	for _, name := range []string{number, "#" + number} {
		if slices.Contains(s.names, name) {
			s.byNumber[name] = []Letter{letter}
		}
	}
	return nil
}

// result has each letter once, in the order of the names.
func (s *search) result() ([]Letter, error) {
	var found []Letter
	taken := map[uint64]bool{}
	for _, name := range s.names {
		letters := s.byID[name]
		if letters == nil {
			letters = s.byNumber[name]
		}
		if letters == nil {
			return nil, fmt.Errorf(
				"no dead letter has the id or number %q: see `tuplesync dlq list`", name)
		}
		for _, letter := range letters {
			if !taken[letter.Number] {
				taken[letter.Number] = true
				found = append(found, letter)
			}
		}
	}
	return found, nil
}

// Redrive stores the messages that try a letter again, and then removes it. One that is rejected
// again gets a letter of its own. Close the result.
func Redrive(
	ctx context.Context, b *broker.Broker, letter Letter, messages []*nats.Msg,
) (*publish.Receipts, error) {
	pending, err := publish.Request(ctx, b, messages)
	if err != nil {
		return nil, err
	}
	if err := Drop(ctx, b, letter); err != nil {
		pending.Close()
		return nil, err
	}
	return pending, nil
}

// Drop removes a dead letter. The stream first gets a record of the rejection, so that a
// rebuilt ledger does not try the event again.
func Drop(ctx context.Context, b *broker.Broker, letter Letter) error {
	stored := letter.Stored
	needed, err := needsRecord(ctx, b, stored)
	if err != nil {
		return err
	}
	if needed {
		data := events.DeadLetterDropped{Message: stored.Fingerprint}
		record := publish.DeadLetters.Event("dropped-"+stored.Fingerprint, letter.Arrived, data)
		if err := publish.Events(ctx, b, record); err != nil {
			return err
		}
	}
	return b.DeleteDeadLetter(ctx, letter.Number)
}

// needsRecord is false for a malformed event, and for one that was merged. It is also false where
// a stalled replica of an earlier format stored the letter, and another has answered the event.
func needsRecord(ctx context.Context, b *broker.Broker, stored broker.DeadLetter) (bool, error) {
	reading, malformed := events.Inspect(stored.Original.Header, stored.Original.Body)
	// A letter that was cut to fit does not show whether its event is well formed.
	mayBeRead := malformed == nil || stored.Truncated
	if !mayBeRead || stored.Fingerprint == "" || stored.Merged {
		return false, nil
	}
	mayBeLater := stored.Truncated && stored.Format < broker.FormatRead
	if reading.Format <= stored.Format && !mayBeLater {
		return true, nil
	}
	cleared, err := ledger.WasCleared(ctx, b, stored.Fingerprint)
	return !cleared, err
}
