package walk

import (
	"context"
	"encoding/json"
	"fmt"
	"sync"

	openfgav1 "github.com/openfga/api/proto/openfga/v1"
	openfga "github.com/openfga/go-sdk"
	"github.com/openfga/openfga/pkg/typesystem"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/paths"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
)

// conditions evaluates them with OpenFGA's own code, since no call of its API judges one tuple.
type conditions struct {
	ctx     context.Context
	defined *typesystem.TypeSystem
	given   map[string]*structpb.Value
	// judged has a judgement for each tuple.Condition. Many tuples have the same one.
	judged sync.Map
}

type judgement struct {
	state   paths.State
	missing []string
}

func newConditions(ctx context.Context, live *model.Model, given fga.Context) (*conditions, error) {
	values, err := structpb.NewStruct(given.Values())
	if err != nil {
		return nil, Invalid("context cannot be read (%v): give a JSON object", err)
	}
	defined, err := typeSystemOf(live.DefinedConditions())
	if err != nil {
		return nil, fmt.Errorf("read the model's conditions: %w", err)
	}
	return &conditions{ctx: ctx, defined: defined, given: values.GetFields()}, nil
}

// typeSystemOf makes a model that has only conditions.
func typeSystemOf(defined map[string]openfga.Condition) (*typesystem.TypeSystem, error) {
	text, err := json.Marshal(map[string]any{"conditions": defined})
	if err != nil {
		return nil, err
	}
	source := &openfgav1.AuthorizationModel{}
	lenient := protojson.UnmarshalOptions{DiscardUnknown: true}
	if err := lenient.Unmarshal(text, source); err != nil {
		return nil, err
	}
	source.SchemaVersion = typesystem.SchemaVersion1_1
	return typesystem.New(source)
}

func (c *conditions) judge(t tuple.Stored) (paths.State, []string) {
	held, known := c.judged.Load(t.Condition)
	if !known {
		held = c.evaluate(t.Condition)
		c.judged.Store(t.Condition, held)
	}
	found := held.(judgement)
	return found.state, found.missing
}

func (c *conditions) evaluate(encoded tuple.Condition) judgement {
	condition := encoded.Decode()
	program, defined := c.defined.GetCondition(condition.Name)
	stored, err := structpb.NewStruct(condition.Context)
	if !defined || err != nil {
		return judgement{state: paths.Undecided}
	}
	// OpenFGA ignores a tuple whose own values no longer fit the parameters.
	fitting, err := program.CastContextToTypedParameters(stored.GetFields())
	if err != nil || len(fitting) < len(stored.GetFields()) {
		return judgement{state: paths.Forbidden}
	}
	result, err := program.Evaluate(c.ctx, c.given, stored.GetFields())
	switch {
	case err != nil || len(result.MissingParameters) > 0:
		return judgement{state: paths.Undecided, missing: result.MissingParameters}
	case result.ConditionMet:
		return judgement{state: paths.Holds}
	}
	return judgement{state: paths.Unmet}
}
