// Package consumer takes events from JetStream, and answers for each with an ack, a receipt or
// a dead letter.
//
//	fetch ─▶ intake ─▶ admit ─▶ writer ─▶ answer
//	   └───▶ scout ─────┘
//
// The intake admits every event in its turn. The scout admits removals ahead of their turn.
// To admit an event is to merge it and queue its tuples, which waits for no write.
//
// The package is a stage of the worker and is built from its internal parts.
// Programs use the events and client packages.
package consumer

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/sync/errgroup"
	"golang.org/x/time/rate"

	"github.com/tuplesync/tuplesync/internal/apply/warn"
	"github.com/tuplesync/tuplesync/internal/apply/writer"
	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
	"github.com/tuplesync/tuplesync/internal/intake/history"
	"github.com/tuplesync/tuplesync/internal/observe/audit"
	"github.com/tuplesync/tuplesync/internal/observe/metrics"
	"github.com/tuplesync/tuplesync/reconcile"
)

const (
	thoroughPerSecond = 2
	thoroughBurst     = 40
)

// Settings tunes a consumer.
type Settings struct {
	AckWait      time.Duration
	DrainTimeout time.Duration
}

type consumer struct {
	Settings
	ledger  *ledger.Ledger
	store   *fga.Store
	broker  *broker.Broker
	retry   retry.Policy
	log     zerolog.Logger
	metrics *metrics.Metrics
	audit   *audit.Trail
	history history.History
	writer  *writer.Writer
	// bustUnconfirmed announces every write that is not confirmed.
	bustUnconfirmed func(context.Context) error

	held *held
	// inbox has the events that wait to be admitted, and finished those that wait for an answer.
	inbox    *lane
	finished *mailbox
	// caughtUp is signalled when no event is held.
	caughtUp     chan struct{}
	scout        *scout
	others       others
	position     position
	revived      revivals
	finds        finds
	pendingLooks pendingLooks
	// throttled is set while the consumer's limit on pending acks holds events back.
	throttled atomic.Bool

	// Only the intake uses these, for its reviews.
	following following
	overtaken warn.Overtaken
	// overtakenSince is when those were last needed or forgotten.
	overtakenSince time.Time

	// tasks has the stages, and the reads of the store that some event waits for.
	tasks *errgroup.Group
	// Each kind of read has its own slots, so that a look before one delete never waits for
	// a flood of sweeps.
	looks, sweeps, questions chan struct{}
	waitingLooks             atomic.Int64
	// thorough rations the costliest questions, so that a flood of typos does not load the store.
	thorough *rate.Limiter
}

// Run applies events until ctx ends, and then finishes those that it has admitted if it can.
// It returns an error when the streams or the ledger must be set up again.
// r.Retry must have an observer, and never give up.
func Run(ctx context.Context, r reconcile.Reconciler, settings Settings) error {
	c := newConsumer(r, settings)
	// working outlives ctx by the drain.
	working, abandon := context.WithCancel(context.WithoutCancel(ctx))
	defer abandon()
	c.tasks, working = errgroup.WithContext(working)
	working = retry.WithPulse(working, c.held.pulse)
	taking, stopTaking := context.WithCancel(working)
	defer context.AfterFunc(ctx, stopTaking)()

	for _, stage := range []func() error{
		func() error { return c.fetch(taking) },
		func() error { return c.intake(taking, working) },
		func() error { return c.readAhead(taking) },
		func() error { return c.admitEarly(taking, working, c.scout.small) },
		func() error { return c.admitEarly(taking, working, c.scout.large) },
		func() error { return c.writer.Run(working) },
		func() error { return c.answer(working) },
		func() error { return c.keepAlive(working) },
		func() error { return c.monitor(taking) },
		func() error { return c.keepBookmark(taking) },
		func() error { return c.drain(ctx, working, abandon) },
	} {
		c.tasks.Go(stage)
	}
	err := c.tasks.Wait()

	c.handBack(ctx)
	if ctx.Err() != nil && errors.Is(err, context.Canceled) {
		return nil
	}
	return err
}

func newConsumer(r reconcile.Reconciler, settings Settings) *consumer {
	slots := func() chan struct{} { return make(chan struct{}, r.Store.Concurrency()) }
	c := &consumer{
		Settings:        settings,
		ledger:          r.Ledger,
		store:           r.Store,
		broker:          r.Broker,
		retry:           r.Retry,
		log:             r.Log,
		metrics:         r.Metrics,
		audit:           r.Audit,
		history:         history.New(r.Ledger, r.Store, r.Broker, r.Retry, r.Log),
		bustUnconfirmed: r.BustUnconfirmed,
		held:            newHeld(),
		finished:        newMailbox(),
		caughtUp:        make(chan struct{}, 1),
		looks:           slots(),
		sweeps:          slots(),
		questions:       slots(),
		thorough:        rate.NewLimiter(thoroughPerSecond, thoroughBurst),
	}
	c.writer = writer.New(writer.Config{
		Ledger:  r.Ledger,
		Store:   r.Store,
		Broker:  r.Broker,
		Retry:   r.Retry,
		Log:     r.Log,
		Metrics: r.Metrics,
		Audit:   r.Audit,
		Failing: r.Failing,
		Spare:   true,
	})
	c.inbox = newLane(c.writer.Hold)
	c.scout = newScout(r.Ledger.Read, c.writer.Hold)
	c.position.advance(c.history.Position())
	return c
}

// drain gives the admitted events time to finish once stopping ends, unless they are stuck.
func (c *consumer) drain(stopping, working context.Context, abandon func()) error {
	select {
	case <-stopping.Done():
	case <-working.Done():
		return nil
	}
	defer abandon()
	deadline := time.Now().Add(c.DrainTimeout)
	for time.Now().Before(deadline) {
		allAdmittedDone := c.held.count() <= c.inbox.count()
		if allAdmittedDone || c.held.idleFor(stallAfter) {
			return nil
		}
		select {
		case <-working.Done():
			return nil
		case <-time.After(10 * time.Millisecond):
		}
	}
	return nil
}

// handBack returns the unfinished events, so that other replicas need not sit out the ack wait.
// It also stores the bookmark.
func (c *consumer) handBack(ctx context.Context) {
	for _, d := range c.held.all() {
		_ = d.msg.Load().Nak() // Without it, the ack wait does the same.
	}
	if ctx.Err() == nil || !c.broker.Conn.IsConnected() {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
	defer cancel()
	// At worst the next start folds some events again.
	if c.history.Advance(ctx, c.position.get()) == nil {
		_ = c.history.Checkpoint(ctx)
	}
}

// aside runs a read of the store beside the pipeline, once one of some slots is free.
func (c *consumer) aside(ctx context.Context, slots chan struct{}, read func() error) {
	c.tasks.Go(func() error { return retry.Occupy(ctx, slots, read) })
}
