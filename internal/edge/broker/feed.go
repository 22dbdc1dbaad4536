package broker

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

// Keys in the metadata of a feed's consumer.
const (
	// accountedKey has the sequence up to which no message left the stream unread and unreported.
	accountedKey = "tuplesync.accounted_to"
	// These say what an earlier consumer, with other subjects, had acknowledged.
	earlierFloorKey    = "tuplesync.earlier_floor"
	earlierSubjectsKey = "tuplesync.earlier_subjects"
)

// Feed is the part of an application's own stream that one input reads.
type Feed struct {
	Input, Stream string
	// Subjects narrows the stream, unless it is empty.
	Subjects []string
}

// FeedConsumer is the durable consumer that the replicas share for an input.
func (n Names) FeedConsumer(f Feed) string { return string(n.Namespace) + "-input-" + f.Input }

// Takes reports whether a subject is one of the feed's.
func (f Feed) Takes(subject string) bool { return matchesAny(f.Subjects, subject) }

// matchesAny holds for every subject if there are no filters.
func matchesAny(filters []string, subject string) bool {
	matchesIt := func(filter string) bool { return overlap(filter, subject) }
	return len(filters) == 0 || slices.ContainsFunc(filters, matchesIt)
}

// FeedState is a feed's stream and consumer. The stream was looked up first.
type FeedState struct {
	Stream   *jetstream.StreamInfo
	Consumer *jetstream.ConsumerInfo
}

// Subjects are those that the consumer delivers now.
func (s FeedState) Subjects() []string {
	if one := s.Consumer.Config.FilterSubject; one != "" {
		return []string{one}
	}
	return s.Consumer.Config.FilterSubjects
}

// Delivers reports whether the consumer has the subjects of a feed.
func (s FeedState) Delivers(f Feed) bool {
	sorted := func(subjects []string) []string { return slices.Sorted(slices.Values(subjects)) }
	return slices.Equal(sorted(s.Subjects()), sorted(f.Subjects))
}

// Pending counts the messages that are not acknowledged.
func (s FeedState) Pending() uint64 {
	return s.Consumer.NumPending + uint64(max(s.Consumer.NumAckPending, 0))
}

// Floor is the sequence up to which the consumer waits for nothing.
func (s FeedState) Floor() uint64 {
	if s.Consumer.NumAckPending == 0 {
		return s.Consumer.Delivered.Stream
	}
	return s.Consumer.AckFloor.Stream
}

// Gone is the sequence up to which the stream holds nothing.
func (s FeedState) Gone() uint64 { return max(s.Stream.State.FirstSeq, 1) - 1 }

// Accounted is the sequence up to which every message was read, or is known to be lost.
func (s FeedState) Accounted() uint64 { return max(s.Floor(), s.noted(accountedKey)) }

// WasRead reports whether a message was acknowledged before the consumer's subjects changed.
func (s FeedState) WasRead(m Message) bool {
	if m.Sequence > s.noted(earlierFloorKey) || m.Arrived.After(s.Consumer.Created) {
		return false
	}
	return matchesAny(strings.Fields(s.Consumer.Config.Metadata[earlierSubjectsKey]), m.Subject)
}

// noted is 0 for a sequence that the metadata lacks.
func (s FeedState) noted(key string) uint64 {
	sequence, _ := strconv.ParseUint(s.Consumer.Config.Metadata[key], 10, 64)
	return sequence
}

// CheckFeed says why a feed's stream cannot be read, if it cannot. It changes nothing.
func (b *Broker) CheckFeed(ctx context.Context, f Feed) error {
	_, err := b.feedStream(ctx, f)
	return err
}

