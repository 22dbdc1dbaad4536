package broker

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

const (
	// resumedKey marks a consumer that a worker recreated where the lost one had got to.
	resumedKey = "tuplesync.resumed"

	isPush          = "is a push consumer"
	replaceConsumer = "delete it, and the worker makes its own"
)

// EnsureConsumer creates the durable consumer, to start after the stream sequence
// done. Of one that exists it corrects what can be changed, and refuses the rest.
func (b *Broker) EnsureConsumer(ctx context.Context, ackWait time.Duration, done uint64) error {
	consumer, err := b.JS.Consumer(ctx, b.EventStream(), b.Durable())
	switch {
	case errors.Is(err, jetstream.ErrConsumerNotFound):
		return b.createConsumer(ctx, ackWait, done)
	case errors.Is(err, jetstream.ErrNotPullConsumer):
		return b.consumerFault(isPush).refusal()
	case err != nil:
		return b.Wrap("look up the consumer "+b.Durable(), err)
	}

	return b.correctConsumer(ctx, consumer.CachedInfo().Config, ackWait)
}

// KeepConsumer is EnsureConsumer for a change that is made while the worker runs. It acts only on
// one that would lose events.
func (b *Broker) KeepConsumer(ctx context.Context, found jetstream.ConsumerConfig) error {
	if !losesEvents(found) && b.consumerProblem(found) == "" {
		return nil
	}
	return b.correctConsumer(ctx, found, found.AckWait)
}

// losesEvents reports whether a consumer would give up on an event, or leave out its body.
func losesEvents(c jetstream.ConsumerConfig) bool { return c.MaxDeliver > 0 || c.HeadersOnly }

func (b *Broker) correctConsumer(
	ctx context.Context, found jetstream.ConsumerConfig, ackWait time.Duration,
) error {
	if problem := b.consumerProblem(found); problem != "" {
		return b.consumerFault(problem).refusal()
	}
	corrected := found
	corrected.AckWait = ackWait
	corrected.MaxDeliver = -1
	corrected.BackOff = nil
	corrected.InactiveThreshold = 0
	corrected.HeadersOnly = false
	corrected.MaxRequestBatch = 0
	corrected.MaxRequestMaxBytes = 0
	corrected.MaxRequestExpires = 0
	if reflect.DeepEqual(corrected, found) {
		return nil
	}
	_, err := b.JS.UpdateConsumer(ctx, b.EventStream(), corrected)
	return b.Wrap("correct the consumer "+b.Durable(), err)
}

func (b *Broker) createConsumer(ctx context.Context, ackWait time.Duration, done uint64) error {
	config := jetstream.ConsumerConfig{
		Durable:   b.Durable(),
		AckPolicy: jetstream.AckExplicitPolicy,
		AckWait:   ackWait,
		// Each replica bounds what it holds. A shared bound would let a dead one starve the rest.
		MaxAckPending: -1,
	}
	if done > 0 {
		config.DeliverPolicy = jetstream.DeliverByStartSequencePolicy
		config.OptStartSeq = done + 1
		config.Metadata = map[string]string{resumedKey: "true"}
	}
	_, err := b.JS.CreateConsumer(ctx, b.EventStream(), config)
	return b.Wrap("create the consumer "+b.Durable(), err)
}

func (b *Broker) consumerFault(problem string) *Finding {
	return fatal(fmt.Sprintf("the consumer %s on %s %s, which would lose or hold up events",
		b.Durable(), b.EventStream(), problem), replaceConsumer)
}

// consumerProblem says what is wrong with a consumer and cannot be corrected, or returns "".
func (b *Broker) consumerProblem(c jetstream.ConsumerConfig) string {
	passesAll := []string{"", b.EventSubject(">"), b.EventSubject("*")}
	switch {
	case c.AckPolicy != jetstream.AckExplicitPolicy:
		return "does not take explicit acks"
	case c.DeliverPolicy != jetstream.DeliverAllPolicy && c.Metadata[resumedKey] == "":
		return "does not deliver all of the stream"
	case len(c.FilterSubjects) > 0 || !slices.Contains(passesAll, c.FilterSubject):
		return "filters subjects"
	case c.ReplayPolicy != jetstream.ReplayInstantPolicy:
		return "replays at the original pace"
	case len(c.PriorityGroups) > 0:
		return "has priority groups"
	}
	return ""
}

// Throttled reports whether events wait because a consumer is at its limit of pending acks.
func Throttled(info *jetstream.ConsumerInfo) bool {
	limit := info.Config.MaxAckPending
	return limit > 0 && info.NumAckPending >= limit && info.NumPending > 0
}

// ConsumerInfo describes the durable consumer.
func (b *Broker) ConsumerInfo(ctx context.Context) (*jetstream.ConsumerInfo, error) {
	consumer, err := b.JS.Consumer(ctx, b.EventStream(), b.Durable())
	if err != nil {
		return nil, b.Wrap("look up the consumer "+b.Durable(), err)
	}
	return consumer.CachedInfo(), nil
}

// Finished reports whether every event up to a sequence is acknowledged.
func Finished(info *jetstream.ConsumerInfo, sequence uint64) bool {
	return info.AckFloor.Stream >= sequence || (info.NumPending == 0 && info.NumAckPending == 0)
}

// Lag is the work that is waiting.
type Lag struct {
	// Pending counts the events that are not acknowledged.
	Pending uint64 `json:"pending"`
	// InFlight counts those of them that a replica holds.
	InFlight      uint64  `json:"in_flight"`
	OldestSeconds float64 `json:"oldest_pending_seconds"`
}

// Lag measures a consumer. The age is 0 where the oldest event cannot be read.
func (b *Broker) Lag(ctx context.Context, info *jetstream.ConsumerInfo) Lag {
	lag := Lag{InFlight: uint64(max(info.NumAckPending, 0))}
	lag.Pending = lag.InFlight + info.NumPending
	if lag.Pending == 0 {
		return lag
	}
	firstPending := max(info.AckFloor.Stream+1, info.Config.OptStartSeq)
	if oldest, _ := b.Peek(ctx, b.EventStream(), firstPending); oldest != nil {
		lag.OldestSeconds = max(info.TimeStamp.Sub(oldest.Arrived).Seconds(), 0)
	}
	return lag
}
