// Package worker puts the parts together into the process that `tuplesync run` is.
package worker

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nuid"
	"github.com/rs/zerolog"
	"golang.org/x/sync/errgroup"

	"github.com/tuplesync/tuplesync/internal/app/httpapi"
	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/base/version"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
	"github.com/tuplesync/tuplesync/internal/edge/mongosource"
	"github.com/tuplesync/tuplesync/internal/observe/audit"
	"github.com/tuplesync/tuplesync/internal/observe/health"
	"github.com/tuplesync/tuplesync/internal/observe/metrics"
	"github.com/tuplesync/tuplesync/internal/observe/tracing"
	"github.com/tuplesync/tuplesync/internal/query/status"
	"github.com/tuplesync/tuplesync/internal/sources/inputs"
	"github.com/tuplesync/tuplesync/internal/sources/membersync"
	"github.com/tuplesync/tuplesync/internal/sources/outbox"
	"github.com/tuplesync/tuplesync/internal/upkeep/drift"
)

// minPoll keeps an outbox interval of 0s from spinning.
const minPoll = 10 * time.Millisecond

// Settings is everything that a worker can be told.
type Settings struct {
	Rules           string         `name:"rules" env:"TUPLESYNC_RULES" default:"caipe" help:"A preset's name or a YAML file."`
	Mapping         string         `name:"mapping" env:"TUPLESYNC_MAPPING" placeholder:"FILE" help:"A mapping file, which turns an application's own messages into events."`
	Drift           drift.Settings `embed:""`
	DrainTimeout    time.Duration  `name:"drain-timeout" env:"TUPLESYNC_DRAIN_TIMEOUT" default:"20s" help:"How long the events in hand may take after SIGTERM."`
	CompactInterval time.Duration  `name:"compact-interval" env:"TUPLESYNC_COMPACT_INTERVAL" default:"1h" help:"Time between compactions of the ledger. 0s turns them off."`

	NATS     broker.Settings  `embed:"" group:"NATS"`
	Topology broker.Topology  `embed:"" group:"NATS"`
	OpenFGA  fga.Settings     `embed:"" group:"OpenFGA"`
	HTTP     httpapi.Settings `embed:"" group:"HTTP"`

	MongoDB   mongosource.Settings `embed:"" group:"MongoDB"`
	MongoSync membersync.Settings  `embed:"" group:"MongoDB"`
	Outbox    outbox.Settings      `embed:"" group:"MongoDB"`

	// NoTracing ignores OpenTelemetry's variables. It is not a flag: users have OTEL_SDK_DISABLED.
	NoTracing bool `kong:"-"`
}

func (s Settings) syncsMongo() bool   { return s.MongoSync.Interval > 0 }
func (s Settings) relaysOutbox() bool { return s.Outbox.Collection != "" }

// Worker is one replica.
type Worker struct {
	settings Settings
	rules    *rules.Rules
	inputs   inputs.Set
	openFGA  *fga.Client
	// mongoDB is nil unless something needs it.
	mongoDB *mongosource.Source
	log     zerolog.Logger
	metrics *metrics.Metrics
	audit   *audit.Trail
	board   *health.Board
	failing *health.FailingTuples
	retry   retry.Policy
	server  *httpapi.Server
	id      string
	started time.Time

	// Each is nil until that part is there.
	broker atomic.Pointer[broker.Broker]
	store  atomic.Pointer[fga.Store]
	ledger atomic.Pointer[ledger.Ledger]
}

// New checks the settings. It reaches no server.
func New(settings Settings, log zerolog.Logger) (*Worker, error) {
	w := &Worker{
		settings: settings,
		log:      log,
		metrics:  metrics.New(),
		audit:    audit.NewTrail(log),
		id:       nuid.Next(),
		started:  time.Now().UTC(),
	}
	w.board = health.NewBoard(log, w.metrics)
	w.failing = health.NewFailingTuples(w.metrics.FailingTuples)
	w.retry = retry.Policy{Observer: w.board}
	err := errors.Join(settings.Topology.Check(), settings.Drift.Check(), settings.NATS.Check())
	if err != nil {
		return nil, err
	}
	w.rules, err = rules.Load(settings.Rules)
	if err != nil {
		return nil, err
	}
	if err := w.loadInputs(); err != nil {
		return nil, err
	}
	w.openFGA, err = fga.New(settings.OpenFGA)
	if err != nil {
		return nil, err
	}
	w.server, err = httpapi.New(settings.HTTP, httpapi.Backend{
		Board:   w.board,
		Metrics: w.metrics,
		Rules:   w.rules,
		Inputs:  w.inputs,
		Broker:  w.broker.Load,
		Store:   w.store.Load,
		Ledger:  w.ledger.Load,
	})
	if err != nil {
		return nil, err
	}
	if settings.syncsMongo() || settings.relaysOutbox() {
		w.mongoDB, err = mongosource.Open(settings.MongoDB)
		if err != nil {
			return nil, err
		}
	}
	return w, nil
}

// Listen opens the worker's port, so that its address is known before Run.
func (w *Worker) Listen(ctx context.Context) (net.Listener, error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", w.settings.HTTP.Listen)
	if err != nil {
		return nil, fmt.Errorf("%w: set TUPLESYNC_LISTEN to a free host:port", err)
	}
	return listener, nil
}

