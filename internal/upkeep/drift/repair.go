package drift

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/rs/zerolog"

	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
)

// A repair stops before it deletes more than this share of the store, unless the tuples are few.
const (
	massDeletePercent = 20
	massDeleteTuples  = 25
)

// Settler changes the store, and announces the changes.
type Settler interface {
	// Settle puts each tuple in the state that the ledger wants, and publishes the busts.
	// It returns the tuples that the server refuses for good.
	Settle(ctx context.Context, keys []tuple.Key) (refused map[tuple.Key]error, err error)
	// Bust announces that tuples may have changed.
	Bust(ctx context.Context, keys []tuple.Key) error
	// BustUnconfirmed announces every write that is not confirmed.
	BustUnconfirmed(ctx context.Context) error
}

// Repair carries out the plan of a comparison.
type Repair struct {
	// Comparison made the plan. The repair uses its ledger, store, rules and retry policy.
	Comparison Comparison
	Settler    Settler
	Broker     *broker.Broker
	Log        zerolog.Logger
}

// RefusedError says why a plan is not applied at all.
type RefusedError struct{ Reason string }

func (e *RefusedError) Error() string { return e.Reason }

// Consent is what the operator has allowed.
type Consent struct {
	MassDelete bool
	// Gap accepts that the ledger lacks some events, and so lets it be repaired from again.
	Gap bool
}

// Repaired is what a repair left undone.
type Repaired struct {
	Refused map[tuple.Key]error
}

// Apply carries out a plan. The plan only says where to look: each tuple is put in the
// state that the ledger wants at that moment, so a stale plan resurrects nothing.
func (r Repair) Apply(ctx context.Context, plan Plan, consent Consent) (Repaired, error) {
	c := r.Comparison
	done := Repaired{Refused: map[tuple.Key]error{}}
	if reason := r.refusal(plan, consent); reason != "" {
		return done, &RefusedError{Reason: reason}
	}
	if consent.Gap {
		if err := c.Retry.Do(ctx, "update the ledger", func(ctx context.Context) error {
			return c.Ledger.UpdateHeader(ctx, func(h *ledger.Header) { h.Gap = "" })
		}); err != nil {
			return done, err
		}
	}
	// What an interrupted run wrote is in no plan now, and may have had no bust.
	if err := r.Settler.BustUnconfirmed(ctx); err != nil {
		return done, err
	}
	settle := func(keys ...[]tuple.Key) error {
		refused, err := r.Settler.Settle(ctx, slices.Concat(keys...))
		maps.Copy(done.Refused, refused)
		return err
	}
	if c.Migrating() {
		return done, r.migrate(ctx, plan, settle)
	}
	return done, settle(plan.Lingering, plan.Pruned, plan.Missing)
}

// refusal is "" where the plan may be applied.
func (r Repair) refusal(plan Plan, consent Consent) string {
	c := r.Comparison
	deletes := len(plan.Lingering) + len(plan.Pruned)
	gap := c.Ledger.Header().Gap != "" && !consent.Gap
	switch {
	case gap && (deletes+len(plan.Missing) > 0 || c.Migrating()):
		return "history is missing, so nothing was changed: a + may be access that a lost event took away, and a - access that one gave; " +
			"have those events sent again, and if the plan is then right, add --accept-gap"
	case len(plan.Effects.Blocked) > 0:
		return "the new link would give back access that an event took away, so nothing was changed: " +
			"revoke each tuple that is marked !, or grant it again, and run this once more"
	case !consent.MassDelete && deletes > massDeleteTuples && deletes*100 > plan.Scanned*massDeletePercent:
		return fmt.Sprintf("the plan deletes %d of the store's %d tuples, more than %d%%, so nothing was changed: "+
			"read it, and if it is right, run `tuplesync repair --apply --allow-mass-delete`", deletes, plan.Scanned, massDeletePercent)
	}
	return ""
}
