package writer

import (
	"context"
	"errors"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/trace"

	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
)

const (
	// SendWindow is how long after its record a call may start, so that a record's age
	// tells others how late its call can be.
	SendWindow = 5 * time.Second
	// slowAfter is when a call that has no answer is taken to have perhaps landed.
	slowAfter = time.Second
)

// call is some tuples that are sent as one transaction, as often as it takes.
type call struct {
	entries []*entry
	// urgent is set for the spare worker's, which never pauses.
	urgent bool
	// alone is set once its one tuple has failed by itself.
	alone bool
	// collided is when that tuple first met a look-alike in the store.
	collided time.Time
	trace    trace.SpanContext

	record *ledger.Record
	// attempts has every change that was recorded, in order.
	attempts []ledger.Attempt
	// unconfirmed is set once an attempt may yet land unseen. Its record then stays open.
	unconfirmed bool
}

// attempt sends a call until it lands, or until its failure is known to be that of its own tuples.
func (w *Writer) attempt(ctx context.Context, c *call) error {
	fault, err := w.sendThroughOutages(ctx, c)
	if fault == nil {
		return err
	}
	return w.handleFault(ctx, c, fault)
}

// sendThroughOutages returns a fault where the store takes other writes, and not this one.
func (w *Writer) sendThroughOutages(ctx context.Context, c *call) (fault, err error) {
	defer w.silence.begin()()
	err = w.Retry.Do(ctx, "write OpenFGA", func(ctx context.Context) error {
		if c.record != nil {
			// Much may have happened since the last attempt.
			if err := w.Ledger.Sync(ctx); err != nil {
				return err
			}
		}
		err := w.send(ctx, c)
		if err != nil && w.isFault(ctx, c, err) {
			fault = err
			return nil
		}
		return err
	})
	if err != nil {
		c.closeRecord()
	}
	return fault, err
}

// send makes one attempt.
func (w *Writer) send(ctx context.Context, c *call) error {
	w.plan(c)
	if len(c.entries) == 0 {
		c.closeRecord()
		return nil
	}
	recorded := time.Now()
	if err := w.storeRecord(ctx, c); err != nil {
		return err
	}
	if time.Since(recorded) > SendWindow {
		return errors.New("a write was held up after its record, and is planned again")
	}
	err := w.write(ctx, c)
	if err == nil {
		w.landed(ctx, c)
		return nil
	}
	if failure, ok := errors.AsType[*fga.Error](err); !ok || failure.MayHaveLanded {
		c.unconfirmed = true
		w.answered.add(nil, keysOf(c.entries))
	}
	return err
}

func (w *Writer) storeRecord(ctx context.Context, c *call) error {
	recorded := make(map[ledger.Attempt]bool, len(c.attempts))
	for _, attempt := range c.attempts {
		recorded[attempt] = true
	}
	for _, e := range c.entries {
		if attempt := ledger.AttemptOf(e.change()); !recorded[attempt] {
			c.attempts = append(c.attempts, attempt)
		}
	}
	if c.record == nil {
		c.record = w.Ledger.NewRecord()
	}
	return c.record.Store(ctx, c.attempts)
}

func (c *call) closeRecord() {
	if c.record != nil && !c.unconfirmed {
		c.record.Clear()
	}
	c.record, c.attempts = nil, nil
}

func (w *Writer) write(ctx context.Context, c *call) error {
	changes := make([]tuple.Change, len(c.entries))
	for i, e := range c.entries {
		changes[i] = e.change()
	}
	traced, span := w.startSpan(ctx, c)
	defer span.End()
	defer w.watchSlowCall(ctx, changes)()
	err := w.Store.Write(traced, changes)
	if err != nil {
		span.SetStatus(codes.Error, string(fga.CauseOf(err)))
	}
	return err
}

// startSpan joins the trace of the call's first event that has one, and links to the others'.
func (w *Writer) startSpan(ctx context.Context, c *call) (context.Context, trace.Span) {
	var links []trace.Link
	w.mu.Lock()
	for _, e := range c.entries {
		for _, job := range e.jobs {
			switch {
			case !job.Trace.IsValid() || job.Trace.Equal(c.trace):
			case c.trace.IsValid():
				links = append(links, trace.Link{SpanContext: job.Trace})
			default:
				c.trace = job.Trace
			}
		}
	}
	w.mu.Unlock()
	return tracer.Start(within(ctx, c.trace), "write OpenFGA",
		trace.WithLinks(links...),
		trace.WithAttributes(attribute.Int("tuplesync.tuples", len(c.entries))),
	)
}

func within(ctx context.Context, parent trace.SpanContext) context.Context {
	if !parent.IsValid() {
		return ctx
	}
	return trace.ContextWithSpanContext(ctx, parent)
}

// watchSlowCall announces a call's tuples while it has no answer, since it may have landed
// all the same, and finds out whether the store still takes other writes.
func (w *Writer) watchSlowCall(ctx context.Context, changes []tuple.Change) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	timer := time.AfterFunc(slowAfter, func() {
		keys := make([]tuple.Key, len(changes))
		for i, change := range changes {
			keys[i] = change.Key
		}
		for {
			w.answered.add(nil, keys)
			if !sleep(ctx, slowAfter, nil) {
				return
			}
			w.probe(ctx)
		}
	})
	return func() {
		timer.Stop()
		cancel()
	}
}

// landed hands a call on to be confirmed.
func (w *Writer) landed(ctx context.Context, c *call) {
	retry.Pulse(ctx)
	w.streak.Store(0)
	w.silence.end()
	w.update(func() {
		for _, e := range c.entries {
			w.queue.landed(e)
		}
	})
	for _, e := range c.entries {
		e.cleared, e.displaces = !e.sent.Present, false
		w.account(e)
	}
	confirmed := *c
	w.answered.add(&confirmed, keysOf(c.entries))
}

func (w *Writer) account(e *entry) {
	switch {
	case e.sent.Present:
		w.Metrics.TuplesWritten.Inc()
	case e.wanted.Precaution:
		// The drift watch logs one of these if it did change the store.
		return
	case e.wanted.Expired:
		w.Metrics.TuplesDeleted.Inc()
		w.Metrics.TuplesExpired.Inc()
		w.Audit.Expired(e.change(), e.wanted.Cause)
		return
	default:
		w.Metrics.TuplesDeleted.Inc()
	}
	w.Audit.Own(e.change(), e.wanted.Cause)
}

// sleep reports false if ctx ends first. wake may be nil.
func sleep(ctx context.Context, wait time.Duration, wake <-chan struct{}) bool {
	timer := time.NewTimer(wait)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-wake:
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}
