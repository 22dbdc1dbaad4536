package fga

import (
	"bytes"
	"context"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// errCutShort says that a listing may be incomplete.
var errCutShort = errors.New("OpenFGA did not finish the listing before its deadline")

// List returns the ids of the objects of a type to which a user has a relation, sorted.
//
// It uses the streamed listing, which has no cap on its results. That still ends at the
// server's deadline as if it were complete, so one that takes about that long comes
// back with errCutShort, beside the ids that were found.
func (s *Store) List(ctx context.Context, user, relation, objectType string) ([]string, error) {
	return s.ListWith(ctx, user, relation, objectType, Context{})
}

// ListWith is List with a context. A condition that cannot be evaluated is a *ConditionError.
func (s *Store) ListWith(
	ctx context.Context, user, relation, objectType string, given Context,
) ([]string, error) {
	var body rawBody
	began := time.Now()
	_, err := s.client.call(ctx, request{
		operation: "StreamedListObjects",
		method:    http.MethodPost,
		path:      "/stores/" + s.ID + "/streamed-list-objects",
		body: given.addTo(map[string]any{
			"authorization_model_id": s.Model().ID,
			"user":                   user,
			"relation":               relation,
			"type":                   objectType,
			"consistency":            fresh,
		}),
		into: &body,
	})
	if err != nil {
		return nil, err
	}
	nearDeadline := time.Since(began) >= s.client.settings.ListDeadline*9/10
	ids, err := s.client.decodeListing(body)
	if err == nil && nearDeadline {
		err = errCutShort
	}
	return ids, err
}

// decodeListing returns the sorted ids, up to any line that holds an error instead of an object.
func (c *Client) decodeListing(body []byte) (ids []string, err error) {
	for line := range bytes.Lines(bytes.TrimSpace(body)) {
		var item struct {
			Result struct {
				Object string `json:"object"`
			} `json:"result"`
		}
		if json.Unmarshal(line, &item) != nil || item.Result.Object == "" {
			err = c.listingFailure(line)
			break
		}
		_, id := tuple.Split(item.Result.Object)
		ids = append(ids, id)
	}
	slices.Sort(ids)
	return slices.Compact(ids), err
}

func (c *Client) listingFailure(line []byte) error {
	if failure := streamedConditionFailure(line); failure != nil {
		return c.scrubbed(failure)
	}
	return errors.New("OpenFGA failed part of the way through the listing")
}
