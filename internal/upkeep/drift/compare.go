// Package drift finds where a store differs from the ledger, says why, and mends it.
// Every write goes through a Settler, so all of it is safe beside running workers.
//
// A Comparison reads the whole store and makes a Plan, which a Repair carries out. A Watch follows
// the store's change feed, applies a Policy to each change that tuplesync did not make, and runs
// a Comparison on a schedule.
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

	// Rules are the target of a change of rules, if they differ from the ledger's.
	Rules *rules.Rules
	// Prune has the types whose foreign tuples are to go.
	Prune []string
	// Assess adds the Effects to the plan of a change of rules. The tuples that the change
	// concerns are then held in memory.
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

// sort puts each list in order, and drops repeats.
func (p *Plan) sort() {
	for _, keys := range []*[]tuple.Key{&p.Missing, &p.Lingering, &p.Pruned, &p.Forbidden} {
		slices.SortFunc(*keys, tuple.Compare)
		*keys = slices.Compact(*keys)
	}
}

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
	if err := c.syncLedger(ctx); err != nil {
		return plan, err
	}
	seen := &sightings{
		wanted: newDigestSet(),
		assess: c.Assess && c.Migrating(),
	}
	judge := func(page []tuple.Stored) { c.judgePage(&plan, seen, page) }
	if err := scan.each(judge); err != nil {
		return plan, err
	}
	if err := c.syncLedger(ctx); err != nil {
		return plan, err
	}
	if err := c.findMissing(ctx, &plan, seen.wanted); err != nil {
		return plan, err
	}
	if len(plan.Missing)+len(plan.Lingering) <= maxConfirmed {
		if err := c.confirm(ctx, &plan); err != nil {
			return plan, err
		}
	}
	err := c.confirmSwept(ctx, &plan, seen.swept)
	plan.sort()
	if err == nil && seen.assess && c.Migrating() {
		err = c.assess(ctx, &plan, seen.concerned)
	}
	return plan, err
}

func (c Comparison) syncLedger(ctx context.Context) error {
	return c.Retry.Do(ctx, "read the ledger", c.Ledger.Sync)
}

// sightings is what a comparison keeps of the scan for its later steps.
type sightings struct {
	// wanted has the tuples that are stored as the ledger wants them.
	wanted digestSet
	// swept has the foreign tuples that a deletion or an archiving should have removed.
	swept []tuple.Key
	// concerned has the tuples that a change of rules concerns, if assess is set.
	assess    bool
	concerned []tuple.Stored
}

// digestSet keeps eight bytes for each tuple, so that a whole store fits. Each set has a new seed,
// so the rare collision that hides a missing tuple does not recur.
type digestSet struct {
	seed    maphash.Seed
	digests map[uint64]struct{}
}

func newDigestSet() digestSet {
	return digestSet{seed: maphash.MakeSeed(), digests: map[uint64]struct{}{}}
}

func (s digestSet) add(key tuple.Key) { s.digests[maphash.Comparable(s.seed, key)] = struct{}{} }

func (s digestSet) has(key tuple.Key) bool {
	_, found := s.digests[maphash.Comparable(s.seed, key)]
	return found
}

func (c Comparison) judgePage(plan *Plan, seen *sightings, page []tuple.Stored) {
	var foreign []tuple.Key
	c.read(func(v projection.View) {
		for _, stored := range page {
			switch c.classify(v, stored) {
			case projection.Lingering:
				if v.Judge(stored.Key).Spoken {
					plan.Lingering = append(plan.Lingering, stored.Key)
				} else {
					seen.swept = append(seen.swept, stored.Key)
				}
			case projection.Foreign:
				foreign = append(foreign, stored.Key)
			case projection.Missing:
				// It has the wrong condition. findMissing lists it, since it is not marked here.
			default:
				seen.wanted.add(stored.Key)
			}
			if seen.assess && rulechange.Concerns(v, stored.Object) {
				seen.concerned = append(seen.concerned, stored)
			}
		}
	})
	// The callbacks run outside the read, so that they can't hold up the ledger.
	c.report(plan, foreign, len(page))
}

// classify is View.Classify with one exception. A tuple that is stored with the wrong condition
// is lingering if the model forbids the right one, since a repair can then only delete it.
func (c Comparison) classify(v projection.View, stored tuple.Stored) projection.Drift {
	kind := v.Classify(stored)
	if kind != projection.Missing {
		return kind
	}
	settled := v.Judge(stored.Key).Settled(stored.Key, stored.State(), c.Store.Model())
	if !settled.Present {
		return projection.Lingering
	}
	return projection.Missing
}

// report counts some foreign tuples and some scanned ones, and tells the callbacks.
func (c Comparison) report(plan *Plan, foreign []tuple.Key, scanned int) {
	for _, key := range foreign {
		plan.Foreign++
		if slices.Contains(c.Prune, tuple.Type(key.Object)) {
			plan.Pruned = append(plan.Pruned, key)
		}
		if c.OnForeign != nil {
			c.OnForeign(key)
		}
	}
	plan.Scanned += scanned
	if c.OnProgress != nil {
		c.OnProgress(plan.Scanned)
	}
}

// findMissing takes one object at a time, so that the ledger's watch is never held up for long.
func (c Comparison) findMissing(ctx context.Context, plan *Plan, found digestSet) error {
	var objects []string
	c.read(func(v projection.View) { objects = v.Facts.Objects() })
	live := c.Store.Model()
	for _, object := range objects {
		if err := ctx.Err(); err != nil {
			return err
		}
		c.read(func(v projection.View) {
			for key := range v.Favoured(object) {
				if found.has(key) {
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
