package worker

import (
	"context"
	"errors"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tuplesync/tuplesync/consumer"
	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
	"github.com/tuplesync/tuplesync/internal/intake/history"
	"github.com/tuplesync/tuplesync/internal/observe/health"
	"github.com/tuplesync/tuplesync/internal/query/explain"
	"github.com/tuplesync/tuplesync/internal/query/status"
	"github.com/tuplesync/tuplesync/internal/upkeep/compact"
	"github.com/tuplesync/tuplesync/internal/upkeep/drift"
	"github.com/tuplesync/tuplesync/internal/upkeep/expiry"
)

const sessionPause = 200 * time.Millisecond

// runSessions starts a new session whenever a stream, the consumer or the ledger is deleted or
// replaced. The index in memory is kept, unless it was the ledger.
func (w *Worker) runSessions(ctx context.Context) error {
	l := ledger.Open(w.broker.Load())
	defer func() { l.Close() }()
	for {
		err := w.runSession(ctx, l)
		w.board.SetWorking(false)
		switch {
		case ctx.Err() != nil:
			return nil
		case errors.Is(err, ledger.ErrReplaced):
			w.ledger.Store(nil)
			l.Close()
			l = ledger.Open(w.broker.Load())
		case broker.IsGone(err), errors.Is(err, history.ErrStreamReplaced):
		// The index is still good.
		default:
			return err
		}
		w.log.Warn().Err(err).Msg("setting up again")
		select {
		case <-ctx.Done():
		case <-time.After(sessionPause):
		}
	}
}

// session has the parts that are started before the worker is ready, and then run as jobs.
type session struct {
	ledger   *ledger.Ledger
	history  history.History
	watch    *drift.Watch
	follower *modelFollower

	forbidden, spared *finisher
}

func (w *Worker) runSession(ctx context.Context, l *ledger.Ledger) error {
	store := w.store.Load()
	past := history.New(l, store, w.broker.Load(), w.retry, w.log)
	load := func(ctx context.Context) error { return w.loadLedger(ctx, l, past) }
	if err := w.retry.Do(ctx, "load the ledger", load); err != nil {
		return err
	}
	if err := past.Prepare(ctx); err != nil {
		return err
	}

	isNew := past.Position().Merged == 0
	forbidden, spared := w.newFinishers(l)
	s := session{
		ledger:    l,
		history:   past,
		watch:     w.newWatch(l),
		forbidden: &forbidden,
		spared:    &spared,
		follower:  w.newModelFollower(l, isNew),
	}
	start := func(ctx context.Context) error { return w.startParts(ctx, s) }
	if err := w.retry.Do(ctx, "start consuming", start); err != nil {
		return err
	}

	w.ledger.Store(l)
	w.board.SetWorking(ctx.Err() == nil)
	w.log.Info().
		Str("store", store.ID).
		Str("model", store.Model().ID).
		Int("facts", l.Size()).
		Msg("ready")
	return w.runJobs(ctx, s)
}

func (w *Worker) loadLedger(ctx context.Context, l *ledger.Ledger, past history.History) error {
	if err := w.broker.Load().EnsureStreams(ctx, w.settings.Topology); err != nil {
		return err
	}
	if err := l.Sync(ctx); err != nil {
		return err
	}
	return past.Claim(ctx, w.rules)
}

func (w *Worker) startParts(ctx context.Context, s session) error {
	floor := s.history.Position().Floor
	if err := w.broker.Load().EnsureConsumer(ctx, w.settings.Topology.AckWait, floor); err != nil {
		return broker.TerminalIfGone(err)
	}
	// This comes before the live model is announced, since that overwrites modelNote.
	if err := s.forbidden.start(ctx, modelNote.Get(s.ledger).Value); err != nil {
		return err
	}
	if err := s.spared.start(ctx, modelMark(w.store.Load().ID, "")); err != nil {
		return err
	}
	if err := s.follower.announce(ctx); err != nil {
		return err
	}
	return s.watch.Start(ctx)
}

// runJobs runs the consumer and the jobs beside it, until ctx ends or one of them gives up.
func (w *Worker) runJobs(ctx context.Context, s session) error {
	reconciler := w.newReconciler(s.ledger, w.retry)
	settings := consumer.Settings{
		AckWait:      w.settings.Topology.AckWait,
		DrainTimeout: w.settings.DrainTimeout,
	}
	// The failures of a minor job are shown, but leave the worker ready.
	minor := health.Minor{Board: w.board}
	jobs, ctx := errgroup.WithContext(ctx)
	every := func(pause time.Duration, step string, observer retry.Observer, tick job) {
		jobs.Go(func() error { return retry.Every(ctx, pause, step, observer, tick) })
	}

	jobs.Go(func() error { return consumer.Run(ctx, reconciler, settings) })
	every(followerTick, "follow the model", w.board, s.follower.follow)
	every(followerTick, "check the rules", minor, s.follower.checkRules)
	every(time.Second, "write what an earlier model forbade", minor, s.forbidden.finish)
	every(followerTick, "follow what the model subtracts", minor, s.spared.finish)
	jobs.Go(func() error { return expiry.Run(ctx, w.expiryWriter(s.ledger), minor) })
	every(time.Second, "look for unfinished lists", minor, w.listWatch(s.ledger))
	every(time.Second, "keep the journal", minor, s.history.Keeper())
	jobs.Go(func() error { return reconciler.Recheck(ctx, minor) })
	jobs.Go(func() error { return s.watch.Run(ctx, minor) })
	jobs.Go(func() error { return explain.Serve(ctx, w.broker.Load(), s.ledger) })
	every(time.Second, "compact the ledger", minor, w.compactor(s.ledger))
	if w.settings.syncsMongo() {
		every(time.Second, "sync membership", minor, w.newMemberSync(s.ledger).IfDue)
	}
	return jobs.Wait()
}

// job is one turn of some work that is repeated.
type job = func(context.Context) error

func (w *Worker) listWatch(l *ledger.Ledger) job {
	return func(ctx context.Context) error {
		count, err := status.NoteUnfinishedLists(ctx, l)
		w.metrics.UnfinishedLists.Set(float64(count))
		return err
	}
}

// compactor compacts once each interval. It does not at the start, when there is other work.
func (w *Worker) compactor(l *ledger.Ledger) job {
	last := time.Now()
	return func(ctx context.Context) error {
		if w.settings.CompactInterval <= 0 || time.Since(last) < w.settings.CompactInterval {
			return nil
		}
		last = time.Now()
		removed, err := compact.Run(ctx, l, w.broker.Load())
		if removed > 0 {
			w.log.Info().Int("facts", removed).Msg("compacted the ledger")
		}
		return err
	}
}
