package drift

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/sync/errgroup"

	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
	"github.com/tuplesync/tuplesync/internal/observe/audit"
	"github.com/tuplesync/tuplesync/internal/observe/metrics"
)

// Settings tunes the watch.
type Settings struct {
	Policy       Policy        `name:"drift" env:"TUPLESYNC_DRIFT" default:"${drift}" help:"What to do about changes made straight in OpenFGA: report, adopt or enforce."`
	Interval     time.Duration `name:"drift-interval" env:"TUPLESYNC_DRIFT_INTERVAL" default:"1h" help:"Time between full comparisons of ledger and store. 0s turns them off."`
	FeedInterval time.Duration `name:"feed-interval" env:"TUPLESYNC_FEED_INTERVAL" default:"400ms" help:"Time between reads of OpenFGA's change feed, up to 30s. One replica reads it for all."`
}

// Check refuses settings that mean nothing.
func (s Settings) Check() error {
	if s.Policy != Report && s.Policy != Adopt && s.Policy != Enforce {
		return fmt.Errorf("TUPLESYNC_DRIFT is %q: use report, adopt or enforce", s.Policy)
	}
	if s.Interval < 0 {
		return fmt.Errorf("TUPLESYNC_DRIFT_INTERVAL is %s: "+
			"use a time such as 1h, or 0s for never", s.Interval)
	}
	if s.FeedInterval < 0 || s.FeedInterval > maxFeedInterval {
		return fmt.Errorf("TUPLESYNC_FEED_INTERVAL is %s: use a time from %s to %s",
			s.FeedInterval, tickInterval, maxFeedInterval)
	}
	return nil
}

const (
	tickInterval = 400 * time.Millisecond
	// maxFeedInterval is well within the time for which tuplesync's own writes are remembered.
	maxFeedInterval = farLag / 2
	// maxSuspects bounds memory: the feed is not read while so many changes are undecided. If none
	// can be decided, it is read all the same, since every change needs its bust. At most twice
	// as many are kept then.
	maxSuspects = 50_000
)

// Watch follows a store's change feed. Call Start, and then Run.
type Watch struct {
	Settings
	Ledger  *ledger.Ledger
	Store   *fga.Store
	Broker  *broker.Broker
	Log     zerolog.Logger
	Metrics *metrics.Metrics
	Audit   *audit.Trail
	// Settler returns one that retries by a policy. A tick tries once, since the next one
	// follows soon. A full comparison is patient, since it is costly to start again.
	Settler func(retry.Policy) Settler

	// holding is set while this replica has the lease.
	holding atomic.Bool
	mirror  mirrorSearch

	// The rest is set while holding.
	feed    *feed
	authors *authors
	// unannounced changes have had no bust yet, and suspects have had no decision.
	unannounced []direct
	suspects    map[tuple.Key]*suspect
	// stuck is set while no suspect can be decided, and saved is when the place was last stored.
	stuck bool
	saved time.Time
	// polled is when the feed was last read to its end.
	polled time.Time
}

// direct is a change that tuplesync did not make, or may not have.
type direct struct {
	fga.Change
	// certain is set where it is known to be someone else's.
	certain bool
}

// Start places the watch of a new ledger at the present, so that no change from now on is missed.
// It then takes the lease, if that is free.
func (w *Watch) Start(ctx context.Context) error {
	held := leaseNote.Get(w.Ledger)
	if held.Value.Near.IsZero() {
		// Only the server's time is wanted of this page.
		page, err := w.Store.Changes(ctx, time.Now().Add(-time.Hour), "")
		if fga.IsRateLimited(err) {
			// Events must not wait for the feed, so this machine's clock has to do.
			page.Now = time.Now()
		} else if err != nil {
			return err
		}
		// The feed's clock counts in milliseconds.
		start := page.Now.Truncate(time.Millisecond)
		place := lease{Near: start, Far: start}
		if err := leaseNote.Swap(ctx, w.Ledger, place, held.Revision); err != nil {
			return err
		}
	}
	return w.takeLease(ctx)
}

