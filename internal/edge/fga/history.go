package fga

import (
	"context"
	"net/http"
	"net/url"
	"slices"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/tuplesync/tuplesync/internal/core/model"
)

// maxVersions bounds the memory of a store that gets a new model on every deployment.
const maxVersions = 200

// History returns the versions of the model, up to the latest that Refresh has read. It
// makes no call unless that version is new.
func (s *Store) History(ctx context.Context) (*model.History, error) {
	latest, held := s.Model(), s.history.Load()
	if held != nil && held.Versions[0].ID >= latest.ID {
		return held, nil
	}
	var known []*model.Model
	if held != nil {
		known = held.Versions
	}
	between, err := s.versionsBetween(ctx, latest, known)
	if err != nil {
		return nil, err
	}
	versions := slices.Concat([]*model.Model{latest}, between, known)
	history := model.NewHistory(versions[:min(len(versions), maxVersions)]...)
	s.history.CompareAndSwap(held, history)
	return history, nil
}

// KnownHistory is as much of History as takes no call. It may lack earlier versions.
func (s *Store) KnownHistory() *model.History {
	versions := []*model.Model{s.Model()}
	if held := s.history.Load(); held != nil {
		versions = append(versions, held.Versions...)
	}
	return model.NewHistory(slices.Compact(versions)...)
}

// versionReading is how far the versions before one have been read.
type versionReading struct {
	latest   *model.Model
	versions []*model.Model
	next     string
}

// versionsBetween reads the versions that are older than latest and newer than the known ones. It
// goes on where a failure stopped it, since a rate limit may never allow all the pages at once.
func (s *Store) versionsBetween(
	ctx context.Context, latest *model.Model, known []*model.Model,
) ([]*model.Model, error) {
	reading := versionReading{latest: latest}
	if earlier := s.unfinished.Swap(nil); earlier != nil && earlier.latest == latest {
		reading = *earlier
	}
	for len(reading.versions) < maxVersions {
		query := url.Values{"page_size": {"10"}, "continuation_token": {reading.next}}
		page, next, err := s.readModels(ctx, query)
		if err != nil {
			if reading.next != "" && IsRateLimited(err) {
				s.unfinished.Store(&reading)
			}
			return nil, err
		}
		for _, source := range page {
			m, err := s.decodeModel(source)
			switch {
			case err != nil:
				return nil, err
			case len(known) > 0 && m.ID <= known[0].ID:
				return reading.versions, nil
			case m.ID < latest.ID:
				reading.versions = append(reading.versions, m)
			}
		}
		if next == "" {
			break
		}
		reading.next = next
	}
	return reading.versions, nil
}

// readModels returns a page of versions, the newest first.
func (s *Store) readModels(
	ctx context.Context, query url.Values,
) (models []jsontext.Value, next string, err error) {
	var page struct {
		Models []jsontext.Value `json:"authorization_models"`
		Next   string           `json:"continuation_token"`
	}
	_, err = s.client.call(ctx, request{
		operation: opReadModels,
		method:    http.MethodGet,
		path:      "/stores/" + s.ID + "/authorization-models",
		query:     query,
		into:      &page,
	})
	return page.Models, page.Next, err
}
