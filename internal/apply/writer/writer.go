// Package writer makes a store's tuples match the ledger, from a queue of keys.
//
// It takes no lock on the store. A write is recorded before it is sent and checked against
// the ledger after it is answered, so whichever write to a tuple lands last has a writer,
// or a record, that looks again afterwards.
//
//	Submit ─▶ queue ─▶ plan ─▶ record ─▶ send ─▶ confirm (bust, look again) ─▶ Job.Done
package writer

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"
	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/trace"
	"golang.org/x/sync/errgroup"

	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
	"github.com/tuplesync/tuplesync/internal/observe/audit"
	"github.com/tuplesync/tuplesync/internal/observe/health"
	"github.com/tuplesync/tuplesync/internal/observe/metrics"
)

// judgeAtOnce keeps a large job from locking out the merge of a removal.
const judgeAtOnce = 256

var tracer = otel.Tracer("github.com/tuplesync/tuplesync/reconcile")

// Config is what a writer works with.
type Config struct {
	Ledger *ledger.Ledger
	Store  *fga.Store
	Broker *broker.Broker
	// Retry says how long an outage, or a tuple that fails, is borne.
	Retry   retry.Policy
	Log     zerolog.Logger
	Metrics *metrics.Metrics
	Audit   *audit.Trail
	// Failing may be nil.
	Failing *health.FailingTuples
	// Spare keeps one more call free for small removals.
	Spare bool
}

// Job is some tuples to put in the state that the ledger wants. One that no fact speaks
// of is deleted, so pass a foreign tuple only to sweep it.
type Job struct {
	Keys []tuple.Key
	// Sequence is the place of the job's event in the stream, if it has one.
	Sequence uint64
	Trace    trace.SpanContext
	// Done is called once every tuple is settled and announced, and must not block. It
	// gets those that could not be: refused for good, or failing past the writer's patience.
	Done func(failed map[tuple.Key]error)
	// OnStuck, which may be nil, is called when one of the tuples fails by itself.
	OnStuck func()

	remaining int
	failed    map[tuple.Key]error
}

// Span is the first and the last place in the stream of some jobs. Their grants wait for
// every removal whose span starts no later than theirs ends.
type Span struct{ First, Last uint64 }

// Writer is safe for concurrent use, and beside any number of others.
type Writer struct {
	Config

	// mu guards the queue, its entries and their jobs.
	mu          sync.Mutex
	ready       *sync.Cond
	queue       queue
	precautions precautions

	tasks *errgroup.Group
	// splitting bounds the calls that look for a failing tuple, and alone those that retry one.
	splitting, alone chan struct{}
	// streak counts the calls that have failed since one landed.
	streak    atomic.Int64
	responded atomic.Int64
	answered  answeredCalls
	silence   silence
}

// New returns a writer that does nothing until it is run.
func New(config Config) *Writer {
	w := &Writer{
		Config:      config,
		queue:       newQueue(),
		precautions: newPrecautions(),
		splitting:   make(chan struct{}, config.Store.Concurrency()),
		alone:       make(chan struct{}, config.Store.Concurrency()),
		answered:    answeredCalls{filled: make(chan struct{}, 1)},
	}
	w.ready = sync.NewCond(&w.mu)
	return w
}

// Run works until ctx ends, or a step fails for good.
func (w *Writer) Run(ctx context.Context) error {
	w.tasks, ctx = errgroup.WithContext(ctx)
	defer context.AfterFunc(ctx, w.wakeAll)()
	for range w.Store.Concurrency() {
		w.tasks.Go(func() error { return w.work(ctx, false) })
	}
	if w.Spare {
		w.tasks.Go(func() error { return w.work(ctx, true) })
	}
	w.tasks.Go(func() error { return w.confirm(ctx) })
	err := w.tasks.Wait()
	w.announceRest(ctx)
	return err
}

// Submit queues jobs. A tuple that is queued already is written once for all of its jobs.
func (w *Writer) Submit(span Span, jobs ...*Job) {
	var keys []tuple.Key
	for _, job := range jobs {
		keys = append(keys, job.Keys...)
	}
	classes := make([]class, 0, len(keys))
	for part := range slices.Chunk(keys, judgeAtOnce) {
		w.Ledger.Read(func(v projection.View) {
			for _, key := range part {
				classes = append(classes, classOf(v.Judge(key)))
			}
		})
	}
	w.update(func() {
		for _, job := range jobs {
			count := len(job.Keys)
			w.enqueue(span, job, classes[:count])
			classes = classes[count:]
		}
	})
}

func (w *Writer) enqueue(span Span, job *Job, classes []class) {
	// The job counts itself too, so that it is not done before all of its tuples are in.
	job.remaining = 1
	var placed []*entry
	for i, key := range job.Keys {
		if classes[i] == precaution && w.precautions.needless(key, job.Sequence) {
			continue
		}
		e, moved := w.queue.mark(key, classes[i], span, job)
		if moved {
			placed = append(placed, e)
		}
		if e.class == precaution && !e.counted {
			e.counted = true
			w.precautions.count(key, 1)
		}
	}
	w.queue.push(placed, span.Last)
	job.Keys = nil
	job.release()
}

// Hold keeps later grants back while the removals of a span are still being found.
// Its result may be called more than once.
func (w *Writer) Hold(span Span) (release func()) {
	w.update(func() {
		w.queue.reached = max(w.queue.reached, span.Last)
		w.queue.gate.hold(span.First)
	})
	return sync.OnceFunc(func() {
		w.update(func() { w.queue.gate.release(span.First) })
	})
}

// Reach says that the stream holds events up to a sequence.
func (w *Writer) Reach(sequence uint64) { w.precautions.reach(sequence) }

// Responded is when the store last took a write that tested it. That tells a store
// which is away from one that fails, or is slow on, some tuples.
func (w *Writer) Responded() time.Time { return time.Unix(0, w.responded.Load()) }

// Unanswered is how long calls have been out, or failing, with the store taking none.
// It is 0 while there is no call.
func (w *Writer) Unanswered() time.Duration { return w.silence.length() }

// update changes the queue, and wakes the workers.
func (w *Writer) update(change func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	change()
	if w.queue.hasWork() {
		w.ready.Broadcast()
	}
}

func (w *Writer) wakeAll() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.ready.Broadcast()
}

func (w *Writer) work(ctx context.Context, spare bool) error {
	for {
		entries := w.take(ctx, spare)
		if ctx.Err() != nil {
			return ctx.Err()
		}
		entries = w.dropNeedless(ctx, entries)
		if err := w.attempt(ctx, &call{entries: entries, urgent: spare}); err != nil {
			return err
		}
	}
}

// take waits for one call's worth of tuples, or for ctx to end.
func (w *Writer) take(ctx context.Context, spare bool) []*entry {
	w.mu.Lock()
	defer w.mu.Unlock()
	for ctx.Err() == nil {
		entries := w.queue.take(w.Store.WriteLimit(), spare, w.skipNeedless)
		if len(entries) > 0 {
			return entries
		}
		w.ready.Wait()
	}
	return nil
}

func (j *Job) release() {
	j.remaining--
	if j.remaining == 0 {
		j.Done(j.failed)
	}
}
