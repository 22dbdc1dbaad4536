package fga

import (
	"cmp"
	"context"
	stdjson "encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	openfga "github.com/openfga/go-sdk"

	"github.com/tuplesync/tuplesync/internal/core/model"
)

// limitedFor is how long a Refresh that a rate limit defeated answers for the next ones.
const limitedFor = time.Second

type limitedRefresh struct {
	at  time.Time
	err error
}

// Model is the latest model that Refresh has read.
func (s *Store) Model() *model.Model { return s.model.Load() }

// ModelInterval is the time between looks for a new model.
func (s *Store) ModelInterval() time.Duration {
	return cmp.Or(s.client.settings.ModelInterval, defaultModelInterval)
}

// Refresh reads the store's latest model.
func (s *Store) Refresh(ctx context.Context) (*model.Model, error) {
	// Each event of a batch may ask, and each would cost a call that is as sure to fail.
	if last := s.limited.Load(); last != nil && time.Since(last.at) < limitedFor {
		return nil, last.err
	}
	began := time.Now()
	err := s.readLatest(ctx)
	if IsRateLimited(err) && s.readNamed(ctx) {
		err = nil
	}
	if IsRateLimited(err) {
		s.limited.Store(&limitedRefresh{at: time.Now(), err: err})
	}
	if err != nil {
		return nil, err
	}
	s.refreshed.Store(&began)
	return s.Model(), nil
}

// RefreshedSince reports whether Model is as new as any model that the store had at some time.
func (s *Store) RefreshedSince(at time.Time) bool {
	refreshed := s.refreshed.Load()
	return refreshed != nil && refreshed.After(at)
}

func (s *Store) readLatest(ctx context.Context) error {
	models, next, err := s.readModels(ctx, url.Values{"page_size": {"1"}})
	if err != nil {
		return err
	}
	if len(models) == 0 {
		return fmt.Errorf("a model in the OpenFGA store %s %w: write one", s.ID, ErrAbsent)
	}
	if held := s.Model(); held != nil && isNoNewer(models[0], held) {
		return nil
	}
	read, err := s.decodeModel(models[0])
	if err != nil {
		return err
	}
	s.hold(read)
	if next == "" {
		s.history.CompareAndSwap(nil, model.NewHistory(read))
	}
	return nil
}

// readNamed is for when the models cannot be listed, and reports whether it has the latest all the
// same. A check that names no model is answered with the id of the latest, even if it is refused.
func (s *Store) readNamed(ctx context.Context) bool {
	header, _ := s.client.call(ctx, request{
		operation: "Check",
		method:    http.MethodPost,
		path:      "/stores/" + s.ID + "/check",
		body:      map[string]any{"tuple_key": encodeTuple(probeKey, ""), "consistency": fresh},
	})
	id := header.Get("Openfga-Authorization-Model-Id")
	if !validID.MatchString(id) {
		return false
	}
	if held := s.Model(); held != nil && held.ID >= id {
		return true
	}
	var reply struct {
		Model jsontext.Value `json:"authorization_model"`
	}
	_, err := s.client.call(ctx, request{
		operation: "ReadAuthorizationModel",
		method:    http.MethodGet,
		path:      "/stores/" + s.ID + "/authorization-models/" + id,
		into:      &reply,
	})
	if err != nil {
		return false
	}
	read, err := s.decodeModel(reply.Model)
	if err != nil {
		return false
	}
	s.hold(read)
	return true
}

// hold never lets the model go back, though two refreshes may finish out of order.
func (s *Store) hold(read *model.Model) {
	for held := s.Model(); held == nil || held.ID < read.ID; held = s.Model() {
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
