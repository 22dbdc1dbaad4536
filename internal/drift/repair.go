package drift

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/tuplesync/tuplesync/internal/ledger"
	"github.com/tuplesync/tuplesync/internal/project"
	"github.com/tuplesync/tuplesync/internal/tuple"
)

// A repair stops before it deletes more than this share of the store, unless the tuples are few.
const (
	massDeletePercent = 20
	massDeleteTuples  = 25
)

// MassDeleteError says that a plan deletes too much to be applied unasked.
type MassDeleteError struct{ Deletes, Stored int }

func (e *MassDeleteError) Error() string {
	return fmt.Sprintf("the plan deletes %d of the store's %d tuples, more than %d%%, so nothing was changed: "+
		"read it, and if it is right, run `tuplesync repair --apply --allow-mass-delete`", e.Deletes, e.Stored, massDeletePercent)
}

// Consent is what the operator has allowed.
type Consent struct {
	MassDelete bool
	// Gap accepts that the ledger lacks some events, and so lets lingering tuples be deleted again.
	Gap bool
}

// Repaired is what a repair left undone.
type Repaired struct {
	// Withheld counts the tuples that were not deleted because history is missing.
	Withheld int
	Refused  map[tuple.Key]error
}

// Apply carries out a plan. The plan only says where to look: each tuple is put in the
// state that the ledger wants at that moment, so a stale plan resurrects nothing.
func (c Comparison) Apply(ctx context.Context, plan Plan, consent Consent) (Repaired, error) {
	done := Repaired{Refused: map[tuple.Key]error{}}
	deletes := len(plan.Lingering) + len(plan.Pruned)
	withhold := c.Ledger.Header().Gap != "" && !consent.Gap
	if withhold {
		done.Withheld, deletes = deletes, 0
	}
	if !consent.MassDelete && deletes > massDeleteTuples && deletes*100 > plan.Scanned*massDeletePercent {
		return done, &MassDeleteError{Deletes: deletes, Stored: plan.Scanned}
	}
	if consent.Gap {
		if err := c.updateHeader(ctx, func(h *ledger.Header) { h.Gap = "" }); err != nil {
			return done, err
		}
	}
	// What an interrupted run wrote is in no plan now, and may have had no bust.
	if err := c.BustUnconfirmed(ctx); err != nil {
		return done, err
	}
	settle := func(keys ...[]tuple.Key) error {
		refused, err := c.Settle(ctx, slices.Concat(keys...))
		maps.Copy(done.Refused, refused)
		return err
	}
	switch {
	case c.Migrating():
		return done, c.migrate(ctx, plan, withhold, settle)
	case withhold:
		return done, settle(plan.Missing)
	}
	return done, settle(plan.Lingering, plan.Pruned, plan.Missing)
}

// migrate changes the ledger's rules in three steps, each of which every replica follows
// at once. It compares again after each, to catch what was written under the step before.
func (c Comparison) migrate(ctx context.Context, plan Plan, withhold bool, settle func(...[]tuple.Key) error) error {
	c.OnForeign = nil
	var target project.View
	c.read(func(v project.View) { target = v })
	c.Rules = target.Rules
	step := func(keepFormer bool) (Plan, error) {
		if err := c.updateHeader(ctx, func(h *ledger.Header) {
			h.Rules, h.Former, h.KeepFormer = target.Rules.Text, nil, keepFormer
			for _, former := range target.Former {
				h.Former = append(h.Former, former.Text)
			}
		}); err != nil {
			return Plan{}, err
		}
		return c.Compare(ctx)
	}

	// First both sets of rules hold, so that nobody loses access in between.
	both, err := step(true)
	if err != nil {
		return err
	}
	if err := settle(both.Missing); err != nil || withhold {
		return err
	}
	left, err := step(false)
	if err != nil {
		return err
	}
	if err := settle(left.Lingering, plan.Pruned); err != nil {
		return err
	}
	return c.updateHeader(ctx, func(h *ledger.Header) {
		// Another change of rules may have begun meanwhile, and needs its own former rules.
		if h.Rules == target.Rules.Text && !h.KeepFormer {
			h.Former = nil
		}
	})
}

func (c Comparison) updateHeader(ctx context.Context, change func(*ledger.Header)) error {
	return c.Retry.Do(ctx, "update the ledger", func(ctx context.Context) error { return c.Ledger.UpdateHeader(ctx, change) })
}
