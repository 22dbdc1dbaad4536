package drift

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
	"github.com/tuplesync/tuplesync/internal/upkeep/expiry"
)

// scanPatience rides out a blip without reading the whole store again.
const scanPatience = 30 * time.Second

// Summary is what the last full comparison left.
type Summary struct {
	// At is zero until there has been one.
	At        time.Time `json:"compared_at,omitzero"`
	Missing   int       `json:"missing"`
	Lingering int       `json:"lingering"`
	Foreign   int       `json:"foreign"`
	Forbidden int       `json:"forbidden"`
}

// Notes in the ledger.
const (
	SummaryNote = ledger.Note[Summary]("drift")
	// startedNote is when the last scheduled comparison began, or the ledger did.
	startedNote = ledger.Note[time.Time]("compared")
)

// Remember stores what a comparison left, for status and metrics. done is nil if nothing was
// applied.
func Remember(ctx context.Context, l *ledger.Ledger, plan Plan, done *Repaired) error {
	left := summarise(plan, done)
	return ledger.UnlessConflict(SummaryNote.Swap(ctx, l, left, SummaryNote.Get(l).Revision))
}

func summarise(plan Plan, done *Repaired) Summary {
	left := Summary{
		At:        time.Now().UTC(),
		Missing:   len(plan.Missing),
		Lingering: len(plan.Lingering),
		Foreign:   plan.Foreign,
		Forbidden: len(plan.Forbidden),
	}
	if done != nil {
		unpruned := done.refusedOf(plan.Pruned)
		left.Missing = done.refusedOf(plan.Missing)
		left.Foreign -= len(plan.Pruned) - unpruned
		// A change of rules compares again, so a refused tuple may be in none of the plan's lists.
		// The safer reading is that it lingers.
		left.Lingering = len(done.Refused) - left.Missing - unpruned
	}
	return left
}

// compareIfDue finds what the feed cannot show, such as a store that was restored. It
// never adopts: nobody chose those differences, and a restored grant may have been revoked.
func (w *Watch) compareIfDue(ctx context.Context) error {
	w.setGauges(SummaryNote.Get(w.Ledger).Value)
	started := startedNote.Get(w.Ledger)
	if w.Interval == 0 || !w.holding.Load() || time.Since(started.Value) < w.Interval {
		return nil
	}
	if err := startedNote.Swap(ctx, w.Ledger, time.Now(), started.Revision); err != nil {
		return ledger.UnlessConflict(err)
	}
	if started.Value.IsZero() {
		// The ledger is new, and its first comparison is an interval from now.
		return nil
	}
	err := w.compare(ctx)
	if err != nil {
		// Give the turn back, or an outage would cost a whole interval. If this fails, it does.
		_ = startedNote.Swap(ctx, w.Ledger, started.Value, startedNote.Get(w.Ledger).Revision)
	}
	return err
}

func (w *Watch) setGauges(last Summary) {
	set := func(kind projection.Drift, count int) {
		w.Metrics.Drift.WithLabelValues(string(kind)).Set(float64(count))
	}
	set(projection.Missing, last.Missing)
	set(projection.Lingering, last.Lingering)
	set(projection.Foreign, last.Foreign)
}

func (w *Watch) compare(ctx context.Context) error {
	applied := w.Ledger.Rules()
	patient := retry.Policy{Patience: scanPatience}
	c := Comparison{
		Ledger:    w.Ledger,
		Store:     w.Store,
		Retry:     patient,
		OnForeign: func(key tuple.Key) { w.mirror.suspect(applied, key) },
	}
	if c.Migrating() {
		return nil
	}
	finished := expiry.FinishedBefore(w.Ledger)
	plan, err := c.Compare(ctx)
	if err != nil {
		return err
	}
	w.dropLeaving(&plan, finished)
	if !plan.Drifted() {
		return Remember(ctx, w.Ledger, plan, nil)
	}
	w.Log.Warn().
		Int("missing", len(plan.Missing)).
		Int("lingering", len(plan.Lingering)).
		Str("policy", string(w.Policy)).
		Msg("the store has drifted: `tuplesync repair` shows how")
	settler := w.Settler(patient)
	if err := settler.Bust(ctx, slices.Concat(plan.Missing, plan.Lingering)); err != nil {
		return err
	}
	if w.Policy != Enforce || c.Migrating() {
		return Remember(ctx, w.Ledger, plan, nil)
	}
	repair := Repair{Comparison: c, Settler: settler, Broker: w.Broker, Log: w.Log}
	done, err := repair.Apply(ctx, plan, Consent{})
	if _, refused := errors.AsType[*RefusedError](err); refused {
		w.Log.Error().Err(err).Msg("drift was not undone")
		return Remember(ctx, w.Ledger, plan, nil)
	}
	if err != nil {
		return err
	}
	return Remember(ctx, w.Ledger, plan, &done)
}

// dropLeaving takes out of a plan the tuples that expired at some time or later. Their removal was
// under way during the comparison, so they are no drift.
func (w *Watch) dropLeaving(plan *Plan, since fact.Time) {
	plan.Lingering = slices.DeleteFunc(plan.Lingering, func(key tuple.Key) (leaving bool) {
		w.Ledger.Read(func(v projection.View) { leaving = expiredSince(v, key, since) })
		return leaving
	})
}