// Run watches until ctx ends or the ledger is replaced.
func (w *Watch) Run(ctx context.Context, observer retry.Observer) error {
	defer w.Ledger.OnWrite(nil)
	jobs, ctx := errgroup.WithContext(ctx)
	jobs.Go(func() error {
		return retry.Every(ctx, tickInterval, "watch for drift", observer, w.tick)
	})
	jobs.Go(func() error {
		return retry.Every(ctx, time.Second, "compare ledger and store", observer, w.compareIfDue)
	})
	jobs.Go(func() error {
		return retry.Every(ctx, tickInterval, "look for mirrored copies", observer, w.checkMirror)
	})
	return jobs.Wait()
}

// tick renews the lease only after all else has worked, so that a replica which is
// cut off from OpenFGA loses it.
func (w *Watch) tick(ctx context.Context) error {
	if err := w.takeLease(ctx); err != nil {
		return err
	}
	if !w.holding.Load() {
		return nil
	}
	defer func() { w.authors.forget(w.feed.near.from) }()
	ctx = retry.WithPulse(ctx, w.keepLease(ctx))
	var feedErr error
	if w.hasRoom() && time.Since(w.polled) >= w.FeedInterval {
		feedErr = w.readFeed(ctx)
	}
	// A pause of the feed holds nothing else, and another replica would be paused too.
	if feedErr != nil && !fga.IsRateLimited(feedErr) {
		return feedErr
	}
	if err := w.announce(ctx); err != nil {
		return err
	}
	if err := w.decide(ctx); err != nil {
		return err
	}
	return errors.Join(w.savePlace(ctx), feedErr)
}

// hasRoom reports whether more of the feed may be read. See maxSuspects.
func (w *Watch) hasRoom() bool {
	return len(w.unannounced) < maxSuspects && (len(w.suspects) < maxSuspects || w.stuck)
}

// readFeed adds to unannounced the new changes that are not known to be tuplesync's own.
func (w *Watch) readFeed(ctx context.Context) error {
	changes, err := w.feed.read(ctx)
	if err == nil && !w.feed.near.behind && !w.feed.far.behind {
		w.polled = time.Now()
	}
	if len(changes) == 0 {
		return err
	}
	// The record of a write is stored before the write, but may not have reached this replica.
	syncErr := w.Ledger.Sync(ctx)
	for _, change := range changes {
		by := w.authors.of(change)
		switch {
		case by != ours:
			certain := by == theirs && syncErr == nil
			w.unannounced = append(w.unannounced, direct{Change: change, certain: certain})
		case !change.Present:
			w.auditPrecaution(change)
		}
	}
	return errors.Join(err, syncErr)
}

// auditPrecaution logs one of tuplesync's own deletes, if it was only a precaution. Its writer did
// not log it, since such a delete seldom changes anything. The feed shows that this one did.
func (w *Watch) auditPrecaution(change fga.Change) {
	var verdict projection.Verdict
	w.Ledger.Read(func(v projection.View) { verdict = v.Judge(change.Key) })
	if verdict.Precaution {
		w.Metrics.TuplesDeleted.Inc()
		w.Audit.Own(change.Change, verdict.Cause)
	}
}

// announce does what every direct change gets, whatever the policy: a bust, and its link.
func (w *Watch) announce(ctx context.Context) error {
	if len(w.unannounced) == 0 {
		return nil
	}
	keys := make([]tuple.Key, len(w.unannounced))
	for i, change := range w.unannounced {
		keys[i] = change.Key
	}
	if err := w.Settler(retry.Once).Bust(ctx, keys); err != nil {
		return err
	}
	if err := w.healLinks(ctx, w.unannounced); err != nil {
		return err
	}
	applied := w.Ledger.Rules()
	for _, change := range w.unannounced {
		if change.Present {
			w.mirror.suspect(applied, change.Key)
		}
		w.addSuspect(change)
	}
	w.unannounced = nil
	return nil
}

// addSuspect keeps the latest change of each tuple, as far as there is room.
func (w *Watch) addSuspect(change direct) {
	held := w.suspects[change.Key]
	full := held == nil && len(w.suspects) >= 2*maxSuspects
	outdated := held != nil && held.At.After(change.At)
	if !full && !outdated {
		w.suspects[change.Key] = &suspect{direct: change}
	}
}
