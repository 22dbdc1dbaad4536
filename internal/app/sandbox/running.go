package sandbox

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"time"

	"github.com/tuplesync/tuplesync/internal/app/terminal"
	"github.com/tuplesync/tuplesync/internal/app/worker"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/upkeep/drift"
)

// running is one run of the sandbox.
type running struct {
	*command
	console               terminal.Console
	realNATS, realOpenFGA bool
	workerURL             string
	// ownToken is a read token that was made for this run, and so may be shown.
	ownToken string
	// ownPublishToken is likewise, and is made only so that a mapping's inputs can be tried.
	ownPublishToken string

	given files
	// applied is the rules that the ledger has once the worker runs.
	applied *rules.Rules

	broker *broker.Broker
	store  *fga.Store
}

// newRunning fills in the settings that were left open.
func newRunning(c *command, console terminal.Console) *running {
	s := &running{
		command:     c,
		console:     console,
		realNATS:    c.NATS.URL != "",
		realOpenFGA: c.OpenFGA.URL != "",
	}
	if c.Drift.Policy == "" {
		c.Drift.Policy = drift.Enforce
		if s.realOpenFGA {
			// A real store has other writers, and the sandbox must not undo their changes unasked.
			c.Drift.Policy = drift.Report
		}
	}
	hasReadToken := c.HTTP.ReadToken != "" || c.HTTP.ReadTokenFile != ""
	if c.Once == "" && !hasReadToken {
		s.ownToken = rand.Text()
		c.HTTP.ReadToken = s.ownToken
	}
	hasPublishToken := c.HTTP.PublishToken != "" || c.HTTP.PublishTokenFile != ""
	if c.Mapping != "" && !hasPublishToken {
		s.ownPublishToken = rand.Text()
		c.HTTP.PublishToken = s.ownPublishToken
	}
	return s
}

// run starts the servers and the worker, calls use once that is ready, and stops them in order.
func (s *running) run(ctx context.Context, use func(context.Context) error) error {
	stopServers, err := s.startServers(ctx)
	if err != nil {
		return err
	}
	defer stopServers()

	w, err := worker.New(s.Settings, s.Logger(s.console.Err))
	if err != nil {
		return terminal.Usage(err)
	}
	listener, err := w.Listen(ctx)
	if err != nil {
		return err
	}
	scheme := "http://"
	if s.HTTP.CertFile != "" {
		scheme = "https://"
	}
	s.workerURL = scheme + listener.Addr().String()

	ctx, stop := context.WithCancel(ctx)
	stopped := make(chan error, 1)
	go func() {
		defer stop()
		stopped <- w.Run(ctx, listener)
	}()
	err = awaitReady(ctx, w)
	if err == nil {
		err = s.connected(ctx, use)
	}
	stop()
	// Ctrl-C is the normal end of a sandbox that stays up.
	if s.Once == "" && errors.Is(err, context.Canceled) {
		err = nil
	}
	return cmp.Or(<-stopped, err)
}

func awaitReady(ctx context.Context, w *worker.Worker) error {
	for !w.Ready() && ctx.Err() == nil {
		time.Sleep(10 * time.Millisecond)
	}
	return ctx.Err()
}

// connected calls use with connections of the sandbox's own, as any other client would have.
func (s *running) connected(ctx context.Context, use func(context.Context) error) (err error) {
	s.broker, err = broker.Connect(s.NATS)
	if err != nil {
		return err
	}
	defer s.broker.Close()
	client, err := fga.New(s.OpenFGA)
	if err != nil {
		return err
	}
	defer client.Close()
	s.store, err = client.Open(ctx)
	if err != nil {
		return err
	}
	return use(ctx)
}
