package inputs

import (
	"context"
	"slices"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
)

// shipmentBytes is when a shipment is sent. One message may make thousands of events.
const shipmentBytes = 4 << 20

// shipment is some of a stream's messages on their way to being acknowledged.
type shipment struct {
	Relay
	rules     *rules.Rules
	state     broker.FeedState
	originals *Originals
	cargo
}

type cargo struct {
	events []*nats.Msg
	bytes  int
	// firsts has the earliest stored time of each message, by the id of its first event.
	firsts map[string]time.Time
	// accepted has the messages that wait for the events. ignored counts those that made none.
	accepted []*nats.Msg
	ignored  int
	// rejected has the message of each of the letters.
	rejected []*nats.Msg
	letters  []broker.DeadLetter
}

func (s *shipment) dated(m broker.Message) stored {
	return s.originals.date(s.Input, storedIn(s.state.Stream, m))
}

func (s *shipment) add(d broker.Delivery) {
	message := s.dated(d.Message)
	count, err := s.addEvents(message)
	if err != nil {
		s.rejected = append(s.rejected, d.Raw)
		letter := message.letter(s.Input.Name, err)
		s.letters = append(s.letters, letter)
		if knowsCopies(s.Input) {
			s.originals.note(letter)
		}
		return
	}
	s.accepted = append(s.accepted, d.Raw)
	if count == 0 {
		s.ignored++
	}
}

// addEvents adds all of a message's events, or none.
func (s *shipment) addEvents(message stored) (count int, err error) {
	events, id, err := message.encode(s.Input, s.Broker, s.rules)
	if len(events) > 0 && knowsCopies(s.Input) {
		s.dateCopy(id, message.Arrived, events)
	}
	for _, event := range events {
		s.bytes += len(event.Data)
	}
	s.events = append(s.events, events...)
	return len(events), err
}

// dateCopy gives a copy the time of an original in the same shipment, since NATS can refuse one
// event and store the next.
func (s *shipment) dateCopy(id string, at time.Time, events []*nats.Msg) {
	if s.firsts == nil {
		s.firsts = map[string]time.Time{}
	}
	first, isCopy := s.firsts[id]
	if !isCopy || at.Before(first) {
		s.firsts[id] = at
		return
	}
	for _, event := range events {
		broker.SetFirstArrival(event.Header, first)
	}
}

func (s *shipment) sendIfFull(ctx context.Context) error {
	if s.bytes < shipmentBytes {
		return nil
	}
	return s.send(ctx)
}

// send stores the events and the letters, acknowledges their messages, and empties the shipment.
func (s *shipment) send(ctx context.Context) error {
	if err := s.storeEvents(ctx); err != nil {
		return err
	}
	for _, message := range s.accepted {
		_ = message.Ack() // Without it, the message comes again, and its copy changes nothing.
	}
	if len(s.accepted) > 0 {
		retry.Pulse(ctx)
		Mapped.Count(s.Metrics, s.Input.Name, len(s.accepted)-s.ignored)
		Ignored.Count(s.Metrics, s.Input.Name, s.ignored)
	}
	s.storeLetters(ctx)
	s.cargo = cargo{}
	return nil
}

// storeEvents keeps no order among events in flight, since the time of each is settled already.
func (s *shipment) storeEvents(ctx context.Context) error {
	for window := range slices.Chunk(s.events, broker.MaxInFlight) {
		for _, result := range s.Broker.StoreAll(ctx, window) {
			if broker.IsTooLarge(result.Err) {
				// Once the stream's limit is known, the next attempt makes a dead letter of this.
				_, _ = s.Broker.StreamInfo(ctx, s.Broker.EventStream())
			}
			if result.Err != nil {
				return s.Broker.Wrap("store the events of the input "+s.Input.Name, result.Err)
			}
		}
	}
	return nil
}

// storeLetters makes one attempt. A message whose letter cannot be stored is handed back, so that
// a full dead-letter stream loses nothing and holds up nobody.
func (s *shipment) storeLetters(ctx context.Context) {
	for i, failure := range s.Broker.StoreDeadLetters(ctx, s.letters) {
		letter := s.letters[i]
		log := s.Log.With().Str("input", s.Input.Name).Str("place", letter.Unmapped.Place).Logger()
		if failure != nil {
			s.Metrics.Retries.WithLabelValues("nats").Inc()
			log.Error().Err(failure).
				Msg("a message stays in its stream until its dead letter can be stored")
			_ = s.rejected[i].NakWithDelay(passWait) // Without it, the ack wait does the same.
			continue
		}
		log.Warn().Str("reason", letter.Reason).
			Msg("a message cannot be mapped, and is a dead letter")
		Rejected.Count(s.Metrics, s.Input.Name, 1)
		_ = s.rejected[i].Ack() // Without it, the message comes again.
	}
}
