// Package expiry removes tuples when the facts behind them expire.
//
// The ledger's index has the facts in order of expiry, so nothing is scanned. Every replica watches
// for the next one, and the first to note it in the ledger does the work. That note also keeps the
// progress, so whoever starts or takes over goes on from there.
//
// The note only saves work. The tuples go through a writer, which asks the ledger what it wants
// of each at that moment, so two replicas at once would do the same thing twice.
package expiry

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tuplesync/tuplesync/internal/apply/writer"
	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
)

// A removal must start within two seconds, even where its replica has just died or been cut off.
const (
	tickInterval = 100 * time.Millisecond
	renewEvery   = 200 * time.Millisecond
	leaseLife    = time.Second
)

const step = "remove what has expired"

// job is one replica's part. Only its loop uses it.
type job struct {
	ledger *ledger.Ledger
	// writer is the job's own, so that no backlog of events is in its way.
	writer *writer.Writer
	outage *outage
	// woken is signalled when a batch makes room for another.
	woken chan struct{}

	// removals is in order of time. They pause while another replica holds the note.
	removals []*removal
	// revision is that of the note as this replica last stored it.
	revision uint64
	// submitted counts the batches.
	submitted uint64
	// clockChecked is set once the note has been held against the present.
	clockChecked bool
}

// Run works until ctx ends or the ledger is replaced. config.Retry must have an observer, and
// never give up.
func Run(ctx context.Context, config writer.Config, observer retry.Observer) error {
	watched := &outage{Observer: config.Retry.Observer}
	config.Retry.Observer = watched
	config.Spare = true
	j := &job{
		ledger: config.Ledger,
		writer: writer.New(config),
		outage: watched,
		woken:  make(chan struct{}, 1),
	}
	tasks, working := errgroup.WithContext(ctx)
	tasks.Go(func() error { return j.writer.Run(working) })
	tasks.Go(func() error { return j.loop(working, observer) })
	if err := tasks.Wait(); ctx.Err() == nil {
		return err
	}
	return nil
}

func (j *job) loop(ctx context.Context, observer retry.Observer) error {
	ticks := time.NewTicker(tickInterval)
	defer ticks.Stop()
	turn := func(ctx context.Context) error {
		select {
		case <-ticks.C:
		case <-j.woken:
		case <-ctx.Done():
			return nil
		}
		return ledger.UnlessConflict(j.tick(ctx))
	}
	return retry.Every(ctx, 0, step, observer, turn)
}

func (j *job) tick(ctx context.Context) error {
	if err := j.checkClock(ctx); err != nil {
		return err
	}
	j.showOverdue()
	noted := progressNote.Get(j.ledger)
	holding := noted.Revision == j.revision && noted.Value.Holder == j.ledger.ID
	stalled := j.outage.stalls(j.writer.Unanswered())
	next := progress{Through: noted.Value.Through, Stalled: stalled}
	if holding {
		next.Open = j.advance()
	} else {
		j.keepOnly(noted.Value.Open)
		if !j.mayTakeOver(noted) {
			return nil
		}
		next.Open = noted.Value.Open
	}
	// During an outage, what falls due can wait for one span.
	if !stalled || len(next.Open) < maxSpans {
		j.ledger.Read(func(v projection.View) { next.claim(v.Facts, v.Now) })
	}
	hasWork := len(next.Open) > 0
	isNews := next.Through != noted.Value.Through || hasWork != holding
	if isNews || (holding && noted.Age >= renewEvery) {
		if err := j.store(ctx, next, noted.Revision); err != nil {
			return err
		}
	}
	if previous := noted.Value.Holder; previous != "" && previous != j.ledger.ID {
		j.writer.Log.Info().Bool("stalled", noted.Value.Stalled).
			Msg("taking over the removal of expired tuples from another replica")
	}
	j.work(next.Open)
	return nil
}

// checkClock takes the note back to the present, at the start. It is ahead if NATS's clock was, and
// nothing would expire until that had caught up.
func (j *job) checkClock(ctx context.Context) error {
	if j.clockChecked {
		return nil
	}
	noted := progressNote.Get(j.ledger)
	if now := j.ledger.Now(); noted.Value.Through > now {
		rewound := progress{Through: now}
		if len(noted.Value.Open) > 0 {
			rewound.Through = min(now, noted.Value.Open[0].From.At-1)
		}
		if err := progressNote.Swap(ctx, j.ledger, rewound, noted.Revision); err != nil {
			return err
		}
	}
	j.clockChecked = true
	return nil
}

func (j *job) showOverdue() {
	now := j.ledger.Now()
	overdue := time.Duration(max(now-FinishedBefore(j.ledger), 0))
	j.writer.Metrics.ExpiryOverdue.Set(overdue.Seconds())
}

// mayTakeOver reports whether the note is free, or its holder is silent or does worse than this
// replica.
func (j *job) mayTakeOver(noted ledger.Noted[progress]) bool {
	holder := noted.Value.Holder
	return holder == "" || holder == j.ledger.ID ||
		noted.Age >= leaseLife || (noted.Value.Stalled && j.outage.mayRelieve())
}

// store also has the index catch up. A fact that it still lacks was stored after Through, so its
// own event finds it expired.
func (j *job) store(ctx context.Context, next progress, revision uint64) error {
	if len(next.Open) > 0 {
		next.Holder = j.ledger.ID
	}
	if err := progressNote.Swap(ctx, j.ledger, next.shortened(), revision); err != nil {
		return err
	}
	j.revision = progressNote.Get(j.ledger).Revision
	return nil
}

// advance drops the finished removals, and returns what is left of the others.
func (j *job) advance() (open []span) {
	for _, r := range j.removals {
		if r.advance() {
			open = append(open, r.left)
		}
	}
	return open
}

// keepOnly drops the removals that another replica has finished.
func (j *job) keepOnly(open []span) {
	j.removals = slices.DeleteFunc(j.removals, func(r *removal) bool {
		return !slices.ContainsFunc(open, r.canResume)
	})
}

// work gives the writer as much of each span as there is room for.
func (j *job) work(open []span) {
	earlier := make(map[fact.Time]*removal, len(j.removals))
	for _, r := range j.removals {
		earlier[r.began.Until] = r
	}
	j.removals = nil
	for _, s := range open {
		r := earlier[s.Until]
		if r != nil && r.canResume(s) {
			r.skipTo(s.From)
		} else {
			var facts []place
			j.ledger.Read(func(v projection.View) { facts = s.places(v.Facts) })
			r = newRemoval(s, facts)
		}
		j.removals = append(j.removals, r)
		j.feed(r)
	}
}

// feed submits a bounded number of batches, so that the note is renewed even where none of them
// has anything to write.
func (j *job) feed(r *removal) {
	for range batchesAtOnce {
		b := r.nextBatch()
		if b == nil {
			return
		}
		var keys []tuple.Key
		j.ledger.Read(func(v projection.View) { keys = b.tuples(v) })
		j.submitted++
		j.writer.Submit(writer.Span{First: j.submitted, Last: j.submitted}, &writer.Job{
			Keys: keys,
			// The writer has logged any tuple that OpenFGA refuses for good.
			Done:    func(map[tuple.Key]error) { j.raise(&b.done) },
			OnStuck: func() { j.raise(&b.stuck) },
		})
	}
}

// raise sets a batch's flag and wakes the loop. It does not block.
func (j *job) raise(flag *atomic.Bool) {
	flag.Store(true)
	select {
	case j.woken <- struct{}{}:
	default:
	}
}
