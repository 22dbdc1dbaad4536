package sandbox

import (
	"context"
	"errors"
	"slices"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/app/worker"
	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/edge/publish"
	"github.com/tuplesync/tuplesync/internal/sources/eventfile"
	"github.com/tuplesync/tuplesync/internal/upkeep/drift"
)

const anyPort = "127.0.0.1:0"

// useThrowawaySettings drops every setting that could reach a real server or take a fixed port.
func (c *command) useThrowawaySettings() {
	throwaway := worker.Settings{Rules: c.Rules, Topology: c.Topology, NoTracing: true}
	throwaway.Drift.Policy = drift.Report
	throwaway.NATS.Namespace = "tuplesync"
	throwaway.Topology.Replicas = 1
	throwaway.HTTP.Listen = anyPort
	throwaway.OpenFGA.StoreName = "throwaway"
	throwaway.OpenFGA.MaxTuplesPerWrite = 100
	throwaway.OpenFGA.Concurrency = 1
	c.Settings = throwaway
	c.NATSListen = anyPort
	c.OpenFGAListen = anyPort
	if c.Level == "warn" {
		// Rejections and warnings are printed with their lines instead.
		c.Level = "error"
	}
}

// once applies the events, and prints the tuples that they lead to.
func (s *running) once(ctx context.Context) error {
	entries := s.given.entries
	receipts, err := s.apply(ctx, entries)
	if err != nil {
		return err
	}
	for i, entry := range entries {
		for _, warning := range entry.Warnings(receipts[i]) {
			s.console.Note("%s", warning)
		}
	}
	tuples, err := tuplesOf(ctx, s.store)
	if err != nil {
		return err
	}
	rejections := eventfile.Rejections(entries, receipts)
	if s.Output == "json" {
		return errors.Join(s.console.JSON(tuplesAsJSON(tuples)), rejections)
	}
	for _, t := range tuples {
		s.console.Line("%s", tupleAsText(t))
	}
	return rejections
}

type jsonTuple struct {
	tuple.Key
	Condition *events.Condition `json:"condition,omitzero"`
}

func tuplesAsJSON(tuples []tuple.Stored) []jsonTuple {
	all := make([]jsonTuple, len(tuples))
	for i, t := range tuples {
		all[i] = jsonTuple{Key: t.Key, Condition: t.Condition.Decode()}
	}
	return all
}

func tupleAsText(t tuple.Stored) string {
	if t.Condition == "" {
		return t.String()
	}
	return t.String() + " with " + string(t.Condition)
}

func (s *running) apply(ctx context.Context, entries []eventfile.Entry) ([]events.Receipt, error) {
	if len(entries) == 0 {
		return nil, nil
	}
	messages, err := eventfile.Encode(entries, s.broker.Namespace)
	if err != nil {
		return nil, err
	}
	pending, err := publish.Request(ctx, s.broker, messages)
	if err != nil {
		return nil, err
	}
	defer pending.Close()
	return pending.Wait(ctx)
}

// tuplesOf returns the whole store, sorted.
func tuplesOf(ctx context.Context, store *fga.Store) ([]tuple.Stored, error) {
	var all []tuple.Stored
	err := store.Scan(ctx, retry.Once, tuple.Key{}, func(page []tuple.Stored) error {
		all = append(all, page...)
		return nil
	})
	slices.SortFunc(all, byKey)
	return all, err
}

func byKey(a, b tuple.Stored) int { return tuple.Compare(a.Key, b.Key) }
