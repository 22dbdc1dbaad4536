package intake

import (
	"context"
	"slices"

	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/rules"
)

// MayHaveBeenAccepted reports whether a lost ledger may have had an item that is now rejected.
func (item *Item) MayHaveBeenAccepted() bool { return item.unsure }

// admitAsBefore judges an event that a lost ledger may have accepted, or may never have had. It is
// accepted if any model since its arrival allows it, so a model that has narrowed takes nothing.
func (c *modelCheck) admitAsBefore(ctx context.Context, item *Item) error {
	var recorded bool
	c.Ledger.Read(func(v projection.View) {
		_, recorded = v.Facts.Get(fact.RejectedKey(item.Fingerprint()))
	})
	if recorded {
		// It was judged, and holdToRecord keeps to that.
		item.accept()
		return nil
	}
	if err := c.checkLatest(ctx, item); err != nil || item.Rejection == nil {
		return err
	}
	history, err := c.Store.History(ctx)
	if err != nil {
		return err
	}
	refused, err := c.refusalsOf(ctx, item, history)
	if err != nil || refused.typo {
		return err
	}
	allowsAll := func(version *model.Model) bool {
		return !slices.ContainsFunc(refused.grants, func(f fact.Fact) bool {
			return !excuses(version, history.Versions[0], item.rules, f)
		})
	}
	if slices.ContainsFunc(history.Since(item.Arrived), allowsAll) {
		item.accept()
		return nil
	}
	item.unsure = slices.ContainsFunc(history.Versions, allowsAll)
	return nil
}

// refusals is what the present model objects to in an event.
type refusals struct {
	grants []fact.Fact
	// typo is set for a removal of what no version allows. Any other may have had a tuple to take.
	typo bool
}

func (c *modelCheck) refusalsOf(
	ctx context.Context, item *Item, history *model.History,
) (refused refusals, err error) {
	refused.typo = !slices.ContainsFunc(history.Versions, item.hasRelationsIn) &&
		c.checkRelations(item) != nil
	for _, s := range item.statements {
		objection, err := c.objection(ctx, item.rules, s.Fact)
		switch {
		case err != nil:
			return refused, err
		case objection == nil:
		case s.Level != fact.Removed:
			refused.grants = append(refused.grants, s.Fact)
		case !everAllowed(history, item.rules, s.Fact):
			refused.typo = true
		}
	}
	return refused, nil
}

func everAllowed(history *model.History, r *rules.Rules, removal fact.Fact) bool {
	for key := range projection.Stated(r, removal) {
		allows := func(version *model.Model) bool { return version.ForbidsAlways(key) == nil }
		if slices.ContainsFunc(history.Versions, allows) {
			return true
		}
	}
	return false
}

// excuses reports whether a version of the model allows a grant that the present one refuses.
func excuses(version, present *model.Model, r *rules.Rules, grant fact.Fact) bool {
	// Where only its context is refused, it was refused by the same conditions too.
	if allowsForm(present, r, grant) && version.HasConditionsOf(present) {
		return false
	}
	return allowsForm(version, r, grant)
}

func allowsForm(version *model.Model, r *rules.Rules, grant fact.Fact) bool {
	for key, inFavour := range projection.Stated(r, grant) {
		if inFavour && version.Forbids(key, grant.Condition) != nil {
			return false
		}
	}
	return true
}
