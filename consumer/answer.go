package consumer

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/broker"
	"github.com/tuplesync/tuplesync/internal/metrics"
	"github.com/tuplesync/tuplesync/internal/project"
)

// deadLetterWait is how long an event waits when its dead letter cannot be stored.
const deadLetterWait = 5 * time.Second

var eventTypes = events.Types()

// answer finishes events whose tuples are written and announced.
func (c *consumer) answer(ctx context.Context, deliveries []*delivery) {
	outcomes := make([]events.Outcome, len(deliveries))
	c.Ledger.Read(func(v project.View) {
		for i, d := range deliveries {
			outcomes[i] = d.Outcome(v)
		}
	})
	var rejected []*delivery
	for i, d := range deliveries {
		if outcomes[i] == events.Rejected {
			rejected = append(rejected, d)
		} else {
			c.finish(d, outcomes[i])
		}
	}
	for chunk := range slices.Chunk(rejected, broker.MaxInFlight) {
		c.deadLetter(ctx, chunk)
	}
}

// deadLetter makes one attempt. An event that cannot be stored is handed back, so
// that a full dead-letter stream loses nothing and holds up nobody.
func (c *consumer) deadLetter(ctx context.Context, rejected []*delivery) {
	const step = "store dead letters"
	stored := make([]jetstream.PubAckFuture, len(rejected))
	failures := make([]error, len(rejected))
	for i, d := range rejected {
		stored[i], failures[i] = c.Broker.StoreDeadLetter(d.Message, d.Rejection.Error(), d.blamed)
	}
	for i, d := range rejected {
		if failures[i] == nil {
			_, failures[i] = broker.Await(ctx, stored[i])
		}
		if failures[i] == nil {
			c.finish(d, events.Rejected)
			continue
		}
		c.Metrics.Retries.WithLabelValues("nats").Inc()
		c.Log.Error().Str("step", step).Str("event_id", d.Event.ID).Err(failures[i]).Msg("a rejected event stays in the stream until its dead letter can be stored")
		d.answered.Store(true)
		_ = d.msg.NakWithDelay(deadLetterWait) // Without it, the ack wait does the same.
	}
}

func (c *consumer) finish(d *delivery, outcome events.Outcome) {
	c.report(d, outcome)
	// If either is lost with the connection, the event is delivered and answered again.
	if reply := d.Header.Get(events.HeaderReplyTo); broker.IsInbox(reply) {
		if body, err := json.Marshal(d.Receipt(outcome)); err == nil && c.Broker.Conn.Publish(reply, body) != nil {
			return
		}
	}
	d.answered.Store(true)
	_ = d.msg.Ack()
}

func (c *consumer) report(d *delivery, outcome events.Outcome) {
	eventType := d.Subject[strings.LastIndexByte(d.Subject, '.')+1:]
	if !slices.Contains(eventTypes, eventType) {
		eventType = metrics.UnknownType
	}
	c.Metrics.Events.WithLabelValues(eventType, string(outcome)).Inc()
	c.Metrics.ApplySeconds.Observe(max(time.Since(d.Arrived).Seconds(), 0))

	line, message := c.Log.Debug, "event "+string(outcome)
	switch {
	case outcome != events.Applied && d.TakesAccess():
		c.Metrics.RevocationsUnapplied.WithLabelValues(string(outcome)).Inc()
		line, message = c.Log.Warn, "a revocation was "+string(outcome)+": someone may have kept access"
	case outcome == events.Rejected:
		line = c.Log.Warn
	}
	line().Str("event_id", d.Event.ID).Str("event_source", d.Event.Source).Str("type", eventType).Err(d.Rejection).Msg(message)
}
