package broker

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/tuplesync/tuplesync/internal/base/retry"
)

// resumedKey marks a consumer that a worker recreated where the lost one had got to.
const resumedKey = "tuplesync.resumed"

// EnsureConsumer creates the durable consumer, to start after the stream sequence
// done. Of one that exists it corrects what can be changed, and refuses the rest.
func (b *Broker) EnsureConsumer(ctx context.Context, ackWait time.Duration, done uint64) error {
	consumer, err := b.JS.Consumer(ctx, b.EventStream(), b.Durable())
	switch {
	case errors.Is(err, jetstream.ErrConsumerNotFound):
		// Each replica bounds what it holds, and a shared bound would let a dead one starve the rest.
		config := jetstream.ConsumerConfig{Durable: b.Durable(), AckPolicy: jetstream.AckExplicitPolicy, AckWait: ackWait, MaxAckPending: -1}
		if done > 0 {
			config.DeliverPolicy, config.OptStartSeq = jetstream.DeliverByStartSequencePolicy, done+1
			config.Metadata = map[string]string{resumedKey: "true"}
		}
		_, err = b.JS.CreateConsumer(ctx, b.EventStream(), config)
		return b.Wrap("create the consumer "+b.Durable(), err)
	case errors.Is(err, jetstream.ErrNotPullConsumer):
		return b.refuseConsumer("is a push consumer")
	case err != nil:
		return b.Wrap("look up the consumer "+b.Durable(), err)
	}

	found := consumer.CachedInfo().Config
	if problem := b.consumerProblem(found); problem != "" {
		return b.refuseConsumer(problem)
	}
	corrected := found
	corrected.MaxDeliver, corrected.BackOff, corrected.AckWait = -1, nil, ackWait
	corrected.InactiveThreshold, corrected.HeadersOnly = 0, false
	corrected.MaxRequestBatch, corrected.MaxRequestMaxBytes, corrected.MaxRequestExpires = 0, 0, 0
	if reflect.DeepEqual(corrected, found) {
		return nil
	}
	_, err = b.JS.UpdateConsumer(ctx, b.EventStream(), corrected)
	return b.Wrap("correct the consumer "+b.Durable(), err)
}

func (b *Broker) refuseConsumer(problem string) error {
	return retry.Terminal(fmt.Errorf("the consumer %s on %s %s, which would lose or hold up events: delete it, and the worker makes its own",
		b.Durable(), b.EventStream(), problem))
}

func (b *Broker) consumerProblem(c jetstream.ConsumerConfig) string {
	switch {
	case c.AckPolicy != jetstream.AckExplicitPolicy:
		return "does not take explicit acks"
	case c.DeliverPolicy != jetstream.DeliverAllPolicy && c.Metadata[resumedKey] == "":
		return "does not deliver all of the stream"
	case len(c.FilterSubjects) > 0 || (c.FilterSubject != "" && c.FilterSubject != b.EventSubject(">") && c.FilterSubject != b.EventSubject("*")):
		return "filters subjects"
	case c.ReplayPolicy != jetstream.ReplayInstantPolicy:
		return "replays at the original pace"
	case len(c.PriorityGroups) > 0:
		return "has priority groups"
	}
	return ""
}

// ConsumerInfo describes the durable consumer.
func (b *Broker) ConsumerInfo(ctx context.Context) (*jetstream.ConsumerInfo, error) {
	consumer, err := b.JS.Consumer(ctx, b.EventStream(), b.Durable())
	if err != nil {
		return nil, b.Wrap("look up the consumer "+b.Durable(), err)
	}
	return consumer.CachedInfo(), nil
}

// IsGone reports whether a stream or the pull consumer does not exist.
func IsGone(err error) bool {
	return errors.Is(err, jetstream.ErrStreamNotFound) || errors.Is(err, jetstream.ErrConsumerNotFound) || errors.Is(err, jetstream.ErrNotPullConsumer)
}

// TerminalIfGone stops a retry that only setting the streams up again can cure.
func TerminalIfGone(err error) error {
	if IsGone(err) {
		return retry.Terminal(err)
	}
	return err
}

// Finished reports whether every event up to a sequence is acknowledged.
func Finished(info *jetstream.ConsumerInfo, sequence uint64) bool {
	return info.AckFloor.Stream >= sequence || (info.NumPending == 0 && info.NumAckPending == 0)
}

// Lag is the work that is waiting.
type Lag struct {
	// Pending counts the events that are not acknowledged, and InFlight those of them that a replica holds.
	Pending       uint64  `json:"pending"`
	InFlight      uint64  `json:"in_flight"`
	OldestSeconds float64 `json:"oldest_pending_seconds"`
}

// Lag measures a consumer. The age is 0 where the oldest event cannot be read.
func (b *Broker) Lag(ctx context.Context, info *jetstream.ConsumerInfo) Lag {
	lag := Lag{InFlight: uint64(max(info.NumAckPending, 0))}
	if lag.Pending = lag.InFlight + info.NumPending; lag.Pending == 0 {
		return lag
	}
	if oldest, _ := b.nextMessage(ctx, b.EventStream(), "", max(info.AckFloor.Stream+1, info.Config.OptStartSeq)); oldest != nil {
		lag.OldestSeconds = max(info.TimeStamp.Sub(oldest.Arrived).Seconds(), 0)
	}
	return lag
}
