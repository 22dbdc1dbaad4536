package sandbox

import (
	"context"
	"errors"
	"slices"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/publish"
	"github.com/tuplesync/tuplesync/internal/sources/eventfile"
)

func (s *running) once(ctx context.Context, entries []eventfile.Entry) error {
	receipts, err := s.apply(ctx, entries)
	if err != nil {
		return err
	}
	for i, entry := range entries {
		for _, warning := range entry.Warnings(receipts[i]) {
			s.console.Note("%s", warning)
		}
	}
	tuples, err := s.tuples(ctx)
	if err != nil {
		return err
	}
	if s.Output == "json" {
		type printed struct {
			tuple.Key
			Condition *events.Condition `json:"condition,omitzero"`
		}
		all := make([]printed, len(tuples))
		for i, t := range tuples {
			all[i] = printed{Key: t.Key, Condition: t.Condition.Decode()}
		}
		return errors.Join(s.console.JSON(all), eventfile.Rejections(entries, receipts))
	}
	for _, t := range tuples {
		s.console.Line("%s", line(t))
	}
	return eventfile.Rejections(entries, receipts)
}

func line(t tuple.Stored) string {
	if t.Condition == "" {
		return t.String()
	}
	return t.String() + " with " + string(t.Condition)
}

func (s *running) apply(ctx context.Context, entries []eventfile.Entry) ([]events.Receipt, error) {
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

func (s *running) tuples(ctx context.Context) ([]tuple.Stored, error) {
	var all []tuple.Stored
	err := s.store.Scan(ctx, retry.Once, tuple.Key{}, func(page []tuple.Stored) error {
		all = append(all, page...)
		return nil
	})
	slices.SortFunc(all, func(a, b tuple.Stored) int { return tuple.Compare(a.Key, b.Key) })
	return all, err
}
