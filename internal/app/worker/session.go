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
	"github.com/tuplesync/tuplesync/internal/sources/membersync"
	"github.com/tuplesync/tuplesync/internal/upkeep/compact"
)

const sessionPause = 200 * time.Millisecond

// runSessions sets everything up again whenever a stream, the consumer or the ledger goes.
// The index is kept unless it is the ledger that went.
func (w *Worker) runSessions(ctx context.Context) error {
	l := ledger.Open(w.broker.Load())
	defer func() { l.Close() }()
	for {
		err := w.session(ctx, l)
		w.board.SetWorking(false)
		switch {
		case ctx.Err() != nil:
			return nil
		case errors.Is(err, ledger.ErrReplaced):
			w.ledger.Store(nil)
			l.Close()
			l = ledger.Open(w.broker.Load())
		case !broker.IsGone(err) && !errors.Is(err, history.ErrStreamReplaced):
			return err
		}
		w.log.Warn().Err(err).Msg("setting up again")
		select {
		case <-ctx.Done():
		case <-time.After(sessionPause):
		}
	}
}

func (w *Worker) session(ctx context.Context, l *ledger.Ledger) error {
	b, store := w.broker.Load(), w.store.Load()
	past := history.New(l, store, b, w.retry, w.log)
	if err := w.retry.Do(ctx, "load the ledger", func(ctx context.Context) error {
		if err := b.EnsureStreams(ctx, w.settings.Topology); err != nil {
			return err
		}
		if err := l.Sync(ctx); err != nil {
			return err
		}
		return past.Claim(ctx, w.rules)
	}); err != nil {
		return err
	}
	if err := past.Prepare(ctx); err != nil {
		return err
	}

	watch := w.newWatch(l)
	unfinished := w.newFinisher(l)
	follower := w.newModelFollower(l, past.Position().Merged == 0)
	if err := w.retry.Do(ctx, "start consuming", func(ctx context.Context) error {
		if err := b.EnsureConsumer(ctx, w.settings.Topology.AckWait, past.Position().Floor); err != nil {
			return broker.TerminalIfGone(err)
		}
		if err := unfinished.start(ctx); err != nil {
			return err
		}
		if err := follower.announce(ctx); err != nil {
			return err
		}
		return watch.Start(ctx)
	}); err != nil {
		return err
	}

	w.ledger.Store(l)
	w.board.SetWorking(ctx.Err() == nil)
	w.log.Info().Str("store", store.ID).Str("model", store.Model().ID).Int("facts", l.Size()).Msg("ready")

	r := w.newReconciler(l, w.retry)
	minor := health.Minor{Board: w.board}
	jobs, ctx := errgroup.WithContext(ctx)
	jobs.Go(func() error {
		return consumer.Run(ctx, r, consumer.Settings{AckWait: w.settings.Topology.AckWait, DrainTimeout: w.settings.DrainTimeout})
	})
	jobs.Go(func() error { return retry.Every(ctx, modelInterval, "follow the model", w.board, follower.follow) })
	jobs.Go(func() error { return retry.Every(ctx, modelInterval, "check the rules", minor, follower.checkRules) })
	jobs.Go(func() error {
		return retry.Every(ctx, time.Second, "write what an earlier model forbade", minor, unfinished.finish)
	})
	jobs.Go(func() error { return retry.Every(ctx, time.Second, "keep the journal", minor, past.Keeper()) })
	jobs.Go(func() error { return r.Recheck(ctx, minor) })
	jobs.Go(func() error { return watch.Run(ctx, minor) })
	jobs.Go(func() error { return retry.Every(ctx, time.Second, "compact the ledger", minor, w.compactor(l)) })
	if settings := w.settings.MongoSync; settings.Interval > 0 {
		members := membersync.Sync{Settings: settings, Source: w.mongoDB, Ledger: l, Store: store, Broker: b, Log: w.log, Metrics: w.metrics}
		jobs.Go(func() error { return retry.Every(ctx, time.Second, "sync membership", minor, members.IfDue) })
	}
	return jobs.Wait()
}

// compactor runs once each interval, and not at the start, when there is other work.
func (w *Worker) compactor(l *ledger.Ledger) func(context.Context) error {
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
