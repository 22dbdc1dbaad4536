// Package deadletter finds, redrives and drops rejected events.
package deadletter

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/publish"
)

// Letter is a dead letter as it is shown.
type Letter struct {
	// Number is its place in the dead-letter stream, and names one whose event has no id.
	Number    uint64    `json:"number"`
	ID        string    `json:"id"`
	Source    string    `json:"source"`
	Subject   string    `json:"subject"`
	Arrived   time.Time `json:"arrived"`
	Error     string    `json:"error"`
	Truncated bool      `json:"truncated"`

	Stored broker.DeadLetter `json:"-"`
}

// Each calls visit with every dead letter from the number first on.
func Each(ctx context.Context, b *broker.Broker, first uint64, visit func(Letter) error) error {
	return b.DeadLetters(ctx, first, func(stored broker.DeadLetter) error {
		event, _ := events.ParseMessage(stored.Original.Header, stored.Original.Body) // What can be read of the envelope comes with the error.
		return visit(Letter{
			Number: stored.Sequence, ID: event.ID, Source: event.Source, Subject: stored.Original.Subject,
			Arrived: stored.Original.Arrived.UTC(), Error: stored.Reason, Truncated: stored.Truncated, Stored: stored,
		})
	})
}

// Latest returns those among the last few numbers, newest first, without their bodies.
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
	byID, byNumber := map[string][]Letter{}, map[string][]Letter{}
	if err := Each(ctx, b, 1, func(letter Letter) error {
		if slices.Contains(names, letter.ID) {
			byID[letter.ID] = append(byID[letter.ID], letter)
		}
		number := strconv.FormatUint(letter.Number, 10)
		for _, name := range []string{number, "#" + number} {
			if slices.Contains(names, name) {
				byNumber[name] = []Letter{letter}
			}
		}
		return nil
	}); err != nil {
		return nil, err
	}
	var found []Letter
	for _, name := range names {
		letters := byID[name]
		if letters == nil {
			letters = byNumber[name]
		}
		if letters == nil {
			return nil, fmt.Errorf("no dead letter has the id or number %q: see `tuplesync dlq list`", name)
		}
		for _, letter := range letters {
			if !slices.ContainsFunc(found, func(other Letter) bool { return other.Number == letter.Number }) {
				found = append(found, letter)
			}
		}
	}
	return found, nil
}

// Redrive sends an event again on its original subject, and then removes its dead letter.
// If it is rejected again, it gets a new one.
func Redrive(ctx context.Context, b *broker.Broker, letter Letter) error {
	if letter.Truncated {
		return fmt.Errorf("dead letter %d was cut to fit, so it cannot be redriven: publish a smaller event, and drop this", letter.Number)
	}
	if !b.IsEventSubject(letter.Subject) {
		return fmt.Errorf("dead letter %d did not come from the event stream: drop it", letter.Number)
	}
	if err := publish.SendAgain(ctx, b, []*nats.Msg{letter.Stored.Redriven()}); err != nil {
		return err
	}
	return Drop(ctx, b, letter)
}

// Drop removes a dead letter. The stream first gets a record of the rejection, so that a
// rebuilt ledger does not try the event again. A malformed event needs none, nor does one that was merged.
func Drop(ctx context.Context, b *broker.Broker, letter Letter) error {
	original, fingerprint := letter.Stored.Original, letter.Stored.Fingerprint
	if _, err := events.ParseMessage(original.Header, original.Body); err == nil && fingerprint != "" && !letter.Stored.Merged {
		record := publish.DeadLetters.Event("dropped-"+fingerprint, letter.Arrived, events.DeadLetterDropped{Message: fingerprint})
		if err := publish.Events(ctx, b, record); err != nil {
			return err
		}
	}
	return b.DeleteDeadLetter(ctx, letter.Number)
}
