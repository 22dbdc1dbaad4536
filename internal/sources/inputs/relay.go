package inputs

import (
	"context"
	"errors"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/rs/zerolog"

	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/mapping"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/observe/metrics"
)

const (
	pullMessages = 512
	pullWait     = time.Second
	// gatherWait is how long a batch waits for messages that the stream says will follow.
	gatherWait = 5 * time.Millisecond
	// passWait is how long a message that this replica cannot finish stays away.
	passWait = 5 * time.Second
	// catchUpSpan bounds the sequences of others' messages that are held at once.
	catchUpSpan = 256
)

// Relay moves one input's messages from the application's stream into the event stream. It
// acknowledges a message only once its events, or its dead letter, are stored.
type Relay struct {
	Input  *mapping.Input
	Broker *broker.Broker
	// Rules returns the applied rules, or nil until the ledger is loaded.
	Rules   func() *rules.Rules
	AckWait time.Duration
	Log     zerolog.Logger
	Metrics *metrics.Metrics
}

// reader is a running Relay.
type reader struct {
	Relay
	feed   broker.Feed
	watch  watch
	puller *broker.Puller
	// last is the latest delivery, or zero where some that came after it are unknown.
	last broker.Delivery
	// reached is the sequence up to which every message's events are stored, or about to be.
	reached   uint64
	originals Originals
	// lettersRead is when originals last read the dead letters.
	lettersRead time.Time
}

// Run works until ctx ends, and then finishes what it has asked for. It waits out every failure
// but a terminal one, and tells the observer.
func (r Relay) Run(ctx context.Context, observer retry.Observer) error {
	feed := feedOf(r.Input)
	read := &reader{Relay: r, feed: feed, watch: watch{Relay: r, feed: feed}}
	defer read.closePuller()
	step := "read the stream " + feed.Stream + " for the input " + feed.Input
	for {
		err := retry.Policy{Observer: observer}.Do(ctx, step, read.turn)
		switch {
		case ctx.Err() != nil:
			return nil
		case err != nil:
			return err
		}
	}
}

// turn makes one request, and stores all that it brings.
func (r *reader) turn(ctx context.Context) error {
	applied := r.Rules()
	if applied == nil {
		select {
		case <-ctx.Done():
		case <-time.After(pullWait / 10):
		}
		return nil
	}
	replaced, err := r.watch.lookIfDue(ctx)
	if replaced {
		r.forget()
	}
	if err == nil {
		// Every step has its own timeout, so a drain ends.
		err = r.pull(context.WithoutCancel(ctx), applied)
	}
	if err != nil {
		r.forget()
		r.watch.interrupt()
	}
	return err
}

func (r *reader) forget() {
	r.closePuller()
	r.last = broker.Delivery{}
	r.reached = 0
}

func (r *reader) closePuller() {
	if r.puller != nil {
		r.puller.Close()
		r.puller = nil
	}
}

func (r *reader) pull(ctx context.Context, applied *rules.Rules) (err error) {
	if r.puller == nil {
		consumer := r.Broker.FeedConsumer(r.feed)
		r.puller, err = r.Broker.NewPuller(r.feed.Stream, consumer, pullMessages)
		if err != nil {
			return err
		}
	}
	err = r.puller.Request(pullMessages, min(pullWait, r.AckWait))
	for err == nil {
		var batch []broker.Delivery
		batch, err = r.gather(ctx)
		if failure := r.store(ctx, applied, batch); failure != nil {
			r.handBack(ctx, batch)
			return failure
		}
	}
	if errors.Is(err, broker.ErrPullEnded) {
		return nil
	}
	return r.Broker.Wrap("fetch from the stream "+r.feed.Stream, err)
}

// gather waits for a message, and takes those that follow at once. It may return some with an
// error.
func (r *reader) gather(ctx context.Context) ([]broker.Delivery, error) {
	d, err := r.puller.Next(ctx)
	if err != nil {
		return nil, err
	}
	batch := []broker.Delivery{d}
	soon, cancel := context.WithTimeout(ctx, gatherWait)
	defer cancel()
	for d.Pending > 0 || r.puller.HasNext() {
		d, err = r.puller.Next(soon)
		switch {
		case errors.Is(err, context.DeadlineExceeded):
			return batch, nil
		case err != nil:
			return batch, err
		}
		batch = append(batch, d)
	}
	return batch, nil
}

// handBack lets any replica have a batch, and the rest of its request, without the ack wait.
func (r *reader) handBack(ctx context.Context, batch []broker.Delivery) {
	for d, err := r.puller.Next(ctx); err == nil; d, err = r.puller.Next(ctx) {
		batch = append(batch, d)
	}
	for _, d := range batch {
		_ = d.Raw.Nak() // Without it, the ack wait does the same.
	}
	if r.watch.state.Stream.Config.Retention == jetstream.LimitsPolicy {
		r.watch.suspect(span{first: batch[0].Sequence, last: batch[len(batch)-1].Sequence})
	}
}

func (r *reader) store(ctx context.Context, applied *rules.Rules, batch []broker.Delivery) error {
	if len(batch) > 0 && knowsCopies(r.Input) && time.Since(r.lettersRead) > lookEvery {
		if err := r.originals.Read(ctx, r.Broker); err != nil {
			return err
		}
		r.lettersRead = time.Now()
	}
	load := shipment{Relay: r.Relay, rules: applied, state: r.watch.state, originals: &r.originals}
	for _, d := range batch {
		if err := r.noteGap(ctx, &load, d); err != nil {
			return err
		}
		switch {
		case !r.feed.Takes(d.Subject):
			// A replica with another mapping has changed the subjects.
			_ = d.Raw.NakWithDelay(passWait) // Without it, the ack wait does the same.
		case load.state.WasRead(d.Message):
			_ = d.Raw.Ack() // Without it, the message comes again.
		default:
			load.add(d)
		}
		if err := load.sendIfFull(ctx); err != nil {
			return err
		}
	}
	return load.send(ctx)
}

// noteGap deals with the messages between the last delivery and this one. Either the stream has
// none for this input, or they went to other replicas.
func (r *reader) noteGap(ctx context.Context, load *shipment, d broker.Delivery) error {
	last, reached := r.last, r.reached
	r.last = d
	r.reached = max(reached, d.Sequence)
	follows := last.Raw != nil && d.Count == last.Count+1 && !d.Redelivered && !last.Redelivered
	switch {
	case d.Sequence <= reached+1:
	case follows && len(load.state.Subjects()) == 0:
		r.watch.suspect(span{first: last.Sequence + 1, last: d.Sequence - 1})
	case !follows && knowsCopies(r.Input):
		return r.catchUp(ctx, load, span{first: reached + 1, last: d.Sequence - 1})
	}
	return nil
}

// catchUp stores the events of the messages that other replicas hold. Otherwise a copy could reach
// the ledger before its original, and outrank a revoke between the two.
func (r *reader) catchUp(ctx context.Context, load *shipment, gap span) error {
	floor, err := r.Broker.FeedFloor(ctx, r.feed)
	if err != nil {
		return err
	}
	for first := max(gap.first, floor+1); first <= gap.last; first += catchUpSpan {
		held, err := r.Broker.FeedMessages(ctx, r.feed, first, min(first+catchUpSpan-1, gap.last))
		if err != nil {
			return err
		}
		for _, m := range held {
			if !load.state.WasRead(m) {
				// If it cannot be mapped, the replica that holds it stores the dead letter.
				_, _ = load.addEvents(load.dated(m))
			}
			if err := load.sendIfFull(ctx); err != nil {
				return err
			}
		}
	}
	return nil
}
