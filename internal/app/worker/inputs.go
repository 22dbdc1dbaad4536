package worker

import (
	"context"

	"golang.org/x/sync/errgroup"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/observe/health"
	"github.com/tuplesync/tuplesync/internal/sources/inputs"
)

func (w *Worker) loadInputs() (err error) {
	w.inputs, err = inputs.Load(w.settings.Mapping, events.Namespace(w.settings.NATS.Namespace))
	if err != nil || w.inputs.Mapping == nil {
		return err
	}
	w.inputs.StartCounts(w.metrics)
	for _, warning := range w.inputs.Mapping.Warnings() {
		w.log.Warn().Str("file", warning.File).Int("line", warning.Line).Msg(warning.Says)
	}
	return nil
}

// relayInputs reads the streams of the application. One that fails leaves the worker ready.
func (w *Worker) relayInputs(ctx context.Context) error {
	streamed := w.inputs.Streamed()
	if len(streamed) == 0 {
		return nil
	}
	b := w.broker.Load()
	share := func(context.Context) error { return w.inputs.Share(b) }
	if err := w.retry.Do(ctx, "share the mapping", share); err != nil {
		return err
	}
	jobs, ctx := errgroup.WithContext(ctx)
	for _, input := range streamed {
		relay := inputs.Relay{
			Input:   input,
			Broker:  b,
			Rules:   w.appliedRules,
			AckWait: w.settings.Topology.AckWait,
			Log:     w.log,
			Metrics: w.metrics,
		}
		jobs.Go(func() error { return relay.Run(ctx, health.Minor{Board: w.board}) })
	}
	return jobs.Wait()
}

// appliedRules is nil until the ledger is loaded.
func (w *Worker) appliedRules() *rules.Rules {
	if l := w.ledger.Load(); l != nil {
		return l.Rules()
	}
	return nil
}
