package intake

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
)

// maxConditionBytes is OpenFGA's limit on a stored context.
const maxConditionBytes = 32 << 10

// modelCheck holds one batch against the live model.
type modelCheck struct {
	Intake
	// conditions has the server's objection to each condition that it was asked about.
	conditions map[tuple.Condition]*model.ForbiddenError
}

// admit fills in an item's Facts or Rejection. An error is an outage.
func (c *modelCheck) admit(ctx context.Context, item *Item) error {
	if c.finished(item) || (item.Redelivered && c.wasAccepted(item)) {
		item.accept()
		return nil
	}
	if c.mayBeFinished(item) {
		return c.admitAsBefore(ctx, item)
	}
	return c.checkLatest(ctx, item)
}

func (item *Item) accept() {
	item.Rejection = nil
	item.Facts = nil
	for _, s := range item.statements {
		item.Facts = append(item.Facts, s.Fact)
	}
}

// checkLatest is check, with a look for a newer model before a rejection.
func (c *modelCheck) checkLatest(ctx context.Context, item *Item) error {
	refreshed := c.Store.RefreshedSince(item.firstTried)
	if err := c.check(ctx, item); err != nil {
		return err
	}
	if item.Rejection == nil || refreshed {
		return nil
	}
	// The model that allows this event may be newer than the last one read.
	if _, err := c.Store.Refresh(ctx); err != nil {
		return err
	}
	c.conditions = nil
	return c.check(ctx, item)
}

// wasAccepted reports whether an earlier delivery merged the item. A model that has narrowed
// since must not reject it, or a rebuilt ledger would lack what it ended.
func (c *modelCheck) wasAccepted(item *Item) (accepted bool) {
	c.Ledger.Read(func(v projection.View) {
		accepted = slices.ContainsFunc(item.statements, func(s projection.Statement) bool {
			held, found := v.Facts.Get(s.Key)
			return found && held.Stamp == s.Stamp && !held.Doubtful
		})
	})
	return accepted
}

// check rejects the whole event if the model objects to any statement. The removals that it
// objects to are then kept, as doubtful.
func (c *modelCheck) check(ctx context.Context, item *Item) error {
	var accepted, doubtful []fact.Fact
	item.Rejection = c.checkRelations(item)
	for _, s := range item.statements {
		objection, err := c.objection(ctx, item.rules, s.Fact)
		switch {
		case err != nil:
			return err
		case objection == nil:
			accepted = append(accepted, s.Fact)
			continue
		case s.Level == fact.Removed:
			doubtful = append(doubtful, doubted(s.Fact))
		}
		if item.Rejection == nil {
			item.Rejection = rejection(s, objection)
		}
	}
	item.Facts = accepted
	if item.Rejection != nil {
		item.Facts = doubtful
	}
	return nil
}

// objection returns why the model does not allow a fact, or nil.
func (c *modelCheck) objection(
	ctx context.Context, r *rules.Rules, f fact.Fact,
) (*model.ForbiddenError, error) {
	switch {
	case f.Subject == "":
		return nil, nil
	case f.Level == fact.Removed:
		return c.objectionToRemoval(ctx, r, f)
	}
	for key, inFavour := range projection.Stated(r, f) {
		if !inFavour {
			continue
		}
		if forbidden := c.Store.Model().Forbids(key, f.Condition); forbidden != nil {
			return forbidden, nil
		}
		if f.Condition != "" {
			return c.objectionToContext(ctx, key, f.Condition)
		}
	}
	return nil, nil
}

// objectionToRemoval objects only to a likely typo: a removal whose tuples the model forbids, and
// that has nothing to remove in the ledger or the store.
func (c *modelCheck) objectionToRemoval(
	ctx context.Context, r *rules.Rules, f fact.Fact,
) (*model.ForbiddenError, error) {
	var (
		forbidden *model.ForbiddenError
		keys      []tuple.Key
	)
	for key := range projection.Stated(r, f) {
		forbidden = c.Store.Model().ForbidsAlways(key)
		if forbidden == nil {
			return nil, nil
		}
		keys = append(keys, key)
	}
	for _, key := range keys {
		var held bool
		c.Ledger.Read(func(v projection.View) { held = v.Judge(key).Spoken })
		if held {
			return nil, nil
		}
		stored, err := c.Store.State(ctx, key)
		if stored.Present {
			return nil, nil
		}
		// A key that OpenFGA refuses to read is one that it does not hold.
		if err != nil && fga.CauseOf(err) != fga.CauseRefused {
			return nil, err
		}
	}
	return forbidden, nil
}

// objectionToContext asks the server, which alone knows how it types a condition's parameters.
func (c *modelCheck) objectionToContext(
	ctx context.Context, key tuple.Key, condition tuple.Condition,
) (*model.ForbiddenError, error) {
	if len(condition) > maxConditionBytes {
		return &model.ForbiddenError{
			Part:    model.PartCondition,
			Problem: fmt.Sprintf("its context is past OpenFGA's %d KiB", maxConditionBytes>>10),
			Remedy:  "store less in it",
		}, nil
	}
	if objection, asked := c.conditions[condition]; asked {
		return objection, nil
	}
	var objection *model.ForbiddenError
	err := c.Store.Validate(ctx, key, condition)
	if failure, ok := errors.AsType[*fga.Error](err); ok && failure.Cause == fga.CauseRefused {
		objection = model.RefusedContext(failure.Message)
	} else if err != nil {
		return nil, err
	}
	if c.conditions == nil {
		c.conditions = map[tuple.Condition]*model.ForbiddenError{}
	}
	c.conditions[condition] = objection
	retry.Pulse(ctx)
	return objection, nil
}

// objectFields has the object's field by the subject's, for the events that spell out a whole
// tuple. In any other event, only the subject can be at fault.
var objectFields = map[string]string{"data.subject": "data.resource", "data.user": "data.object"}

// rejection blames the field of the event that holds what the model forbids.
func rejection(s projection.Statement, forbidden *model.ForbiddenError) error {
	invalid := &events.InvalidError{
		Field:   s.Field,
		Value:   s.Value,
		Problem: "is refused, since " + forbidden.Problem,
		Remedy:  forbidden.Remedy,
	}
	if s.Level == fact.Removed {
		invalid.Problem = "is likely a typo, since nothing holds that tuple and " +
			forbidden.Problem
	}
	objectField, spelledOut := objectFields[s.Field]
	if !spelledOut {
		return invalid
	}
	condition := s.Condition.Decode()
	switch {
	case forbidden.Part == model.PartObject:
		invalid.Field, invalid.Value = objectField, s.Object
	case forbidden.Part == model.PartRelation:
		invalid.Field, invalid.Value = "data.relation", s.Relation
	case forbidden.Part == model.PartCondition && condition != nil:
		invalid.Field, invalid.Value = "data.condition", condition.Name
	}
	return invalid
}