// Ready reports whether the worker can apply events.
func (w *Worker) Ready() bool {
	ready, _ := w.board.State()
	return ready
}

// Run works until ctx ends, and drains. It waits out whatever may mend itself, so an
// error from it needs an operator.
func (w *Worker) Run(ctx context.Context, listener net.Listener) error {
	w.log.Info().
		Str("version", version.String()).
		Stringer("listen", listener.Addr()).
		Msg("starting")
	if !w.settings.NoTracing {
		stopTracing, err := tracing.Start(ctx, w.log)
		if err != nil {
			return errors.Join(err, listener.Close())
		}
		defer stopTracing()
	}
	defer w.openFGA.Close()
	if w.mongoDB != nil {
		defer w.mongoDB.Close()
	}
	// The probes, and publishers that wait for receipts, are served to the end of the drain.
	serving, stopServing := context.WithCancel(context.WithoutCancel(ctx))
	jobs, working := errgroup.WithContext(ctx)
	jobs.Go(func() error { return w.server.Serve(serving, listener) })
	jobs.Go(func() error {
		w.checkPolicy(working)
		return nil
	})
	jobs.Go(func() error {
		defer stopServing()
		return w.work(working)
	})
	err := jobs.Wait()
	if b := w.broker.Load(); b != nil {
		b.Close()
	}
	if ctx.Err() != nil && errors.Is(err, context.Canceled) {
		err = nil
	}
	if err == nil {
		w.log.Info().Msg("stopped")
	}
	return err
}

// checkPolicy only logs. What OPA holds can change at any time, and revokes must not wait for it.
func (w *Worker) checkPolicy(ctx context.Context) {
	warnings, err := w.server.CheckPolicy(ctx)
	if ctx.Err() != nil {
		return
	}
	for _, warning := range warnings {
		w.log.Warn().Msg(warning)
	}
	if err != nil {
		w.log.Error().Err(err).Msg("/v1/visibility cannot answer with this policy")
	}
}

func (w *Worker) work(ctx context.Context) error {
	// A worker that is draining is not ready.
	stopWatching := context.AfterFunc(ctx, func() { w.board.SetWorking(false) })
	defer stopWatching()
	// Neither server waits for the other: events can be stored while OpenFGA is away.
	starts, starting := errgroup.WithContext(ctx)
	starts.Go(func() error { return w.retry.Do(starting, "connect to NATS", w.connect) })
	starts.Go(func() error { return w.retry.Do(starting, "open the store", w.openStore) })
	if err := starts.Wait(); err != nil {
		return err
	}
	w.server.FollowBusts()
	jobs, ctx := errgroup.WithContext(ctx)
	jobs.Go(func() error { return w.runSessions(ctx) })
	jobs.Go(func() error { return w.relayInputs(ctx) })
	if w.settings.relaysOutbox() {
		jobs.Go(func() error { return w.relayOutbox(ctx) })
	}
	return jobs.Wait()
}

func (w *Worker) relayOutbox(ctx context.Context) error {
	relay := outbox.Relay{
		Settings: w.settings.Outbox,
		Source:   w.mongoDB,
		Broker:   w.broker.Load(),
		Log:      w.log,
		Metrics:  w.metrics,
	}
	interval := max(w.settings.Outbox.Interval, minPoll)
	return retry.Every(ctx, interval, "relay the outbox", health.Minor{Board: w.board}, relay.Drain)
}

// connect may be called again after a failure, and then keeps the connection that it has.
func (w *Worker) connect(ctx context.Context) error {
	if w.broker.Load() == nil {
		logError := func(_ *nats.Conn, _ *nats.Subscription, err error) {
			w.log.Warn().Err(err).Msg("NATS reports an error")
		}
		b, err := broker.Connect(w.settings.NATS, nats.ErrorHandler(logError))
		if err != nil {
			return err
		}
		if err := status.Answer(b, w.describe); err != nil {
			b.Close()
			return err
		}
		w.broker.Store(b)
	}
	return w.broker.Load().EnsureStreams(ctx, w.settings.Topology)
}

func (w *Worker) openStore(ctx context.Context) error {
	store, err := w.openFGA.Open(ctx)
	if err != nil {
		return err
	}
	if err := store.CheckIdempotent(ctx); err != nil {
		return err
	}
	w.store.Store(store)
	return nil
}

func (w *Worker) describe() status.Replica {
	host, _ := os.Hostname() // A replica with no name is still worth listing.
	replica := status.Replica{
		ID:            w.id,
		Host:          host,
		Version:       version.String(),
		Format:        ledger.Format,
		Started:       w.started,
		Policy:        w.settings.Drift.Policy,
		SyncsMongo:    new(w.settings.syncsMongo()),
		Rules:         status.Rules{Name: w.rules.Name, Digest: w.rules.Digest},
		Events:        metrics.Total(w.metrics.Events),
		Tuples:        metrics.Total(w.metrics.TuplesWritten, w.metrics.TuplesDeleted),
		DirectChanges: metrics.Total(w.metrics.DirectChanges),
		Recent:        w.audit.Recent(),
		Warnings:      w.audit.Warnings(),
	}
	if failing := w.failing.Now(); failing.Count > 0 {
		replica.Failing = failing
	}
	replica.Ready, replica.Problems = w.board.State()
	if l := w.ledger.Load(); l != nil {
		replica.Facts = l.Size()
	}
	return replica
}
