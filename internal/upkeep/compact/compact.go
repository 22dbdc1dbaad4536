// Package compact takes the facts that have become dead weight out of the ledger.
package compact

import (
	"context"
	"time"

	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
)

const (
	// maxFacts bounds one run's memory. The next run takes the rest.
	maxFacts = 100_000
	// maxWait is how long a run waits for the events in the stream, before it gives up its turn.
	maxWait      = time.Minute
	pollInterval = 100 * time.Millisecond
)

// Run compacts once, and returns how many facts went. Any number of replicas may run it at once.
func Run(ctx context.Context, l *ledger.Ledger, b *broker.Broker) (int, error) {
	if err := l.Tidy(ctx); err != nil {
		return 0, err
	}
	if err := seal(ctx, l, b); err != nil {
		return 0, err
	}
	dead := deadWeight(l.Read)
	if len(dead) == 0 {
		return 0, nil
	}
	// Wait for the event that ended a fact. It needs that fact to find the tuples to delete.
	finished, err := awaitEvents(ctx, b)
	if err != nil || !finished {
		return 0, err
	}
	traces := make([]fact.Fact, 0, len(dead))
	for _, f := range dead {
		// A list in parts speaks of no tuple by itself.
		if f.Kind != fact.Parts {
			traces = append(traces, fact.Trace(f.Key))
		}
	}
	if _, err := l.Merge(ctx, traces); err != nil {
		return 0, err
	}
	return l.Remove(ctx, dead)
}

// deadWeight reads one object at a time, so that the ledger's watch is never held up for long.
func deadWeight(view func(func(projection.View))) (dead []fact.Fact) {
	var objects []string
	view(func(v projection.View) { objects = v.Facts.Objects() })
	for _, object := range objects {
		view(func(v projection.View) {
			for f := range v.Facts.About(object) {
				if len(dead) < maxFacts && v.DeadWeight(f) {
					dead = append(dead, f)
				}
			}
		})
	}
	return dead
}

// awaitEvents waits until every event that is in the stream now is finished. It reports false if
// that takes more than maxWait.
func awaitEvents(ctx context.Context, b *broker.Broker) (bool, error) {
	stream, err := b.StreamInfo(ctx, b.EventStream())
	if err != nil {
		return false, err
	}
	deadline := time.Now().Add(maxWait)
	for time.Now().Before(deadline) && ctx.Err() == nil {
		consumer, err := b.ConsumerInfo(ctx)
		if err != nil {
			return false, err
		}
		if broker.Finished(consumer, stream.State.LastSeq) {
			return true, nil
		}
		time.Sleep(pollInterval)
	}
	return false, nil
}
