package broker

import (
	"context"
	"errors"
	"fmt"

	"github.com/nats-io/nats.go/jetstream"
)

// fewWaiting is a number of replicas that an installation may well have.
const fewWaiting = 16

// CheckConsumer holds the durable consumer, if it exists, against what the worker needs. It changes
// nothing.
func (b *Broker) CheckConsumer(ctx context.Context) ([]Finding, error) {
	var all findings
	info, err := b.ConsumerInfo(ctx)
	switch {
	case errors.Is(err, jetstream.ErrNotPullConsumer):
		all.add(b.consumerFault(isPush))
		return all, nil
	case IsGone(err):
		return nil, nil
	case err != nil:
		return nil, err
	}
	c := info.Config
	if problem := b.consumerProblem(c); problem != "" {
		all.add(b.consumerFault(problem))
	}
	name := "the consumer " + b.Durable()
	if info.Paused {
		all.add(fatal(name+" is paused", "resume it"))
	}
	if losesEvents(c) {
		all.warn(name+" limits deliveries, or delivers only headers",
			"start a worker, which corrects that")
	}
	if c.MaxAckPending > 0 {
		all.warn(fmt.Sprintf("%s lets the replicas hold only %d events, "+
			"so a few that fail can hold up the rest", name, c.MaxAckPending),
			"set its max_ack_pending to -1")
	}
	if c.MaxWaiting < fewWaiting {
		all.warn(fmt.Sprintf("%s serves only %d replicas, by its max_waiting", name, c.MaxWaiting),
			replaceConsumer)
	}
	return all, nil
}
