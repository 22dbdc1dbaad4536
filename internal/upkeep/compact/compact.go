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
	maxFacts  = 100_000
	finishing = time.Minute
)

// Run compacts once, and returns how many facts went. Any number of replicas may run it at once.
func Run(ctx context.Context, l *ledger.Ledger, b *broker.Broker) (int, error) {
	if err := l.Tidy(ctx); err != nil {
		return 0, err
	}
	dead := deadWeight(l)
	if len(dead) == 0 {
		return 0, nil
	}
	// The event that ended a fact needs that fact to find the tuples to delete.
	if finished, err := awaitEvents(ctx, b); !finished {
		return 0, err
	}
	traces := make([]fact.Fact, len(dead))
	for i, f := range dead {
		traces[i] = fact.Trace(f.Key)
	}
	if _, err := l.Merge(ctx, traces); err != nil {
		return 0, err
	}
	return l.Remove(ctx, dead)
}

func deadWeight(l *ledger.Ledger) (dead []fact.Fact) {
	var objects []string
	l.Read(func(v projection.View) { objects = v.Facts.Objects() })
	for _, object := range objects {
		l.Read(func(v projection.View) {
			for f := range v.Facts.About(object) {
				if len(dead) < maxFacts && v.DeadWeight(f) {
					dead = append(dead, f)
				}
			}
		})
	}
	return dead
}

// awaitEvents reports whether every event that is in the stream now is finished soon.
func awaitEvents(ctx context.Context, b *broker.Broker) (bool, error) {
	stream, err := b.StreamInfo(ctx, b.EventStream())
	if err != nil {
		return false, err
	}
	for deadline := time.Now().Add(finishing); time.Now().Before(deadline) && ctx.Err() == nil; time.Sleep(100 * time.Millisecond) {
		consumer, err := b.ConsumerInfo(ctx)
		if err != nil || broker.Finished(consumer, stream.State.LastSeq) {
			return err == nil, err
		}
	}
	return false, nil
}
