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

// Policy says what is done about a change that was made straight in the store.
type Policy string

// The policies.
const (
	Report  Policy = "report"
	Adopt   Policy = "adopt"
	Enforce Policy = "enforce"
)

// Settings tunes the watch.
type Settings struct {
	Policy   Policy        `name:"drift" env:"TUPLESYNC_DRIFT" default:"${drift}" help:"What to do about changes made straight in OpenFGA: report, adopt or enforce."`
	Interval time.Duration `name:"drift-interval" env:"TUPLESYNC_DRIFT_INTERVAL" default:"1h" help:"Time between full comparisons of ledger and store. 0s turns them off."`
}

// Check refuses settings that mean nothing.
func (s Settings) Check() error {
	if s.Policy != Report && s.Policy != Adopt && s.Policy != Enforce {
		return fmt.Errorf("TUPLESYNC_DRIFT is %q: use report, adopt or enforce", s.Policy)
	}
	if s.Interval < 0 {
		return fmt.Errorf("TUPLESYNC_DRIFT_INTERVAL is %s: use a time such as 1h, or 0s for never", s.Interval)
	}
	return nil
}

const (
	tickInterval = 400 * time.Millisecond
	renewEvery   = 700 * time.Millisecond
	leaseLife    = 2500 * time.Millisecond
	// maxSuspects bounds memory: the feed waits while so many changes are undecided. If they
	// cannot be decided, it goes on for the sake of the busts, and twice as many are kept at most.
	maxSuspects = 50_000
)

// lease lets one replica read the feed for all, and keeps its place. It only saves
// work: two holders at once would do the same things twice.
type lease struct {
	Holder string    `json:"holder"`
	Near   time.Time `json:"near"`
	Far    time.Time `json:"far"`
}

const leaseNote = ledger.Note[lease]("watch")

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
}

// direct is a change that tuplesync did not make, or may not have.
type direct struct {
	fga.Change
	certain bool
}

// Start places the watch of a new ledger at the present, so that no change from now on is missed.
func (w *Watch) Start(ctx context.Context) error {
	held := leaseNote.Get(w.Ledger)
	if held.Value.Near.IsZero() {
		page, err := w.Store.Changes(ctx, time.Now().Add(-time.Hour), "")
		if err != nil {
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

// Restart forgets the watch's place, which means nothing in another store.
func Restart(ctx context.Context, l *ledger.Ledger) error {
	return leaseNote.Swap(ctx, l, lease{}, leaseNote.Get(l).Revision)
}

// Run watches until ctx ends or the ledger is replaced.
func (w *Watch) Run(ctx context.Context, observer retry.Observer) error {
	defer w.Ledger.OnWrite(nil)
	jobs, ctx := errgroup.WithContext(ctx)
	jobs.Go(func() error { return retry.Every(ctx, tickInterval, "watch for drift", observer, w.tick) })
	jobs.Go(func() error {
		return retry.Every(ctx, time.Second, "compare ledger and store", observer, w.compareIfDue)
	})
	jobs.Go(func() error {
		return retry.Every(ctx, tickInterval, "look for mirrored copies", observer, w.checkMirror)
	})
	return jobs.Wait()
}

func (w *Watch) takeLease(ctx context.Context) error {
	held := leaseNote.Get(w.Ledger)
	mine := held.Value.Holder == w.Ledger.ID
	if mine && w.holding.Load() {
		return nil
	}
	w.holding.Store(false)
	w.Ledger.OnWrite(nil)
	w.feed, w.authors, w.unannounced, w.suspects = nil, nil, nil, nil
	if !mine && held.Value.Holder != "" && held.Age < leaseLife {
		return nil
	}
	held.Value.Holder = w.Ledger.ID
	if err := leaseNote.Swap(ctx, w.Ledger, held.Value, held.Revision); err != nil {
		return ledger.UnlessConflict(err)
	}
	w.feed, w.authors, w.suspects = newFeed(w.Store.Changes, held.Value.Near, held.Value.Far), newAuthors(time.Now()), map[tuple.Key]*suspect{}
	w.Ledger.OnWrite(w.authors.expect)
	for _, open := range w.Ledger.Writes() {
		w.authors.expect(open)
	}
	w.holding.Store(true)
	return nil
}

// tick renews the lease only after all else has worked, so that a replica which is
// cut off from OpenFGA loses it.
func (w *Watch) tick(ctx context.Context) error {
	if err := w.takeLease(ctx); err != nil || !w.holding.Load() {
		return err
	}
	defer func() { w.authors.forget(w.feed.near.from) }()
	ctx = retry.WithPulse(ctx, w.keepLease(ctx))
	if len(w.unannounced) < maxSuspects && (len(w.suspects) < maxSuspects || w.stuck) {
		if err := w.readFeed(ctx); err != nil {
			return err
		}
	}
	if err := w.announce(ctx); err != nil {
		return err
	}
	if err := w.decide(ctx); err != nil {
		return err
	}
	held := leaseNote.Get(w.Ledger)
	// One that has lost the lease still leaves its place, or two slow replicas would redo each other's work for ever.
	mine := held.Value.Holder == w.Ledger.ID
	if (mine && time.Since(w.saved) < renewEvery) || (!mine && !w.feed.near.from.After(held.Value.Near)) {
		return nil
	}
	w.saved = time.Now()
	place := lease{Holder: held.Value.Holder, Near: w.feed.near.from, Far: w.feed.far.from}
	for _, s := range w.suspects {
		// The next holder must come across what is still undecided.
		if start := s.At.Add(-nearLag); start.Before(place.Far) {
			place.Far = start
		}
	}
	return ledger.UnlessConflict(leaseNote.Swap(ctx, w.Ledger, place, held.Revision))
}

// keepLease returns a function that renews the lease during a long tick, as long as that gets on.
func (w *Watch) keepLease(ctx context.Context) func() {
	return func() {
		if held := leaseNote.Get(w.Ledger); held.Value.Holder == w.Ledger.ID && held.Age > renewEvery {
			_ = leaseNote.Swap(ctx, w.Ledger, held.Value, held.Revision) // At worst another replica takes over.
		}
	}
}

func (w *Watch) readFeed(ctx context.Context) error {
	changes, err := w.feed.read(ctx)
	if len(changes) == 0 {
		return err
	}
	// The record of a write is stored before the write, but may not have reached this replica.
	syncErr := w.Ledger.Sync(ctx)
	for _, change := range changes {
		switch by := w.authors.of(change); {
		case by != ours:
			w.unannounced = append(w.unannounced, direct{Change: change, certain: by == theirs && syncErr == nil})
		case !change.Present:
			w.auditPrecaution(change)
		}
	}
	return errors.Join(err, syncErr)
}

// auditPrecaution logs a delete that its writer did not, since it seldom changes anything.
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
		if held := w.suspects[change.Key]; (held == nil && len(w.suspects) < 2*maxSuspects) || (held != nil && !held.At.After(change.At)) {
			w.suspects[change.Key] = &suspect{direct: change}
		}
	}
	w.unannounced = nil
	return nil
}
