package inputs

import (
	"errors"
	"fmt"
	"maps"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/tuplesync/tuplesync/internal/core/mapping"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/publish"
)

// stored is a message of an application's stream.
type stored struct {
	broker.Message
	place string
}

// placeIn names a message. A stream that is made again gives the same sequences other names, and
// the names of one stream sort as its messages do.
func placeIn(stream *jetstream.StreamInfo, sequence uint64) string {
	created := strconv.FormatInt(stream.Created.UnixNano(), 36)
	return fmt.Sprintf("%s-%s-%012d", stream.Config.Name, created, sequence)
}

// storedIn keeps the messages of an atomic batch in their order. A cluster stores them all at one
// instant, where a removal would outrank the grant that follows it.
func storedIn(stream *jetstream.StreamInfo, m broker.Message) stored {
	number, err := strconv.ParseUint(m.Header.Get("Nats-Batch-Sequence"), 10, 16)
	if err == nil && number > 1 && m.Header.Get("Nats-Batch-Id") != "" {
		m.Arrived = m.Arrived.Add(time.Duration(number - 1))
	}
	return stored{Message: m, place: placeIn(stream, m.Sequence)}
}

// knowsCopies reports whether an input's messages take their time from the stream and their id
// from themselves. The application may then store one twice, and the first time must hold.
func knowsCopies(input *mapping.Input) bool { return input.HasID && !input.HasTime }

func (s stored) toMap() mapping.Message {
	return mapping.Message{
		Body:        s.Body,
		Headers:     s.Header,
		Subject:     s.Subject,
		DefaultID:   s.place,
		DefaultTime: s.Arrived,
	}
}

// encode returns the messages of a stored message's events, and the id of the first event.
func (s stored) encode(
	input *mapping.Input, b *broker.Broker, r *rules.Rules,
) (messages []*nats.Msg, id string, err error) {
	m := s.toMap()
	if knowsCopies(input) {
		// A time after the arrival counts as the arrival, and the ledger keeps that for the id.
		m.DefaultTime = s.Arrived.Add(time.Nanosecond)
	}
	mapped, err := input.Map(m)
	if err != nil || len(mapped) == 0 {
		return nil, "", err
	}
	messages, err = Encode(b.Namespace, r, mapped)
	if err != nil {
		return nil, "", err
	}
	for i, message := range messages {
		if mapped[i].Time.After(s.Arrived) {
			// Otherwise a backlog or a redrive would make the event newer than it is.
			broker.SetFirstArrival(message.Header, s.Arrived)
		}
		publish.SetID(message)
		if err := b.CheckSize(message); err != nil {
			return nil, "", fmt.Errorf("the input %s emits an event that NATS would refuse: %w",
				input.Name, err)
		}
	}
	return messages, mapped[0].ID, nil
}

// letter counts as taking access, since nobody knows what the message would have said.
func (s stored) letter(input string, reason error) broker.DeadLetter {
	original := s.Message
	original.Header = maps.Clone(s.Header)
	maps.DeleteFunc(original.Header, func(name string, _ []string) bool {
		return mapping.IsCredential(name)
	})
	from := broker.Unmapped{Input: input, Place: s.place}
	if failure, ok := errors.AsType[*mapping.Error](reason); ok {
		from.ID = failure.MessageID
	}
	return broker.DeadLetter{
		Original:    original,
		Reason:      reason.Error(),
		TakesAccess: true,
		Unmapped:    from,
	}
}

// MapAgain returns the messages of the events of an input's dead letter, as if the mapping had
// been right when the stream first delivered it. The rules may be nil.
func (o *Originals) MapAgain(
	m *mapping.Mapping, b *broker.Broker, r *rules.Rules, letter broker.DeadLetter,
) ([]*nats.Msg, error) {
	input, err := m.Input(letter.Unmapped.Input)
	if err != nil {
		return nil, err
	}
	again := stored{Message: letter.Original, place: letter.Unmapped.Place}
	messages, _, err := o.date(input, again).encode(input, b, r)
	return messages, err
}
