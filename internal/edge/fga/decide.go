package fga

import (
	"context"
	"errors"
	"strconv"

	"github.com/go-json-experiment/json"

	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// BatchSize is the most questions that OpenFGA takes in one BatchCheck, unless it is set otherwise.
const BatchSize = 50

const codeTooDeep = "authorization_model_resolution_too_complex"

// Decision is what OpenFGA makes of a question. With Condition or TooDeep, it has no answer.
type Decision struct {
	Allowed bool
	// Condition says which condition it could not evaluate.
	Condition *ConditionError
	// TooDeep is set where it gave up at its limit on usersets and parents in a row.
	TooDeep bool
}

// Answered reports whether Allowed is an answer.
func (d Decision) Answered() bool { return d.Condition == nil && !d.TooDeep }

// Decide is a Check under one version of the model.
func (s *Store) Decide(
	ctx context.Context, modelID string, question tuple.Key, given Context,
) (Decision, error) {
	var answer struct {
		Allowed bool `json:"allowed"`
	}
	err := s.post(ctx, "Check", "/check", given.addTo(map[string]any{
		"authorization_model_id": modelID,
		"tuple_key":              encodeTuple(question, ""),
		"consistency":            fresh,
	}), &answer)
	failure, failed := errors.AsType[*Error](err)
	if failed && (failure.condition != nil || failure.Code == codeTooDeep) {
		//nolint:nilerr // Having no answer is what OpenFGA makes of the question.
		return Decision{Condition: failure.condition, TooDeep: failure.Code == codeTooDeep}, nil
	}
	return Decision{Allowed: answer.Allowed && err == nil}, err
}

// DecideBatch is Decide for several questions in one call. The decision is nil for one that
// failed for a reason that only Decide tells.
func (s *Store) DecideBatch(
	ctx context.Context, modelID string, questions []tuple.Key, given Context,
) ([]*Decision, error) {
	checks := make([]map[string]any, len(questions))
	for i, question := range questions {
		checks[i] = given.addTo(map[string]any{
			"tuple_key":      encodeTuple(question, ""),
			"correlation_id": strconv.Itoa(i),
		})
	}
	var reply struct {
		Result map[string]struct {
			Allowed *bool `json:"allowed"`
			Error   struct {
				Message string `json:"message"`
			} `json:"error"`
		} `json:"result"`
	}
	body := map[string]any{
		"authorization_model_id": modelID,
		"checks":                 checks,
		"consistency":            fresh,
	}
	if err := s.post(ctx, "BatchCheck", "/batch-check", body, &reply); err != nil {
		return nil, err
	}
	decisions := make([]*Decision, len(questions))
	for i := range questions {
		result := reply.Result[strconv.Itoa(i)]
		message := result.Error.Message
		if condition := conditionErrorIn(message); condition != nil {
			failure := s.client.scrubbed(&Error{Message: message, condition: condition})
			decisions[i] = &Decision{Condition: failure.condition}
		} else if result.Allowed != nil && message == "" {
			decisions[i] = &Decision{Allowed: *result.Allowed}
		}
	}
	return decisions, nil
}

// Page makes one attempt to read a page of the tuples that match a filter. The token of the first
// page is "", and so is the one after the last.
func (s *Store) Page(
	ctx context.Context, filter tuple.Key, token string,
) (page []tuple.Stored, next string, err error) {
	page, next, err = s.read(ctx, filter, token)
	if err != nil {
		return nil, "", err
	}
	return page, next, s.correctTimes(ctx, page)
}

// Values returns the context as OpenFGA decodes it.
func (c Context) Values() (values map[string]any) {
	_ = json.Unmarshal([]byte(c.object), &values) // Only the empty context is no JSON object.
	return values
}
