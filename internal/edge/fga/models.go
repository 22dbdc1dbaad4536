package fga

import (
	"context"
	stdjson "encoding/json"
	"fmt"
	"net/url"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	openfga "github.com/openfga/go-sdk"

	"github.com/tuplesync/tuplesync/internal/core/model"
)

// Model is the latest model that Refresh has read.
func (s *Store) Model() *model.Model { return s.model.Load() }

// Refresh reads the store's latest model.
func (s *Store) Refresh(ctx context.Context) (*model.Model, error) {
	models, _, err := s.readModels(ctx, url.Values{"page_size": {"1"}})
	if err != nil {
		return nil, err
	}
	if len(models) == 0 {
		return nil, fmt.Errorf("a model in the OpenFGA store %s %w: write one", s.ID, ErrAbsent)
	}
	if held := s.Model(); held != nil && isNoNewer(models[0], held) {
		return held, nil
	}
	read, err := s.decodeModel(models[0])
	if err != nil {
		return nil, err
	}
	// Two refreshes may finish out of order, and the model must never go back.
	for {
		held := s.Model()
		if held != nil && held.ID >= read.ID {
			return held, nil
		}
		s.model.CompareAndSwap(held, read)
	}
}

// isNoNewer reads only a version's id, to save decoding a model that is already held. Ids sort by
// their time.
func isNoNewer(text jsontext.Value, held *model.Model) bool {
	var version struct {
		ID string `json:"id"`
	}
	return json.Unmarshal(text, &version) == nil && version.ID <= held.ID
}

func (s *Store) decodeModel(text jsontext.Value) (*model.Model, error) {
	var source openfga.AuthorizationModel
	if err := stdjson.Unmarshal(text, &source); err != nil {
		return nil, fmt.Errorf("read the model of the OpenFGA store %s: %w", s.ID, err)
	}
	return model.New(source), nil
}

// WriteModel adds a version of the model, given as JSON.
func (s *Store) WriteModel(ctx context.Context, source []byte) error {
	body := stdjson.RawMessage(source)
	err := s.post(ctx, "WriteAuthorizationModel", "/authorization-models", body, nil)
	if err != nil {
		return err
	}
	_, err = s.Refresh(ctx)
	return err
}