func (b *Broker) feedStream(ctx context.Context, f Feed) (*jetstream.StreamInfo, error) {
	info, err := b.StreamInfo(ctx, f.Stream)
	switch {
	case errors.Is(err, jetstream.ErrStreamNotFound):
		return nil, fmt.Errorf("%w: create %s, or mend `stream` of the input %s",
			jetstream.ErrStreamNotFound, f.Stream, f.Input)
	case err != nil:
		return nil, err
	}
	for _, source := range append(slices.Clone(info.Config.Sources), info.Config.Mirror) {
		if source != nil && source.External == nil && slices.Contains(b.streams(), source.Name) {
			return nil, fmt.Errorf("the stream %s copies %s, so the input %s would read what it "+
				"writes: give it a stream of the application's own", f.Stream, source.Name, f.Input)
		}
	}
	if !f.meets(info.Config) {
		return nil, fmt.Errorf("the stream %s takes %q, and none of %q: mend `subjects` of the "+
			"input %s", f.Stream, info.Config.Subjects, f.Subjects, f.Input)
	}
	return info, nil
}

// meets is false where a stream can never have a message on any of the feed's subjects.
func (f Feed) meets(stream jetstream.StreamConfig) bool {
	hasOthers := stream.Mirror != nil || len(stream.Sources) > 0 || stream.SubjectTransform != nil
	if hasOthers || len(f.Subjects) == 0 {
		return true
	}
	return slices.ContainsFunc(stream.Subjects, func(taken string) bool {
		return slices.ContainsFunc(f.Subjects, func(own string) bool { return overlap(own, taken) })
	})
}

// overlap reports whether some subject matches two filters.
func overlap(first, second string) bool {
	a, b := strings.Split(first, "."), strings.Split(second, ".")
	for i := range min(len(a), len(b)) {
		switch {
		case a[i] == ">" || b[i] == ">":
			return true
		case a[i] != b[i] && a[i] != "*" && b[i] != "*":
			return false
		}
	}
	return len(a) == len(b)
}

// OpenFeed looks up a feed, and creates its consumer where there is none. Of one that exists it
// corrects what would lose messages, and leaves the subjects to Refilter.
func (b *Broker) OpenFeed(ctx context.Context, f Feed, ackWait time.Duration) (FeedState, error) {
	stream, err := b.feedStream(ctx, f)
	if err != nil {
		return FeedState{}, err
	}
	consumer, err := b.JS.Consumer(ctx, f.Stream, b.FeedConsumer(f))
	if errors.Is(err, jetstream.ErrConsumerNotFound) {
		// What left the stream before it had a reader is not lost.
		before := strconv.FormatUint(FeedState{Stream: stream}.Gone(), 10)
		config := b.feedConfig(f, ackWait, map[string]string{accountedKey: before})
		consumer, err = b.JS.CreateConsumer(ctx, f.Stream, config)
	}
	if err != nil {
		return FeedState{}, b.feedError("set up", f, err)
	}
	state := FeedState{Stream: stream, Consumer: consumer.CachedInfo()}
	config := state.Consumer.Config
	if config.AckPolicy != jetstream.AckExplicitPolicy {
		return FeedState{}, fmt.Errorf("the consumer %s on %s does not take explicit acks: %s",
			b.FeedConsumer(f), f.Stream, replaceConsumer)
	}
	if !losesEvents(config) {
		return state, nil
	}
	config.MaxDeliver = -1
	config.BackOff = nil
	config.HeadersOnly = false
	return b.updateFeed(ctx, f, state, config)
}

func (b *Broker) feedConfig(
	f Feed, ackWait time.Duration, metadata map[string]string,
) jetstream.ConsumerConfig {
	return withSubjects(jetstream.ConsumerConfig{
		Durable:       b.FeedConsumer(f),
		AckPolicy:     jetstream.AckExplicitPolicy,
		AckWait:       ackWait,
		MaxAckPending: -1,
		Metadata:      metadata,
	}, f.Subjects)
}

// withSubjects always uses the list, which keeps a filter out of the request's own subject.
func withSubjects(config jetstream.ConsumerConfig, subjects []string) jetstream.ConsumerConfig {
	config.FilterSubject = ""
	config.FilterSubjects = subjects
	return config
}

