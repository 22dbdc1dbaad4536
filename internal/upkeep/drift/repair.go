package drift

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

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

// IsMassDelete reports whether so many deletes, out of a total, need the operator's consent.
func IsMassDelete(deletes, total int) bool {
	return deletes > massDeleteTuples && deletes*100 > total*massDeletePercent
}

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
	// Gap accepts that the ledger lacks some events. Repairs then work again, this one included.
	Gap bool
}

// Repaired is what a repair left undone.
type Repaired struct {
	Refused map[tuple.Key]error
}

// refusedOf counts the refused among some tuples.
func (done Repaired) refusedOf(keys []tuple.Key) (count int) {
	for _, key := range keys {
		if _, refused := done.Refused[key]; refused {
			count++
		}
	}
	return count
}

// settle settles some lists of tuples as one job, and adds to done what is refused.
func (r Repair) settle(ctx context.Context, done Repaired, lists ...[]tuple.Key) error {
	refused, err := r.Settler.Settle(ctx, slices.Concat(lists...))
	maps.Copy(done.Refused, refused)
	return err
}

// Apply carries out a plan. The plan only says where to look: each tuple is put in the
// state that the ledger wants at that moment, so a stale plan resurrects nothing.
func (r Repair) Apply(ctx context.Context, plan Plan, consent Consent) (Repaired, error) {
	c := r.Comparison
	done := Repaired{Refused: map[tuple.Key]error{}}
	hasGap := c.Ledger.Header().Gap != ""
	if reason := plan.refusal(consent, hasGap, c.Migrating()); reason != "" {
		return done, &RefusedError{Reason: reason}
	}
	if consent.Gap && hasGap {
		if err := c.Retry.Do(ctx, "update the ledger", r.forgetGap); err != nil {
			return done, err
		}
	}
	// What an interrupted run wrote is in no plan now, and may have had no bust.
	if err := r.Settler.BustUnconfirmed(ctx); err != nil {
		return done, err
	}
	if c.Migrating() {
		return done, r.migrate(ctx, plan, done)
	}
	return done, r.settle(ctx, done, plan.Lingering, plan.Pruned, plan.Missing)
}

// gapAcceptedNote is when a gap was last accepted. The watch may still have to read the writes
// that the lost events called for.
const gapAcceptedNote = ledger.Note[time.Time]("gap-accepted")

func (r Repair) forgetGap(ctx context.Context) error {
	l := r.Comparison.Ledger
	if err := l.Sync(ctx); err != nil {
		return err
	}
	revision := gapAcceptedNote.Get(l).Revision
	if err := gapAcceptedNote.Swap(ctx, l, l.Now().UTC(), revision); err != nil {
		return err
	}
	return l.UpdateHeader(ctx, func(h *ledger.Header) { h.Gap = "" })
}

// refusal says why the plan must not be applied, or is "".
func (p Plan) refusal(consent Consent, hasGap, migrating bool) string {
	deletes := len(p.Lingering) + len(p.Pruned)
	changesAnything := deletes+len(p.Missing) > 0 || migrating
	switch {
	case hasGap && changesAnything && !consent.Gap:
		return "history is missing, so nothing was changed: " +
			"a + may be access that a lost event took away, and a - access that one gave; " +
			"have those events sent again, and if the plan is then right, add --accept-gap"
	case len(p.Effects.Blocked) > 0:
		return "the new link would give back access that an event took away, " +
			"so nothing was changed: " +
			"revoke each tuple that is marked !, or grant it again, and run this once more"
	case IsMassDelete(deletes, p.Scanned) && !consent.MassDelete:
		return fmt.Sprintf("the plan deletes %d of the store's %d tuples, more than %d%%, "+
			"so nothing was changed: "+
			"read it, and if it is right, run `tuplesync repair --apply --allow-mass-delete`",
			deletes, p.Scanned, massDeletePercent)
	}
	return ""
}
