// Package backfill takes over an installation that was running before tuplesync. It only
// publishes events, timed before every real one, so it can never undo a revocation.
package backfill

import (
	"context"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
	"github.com/tuplesync/tuplesync/internal/edge/publish"
	"github.com/tuplesync/tuplesync/internal/intake"
)

// flushFacts is how much is planned before it is applied, which bounds memory.
const flushFacts = 2000

// Report hears of a backfill's plan as it is made.
type Report interface {
	// Add and Remove are changes to the store.
	Add(tuple.Key)
	Remove(tuple.Key)
	// Adopt is a tuple that stays as it is, and joins the ledger.
	Adopt(tuple.Key)
	// Gain is an answer that a new link turns to yes.
	Gain(question tuple.Key)
	// Skip is something that cannot be used. where is a collection, or "" for a tuple.
	Skip(where, id, reason string)
	Progress(read int)
}

// Settler brings the store in step with facts that are merged.
type Settler interface {
	// Affected returns the tuples that the facts touch or sweep. view shows them merged.
	Affected(
		ctx context.Context, facts []fact.Fact, view func(func(projection.View)),
	) ([]tuple.Key, error)
	// Settle puts each tuple in the state that the ledger wants, and publishes the busts.
	// It returns the tuples that the server refuses for good.
	Settle(ctx context.Context, keys []tuple.Key) (refused map[tuple.Key]error, err error)
}

// Target is where a plan is applied.
type Target struct {
	Broker  *broker.Broker
	Ledger  *ledger.Ledger
	Settler Settler
}

// Backfill is one run. Each of its methods plans, and applies as it goes if Apply is set.
type Backfill struct {
	Store *fga.Store
	Retry retry.Policy
	// View shows the ledger, or an empty one where there is none yet.
	View   func(func(projection.View))
	Apply  *Target
	Report Report
	// Events counts the events that were planned.
	Events int

	// events and facts are planned, and not yet applied.
	events []events.Event
	facts  []fact.Fact
}

func (b *Backfill) rules() (r *rules.Rules) {
	b.View(func(v projection.View) { r = v.Rules })
	return r
}

func (b *Backfill) vet(event events.Event) ([]fact.Fact, error) {
	return intake.Vet(b.rules(), b.Store.Model(), event)
}

// with shows the ledger as it would be with some more facts.
func (b *Backfill) with(facts []fact.Fact, read func(projection.View)) {
	b.View(func(v projection.View) { read(v.With(facts)) })
}

// plan counts an event. If the plan is to be applied, it keeps the event for the next flush.
func (b *Backfill) plan(ctx context.Context, event events.Event, facts []fact.Fact) error {
	b.Events++
	if b.Apply == nil {
		return nil
	}
	b.events = append(b.events, event)
	b.facts = append(b.facts, facts...)
	if len(b.facts) < flushFacts {
		return nil
	}
	return b.flush(ctx)
}

// flush publishes the planned events. It then merges and settles them as a worker would, so that
// the backfill is done when the command is, whether or not a worker runs.
func (b *Backfill) flush(ctx context.Context) error {
	if len(b.events) == 0 {
		return nil
	}
	target := b.Apply
	messages, err := publish.EncodeAll(target.Broker.Namespace, b.events)
	if err != nil {
		return err
	}
	// The duplicate window must not drop one, since its facts also go straight into the ledger.
	err = b.Retry.Do(ctx, "publish", func(ctx context.Context) error {
		return publish.SendAgain(ctx, target.Broker, messages)
	})
	if err != nil {
		return err
	}
	err = b.Retry.Do(ctx, "merge", func(ctx context.Context) error {
		_, err := target.Ledger.Merge(ctx, b.facts)
		return err
	})
	if err != nil {
		return err
	}
	keys, err := target.Settler.Affected(ctx, b.facts, target.Ledger.Read)
	if err != nil {
		return err
	}
	refused, err := target.Settler.Settle(ctx, keys)
	for key, reason := range refused {
		b.Report.Skip("", key.String(), reason.Error())
	}
	b.events = nil
	b.facts = nil
	return err
}

// tuplesOn reads the tuples of one object.
func (b *Backfill) tuplesOn(ctx context.Context, object string) (map[tuple.Key]tuple.State, error) {
	states := map[tuple.Key]tuple.State{}
	err := b.Store.Scan(ctx, b.Retry, tuple.Key{Object: object}, func(page []tuple.Stored) error {
		for _, stored := range page {
			states[stored.Key] = stored.State()
		}
		return nil
	})
	return states, err
}

// isStored reports whether the store has a tuple.
func (b *Backfill) isStored(ctx context.Context, key tuple.Key) (stored bool, err error) {
	err = b.Retry.Do(ctx, "read OpenFGA", func(ctx context.Context) error {
		state, err := b.Store.State(ctx, key)
		stored = state.Present
		return err
	})
	return stored, err
}

func (b *Backfill) scanStore(ctx context.Context, visit func(tuple.Stored) error) error {
	read := 0
	return b.Store.Scan(ctx, b.Retry, tuple.Key{}, func(page []tuple.Stored) error {
		for _, stored := range page {
			if err := visit(stored); err != nil {
				return err
			}
		}
		read += len(page)
		b.Report.Progress(read)
		return nil
	})
}
