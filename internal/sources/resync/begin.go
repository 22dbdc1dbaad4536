package resync

import (
	"context"
	"errors"
	"time"

	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/sources/backfill"
)

var errUnfinished = errors.New("events are still waiting, and the plan would miss them: " +
	"see `tuplesync status`, start a worker if none runs, and run this again")

// Begin sets At, and waits until the ledger has every event from before then.
func (r *Resync) Begin(ctx context.Context, b *broker.Broker, patience time.Duration) error {
	stream, err := b.StreamInfo(ctx, b.EventStream())
	if err != nil {
		return err
	}
	// No event counts as later than its arrival, so this outranks all that the stream has.
	r.At = stream.TimeStamp
	catchUp := func(ctx context.Context) error {
		consumer, err := b.ConsumerInfo(ctx)
		if err == nil && !broker.Finished(consumer, stream.State.LastSeq) {
			return errUnfinished
		}
		return err
	}
	if err := (retry.Policy{Patience: patience}).Do(ctx, "wait for events", catchUp); err != nil {
		return err
	}
	if err := r.Retry.Do(ctx, "read the ledger", r.Ledger.Sync); err != nil {
		return err
	}
	r.Ledger.Read(func(v projection.View) { err = backfill.Ready(v) })
	return err
}