// Refilter gives the consumer a feed's subjects, and an ack wait. With other subjects it starts
// over, so that those which are added are read from the start of the stream.
func (b *Broker) Refilter(
	ctx context.Context, f Feed, state FeedState, ackWait time.Duration,
) (FeedState, error) {
	config := state.Consumer.Config
	if state.Delivers(f) && config.AckWait == ackWait {
		return state, nil
	}
	// An interest stream would drop what waits for the consumer, and has kept nothing else for it.
	if state.Delivers(f) || state.Stream.Config.Retention == jetstream.InterestPolicy {
		config.AckWait = ackWait
		return b.updateFeed(ctx, f, state, withSubjects(config, f.Subjects))
	}
	config = b.feedConfig(f, ackWait, map[string]string{
		accountedKey:       strconv.FormatUint(max(state.Accounted(), state.Gone()), 10),
		earlierFloorKey:    strconv.FormatUint(state.Floor(), 10),
		earlierSubjectsKey: strings.Join(state.Subjects(), " "),
	})
	if err := b.JS.DeleteConsumer(ctx, f.Stream, config.Durable); err != nil {
		return state, b.feedError("replace", f, err)
	}
	consumer, err := b.JS.CreateConsumer(ctx, f.Stream, config)
	if err != nil {
		return state, b.feedError("replace", f, err)
	}
	return FeedState{Stream: state.Stream, Consumer: consumer.CachedInfo()}, nil
}

// Account raises what FeedState.Accounted returns, for every replica.
func (b *Broker) Account(ctx context.Context, f Feed, state FeedState, sequence uint64) error {
	config := state.Consumer.Config
	config.Metadata = map[string]string{}
	maps.Copy(config.Metadata, state.Consumer.Config.Metadata)
	config.Metadata[accountedKey] = strconv.FormatUint(sequence, 10)
	_, err := b.updateFeed(ctx, f, state, config)
	return err
}

func (b *Broker) updateFeed(
	ctx context.Context, f Feed, state FeedState, config jetstream.ConsumerConfig,
) (FeedState, error) {
	consumer, err := b.JS.UpdateConsumer(ctx, f.Stream, config)
	if err != nil {
		return state, b.feedError("update", f, err)
	}
	return FeedState{Stream: state.Stream, Consumer: consumer.CachedInfo()}, nil
}

func (b *Broker) feedError(verb string, f Feed, err error) error {
	return b.Wrap(fmt.Sprintf("%s the consumer %s on %s", verb, b.FeedConsumer(f), f.Stream), err)
}

// FeedFloor is FeedState.Floor as of now.
func (b *Broker) FeedFloor(ctx context.Context, f Feed) (uint64, error) {
	consumer, err := b.JS.Consumer(ctx, f.Stream, b.FeedConsumer(f))
	if err != nil {
		return 0, b.feedError("look up", f, err)
	}
	return FeedState{Consumer: consumer.CachedInfo()}.Floor(), nil
}

// FeedMessages returns the feed's messages from the sequence first to last, in order. It asks for
// them one by one, since a work queue allows no second consumer.
func (b *Broker) FeedMessages(ctx context.Context, f Feed, first, last uint64) ([]Message, error) {
	filters := f.Subjects
	if len(filters) == 0 {
		filters = []string{">"}
	}
	var found []Message
	for _, filter := range filters {
		for next := first; next <= last; {
			request := map[string]any{"seq": next, "next_by_subj": filter}
			m, err := b.askLeader(ctx, f.Stream, request)
			if err != nil {
				return nil, err
			}
			if m == nil || m.Sequence > last {
				break
			}
			found = append(found, *m)
			next = m.Sequence + 1
		}
	}
	slices.SortFunc(found, func(a, b Message) int { return cmp.Compare(a.Sequence, b.Sequence) })
	return found, nil
}
