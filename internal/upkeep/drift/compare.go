// Package drift finds where a store differs from the ledger, says why, and mends it.
// Every write goes through a Settler, so all of it is safe beside running workers.
package drift

import (
	"context"
	"hash/maphash"
	"slices"

	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/rulechange"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
)

// Comparison holds a store against the ledger, and changes neither.
type Comparison struct {
	Ledger *ledger.Ledger
	Store  *fga.Store
	Retry  retry.Policy

	// The rest is optional.

	// Rules are compared with, as the target of a change of rules, where they are not the ledger's.
	Rules *rules.Rules
	// Prune has the types whose foreign tuples are to go.
	Prune []string
	// Assess adds the Effects to the plan of a change of rules. That holds the tuples which it concerns in memory.
	Assess bool
	// OnForeign gets each foreign tuple as it is read, since there may be too many to keep.
	OnForeign func(tuple.Key)
	// OnProgress gets the number of tuples read so far.
	OnProgress func(scanned int)
}

// Plan is what a comparison found.
type Plan struct {
	Missing, Lingering, Pruned []tuple.Key
	// Forbidden tuples are wanted and absent, and the live model does not allow them.
	Forbidden        []tuple.Key
	Foreign, Scanned int
	Effects          rulechange.Effects
}

// Drifted reports whether the store differs in a way that a repair mends.
func (p Plan) Drifted() bool { return len(p.Missing)+len(p.Lingering) > 0 }

// Migrating reports whether Rules are not yet fully applied.
func (c Comparison) Migrating() (migrating bool) {
	c.read(func(v projection.View) { migrating = len(v.Former) > 0 })
	return migrating
}

// read shows the facts as they will be seen once any change of rules is done.
func (c Comparison) read(read func(projection.View)) {
	c.Ledger.Read(func(v projection.View) { read(v.Toward(c.Rules)) })
}

// Compare streams the store past the ledger, and writes nothing.
func (c Comparison) Compare(ctx context.Context) (Plan, error) {
	scan := StartScan(ctx, c.Store, c.Retry, PagesAhead)
	defer scan.Stop()
	return c.CompareScan(ctx, scan)
}

// CompareScan is Compare with a scan that has begun.
func (c Comparison) CompareScan(ctx context.Context, scan *Scan) (Plan, error) {
	var plan Plan
	if err := c.Retry.Do(ctx, "read the ledger", c.Ledger.Sync); err != nil {
		return plan, err
	}
	// Eight bytes stand for each wanted tuple that is found. The seed is new each
	// time, so the rare collision that hides a missing tuple does not recur.
	seed, found := maphash.MakeSeed(), map[uint64]struct{}{}
	var (
		swept     []tuple.Key
		concerned []tuple.Stored
	)
	assess := c.Assess && c.Migrating()
	err := scan.each(func(page []tuple.Stored) {
		var foreign []tuple.Key
		c.read(func(v projection.View) {
			for _, stored := range page {
				switch c.classify(v, stored) {
				case projection.Lingering:
					if v.Judge(stored.Key).Spoken {
						plan.Lingering = append(plan.Lingering, stored.Key)
					} else {
						swept = append(swept, stored.Key)
					}
				case projection.Foreign:
					foreign = append(foreign, stored.Key)
				case projection.Missing:
				default:
					found[maphash.Comparable(seed, stored.Key)] = struct{}{}
				}
				if assess && rulechange.Concerns(v, stored.Object) {
					concerned = append(concerned, stored)
				}
			}
		})
		c.report(&plan, foreign, len(page))
	})
	if err != nil {
		return plan, err
	}
	if err := c.Retry.Do(ctx, "read the ledger", c.Ledger.Sync); err != nil {
		return plan, err
	}
	if err := c.findMissing(ctx, &plan, seed, found); err != nil {
		return plan, err
	}
	if len(plan.Missing)+len(plan.Lingering) <= maxConfirmed {
		if err := c.confirm(ctx, &plan); err != nil {
			return plan, err
		}
	}
	err = c.confirmSwept(ctx, &plan, swept)
	for _, keys := range []*[]tuple.Key{&plan.Missing, &plan.Lingering, &plan.Pruned, &plan.Forbidden} {
		slices.SortFunc(*keys, tuple.Compare)
		*keys = slices.Compact(*keys)
	}
	if err == nil && assess && c.Migrating() {
		err = c.assess(ctx, &plan, concerned)
	}
	return plan, err
}

// classify counts a tuple as lingering where the model forbids the condition that it should have.
func (c Comparison) classify(v projection.View, stored tuple.Stored) projection.Drift {
	kind := v.Classify(stored)
	if kind == projection.Missing && !v.Judge(stored.Key).Settled(stored.Key, stored.State(), c.Store.Model()).Present {
		return projection.Lingering
	}
	return kind
}

func (c Comparison) report(plan *Plan, foreign []tuple.Key, scanned int) {
	for _, key := range foreign {
		if plan.Foreign++; slices.Contains(c.Prune, tuple.Type(key.Object)) {
			plan.Pruned = append(plan.Pruned, key)
		}
		if c.OnForeign != nil {
			c.OnForeign(key)
		}
	}
	if plan.Scanned += scanned; c.OnProgress != nil {
		c.OnProgress(plan.Scanned)
	}
}

// findMissing takes one object at a time, so that the ledger's watch is never held up for long.
func (c Comparison) findMissing(ctx context.Context, plan *Plan, seed maphash.Seed, found map[uint64]struct{}) error {
	var objects []string
	c.read(func(v projection.View) { objects = v.Facts.Objects() })
	live := c.Store.Model()
	for _, object := range objects {
		if err := ctx.Err(); err != nil {
			return err
		}
		c.read(func(v projection.View) {
			for key := range v.Favoured(object) {
				if _, stored := found[maphash.Comparable(seed, key)]; stored {
					continue
				}
				switch verdict := v.Judge(key); {
				case !verdict.Present:
				case live.Forbids(key, verdict.Condition) != nil:
					plan.Forbidden = append(plan.Forbidden, key)
				default:
					plan.Missing = append(plan.Missing, key)
				}
			}
		})
	}
	return nil
}
