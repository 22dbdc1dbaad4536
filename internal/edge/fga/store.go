package fga

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"sync/atomic"
	"time"

	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/model"
)

// ErrAbsent says that the store or its model is not there yet.
var ErrAbsent error = absentError{}

type absentError struct{}

func (absentError) Error() string { return "does not exist" }

// RetryCause labels the failure in status and metrics.
func (absentError) RetryCause() string { return string(CauseNotFound) }

// validID matches the id of a store or a model.
var validID = regexp.MustCompile(`^[0-9A-HJKMNP-TV-Z]{26}$`)

// Store is one store, and the latest version of its model that has been read.
type Store struct {
	ID, Name string

	client     *Client
	model      atomic.Pointer[model.Model]
	history    atomic.Pointer[model.History]
	writeLimit atomic.Int64
	// refreshed is when the last Refresh that succeeded began.
	refreshed atomic.Pointer[time.Time]
	// limited is the last Refresh that a rate limit defeated.
	limited atomic.Pointer[limitedRefresh]
	// unfinished is a reading of the history that was interrupted.
	unfinished atomic.Pointer[versionReading]
	timestamps timestamps
	// opaqueTokens is set where the feed's tokens do not tell when a change was made.
	opaqueTokens atomic.Bool
	ignoresCase  atomic.Bool
}

type storeJSON struct {
	ID        string    `json:"id"`
	Name      string    `json:"name"`
	CreatedAt time.Time `json:"created_at"`
}

// Open finds the store by id, or else by name, and reads its model.
func (c *Client) Open(ctx context.Context) (*Store, error) {
	store, err := c.Find(ctx)
	if err != nil {
		return nil, err
	}
	if _, err := store.Refresh(ctx); err != nil {
		return nil, err
	}
	return store, nil
}

// Find is Open for a store that may have no model yet.
func (c *Client) Find(ctx context.Context) (*Store, error) {
	if id := strings.TrimSpace(c.settings.StoreID); id != "" {
		return c.byID(ctx, id)
	}
	return c.byName(ctx, c.settings.StoreName)
}

func (c *Client) store(found storeJSON) *Store {
	store := &Store{ID: found.ID, Name: found.Name, client: c}
	store.writeLimit.Store(int64(c.settings.MaxTuplesPerWrite))
	store.timestamps.firstChange = store.firstChange
	store.timestamps.notice(found.CreatedAt)
	// A store that was given an id by hand has one that says nothing of its creation.
	creation := sampleOf(found.ID, found.CreatedAt)
	if creation.skew().Abs() < time.Minute && creation.offset().Abs() <= maxOffset {
		store.timestamps.learn(creation)
	}
	return store
}

func (c *Client) byID(ctx context.Context, id string) (*Store, error) {
	if !validID.MatchString(id) {
		return nil, retry.Terminal(fmt.Errorf("OPENFGA_STORE_ID is %q: "+
			"a store's id has 26 capitals and digits; for a name, set OPENFGA_STORE_NAME", id))
	}
	var found storeJSON
	_, err := c.call(ctx, request{
		operation: "GetStore",
		method:    http.MethodGet,
		path:      "/stores/" + id,
		into:      &found,
	})
	if failure, ok := errors.AsType[*Error](err); ok && failure.Code == "store_id_not_found" {
		return nil, fmt.Errorf("the OpenFGA store %s %w: create it, or set OPENFGA_STORE_ID",
			id, ErrAbsent)
	}
	if err != nil {
		return nil, err
	}
	return c.store(found), nil
}

func (c *Client) byName(ctx context.Context, name string) (*Store, error) {
	named, err := c.storesNamed(ctx, name)
	if err != nil {
		return nil, err
	}
	switch len(named) {
	case 0:
		return nil, fmt.Errorf("an OpenFGA store named %q %w: "+
			"create it, or set OPENFGA_STORE_NAME or OPENFGA_STORE_ID", name, ErrAbsent)
	case 1:
		return c.store(named[0]), nil
	}
	ids := make([]string, len(named))
	for i, store := range named {
		ids[i] = store.ID
	}
	return nil, retry.Terminal(fmt.Errorf(
		"%d OpenFGA stores are named %q (%s): set OPENFGA_STORE_ID to the right one",
		len(ids), name, strings.Join(ids, ", ")))
}

func (c *Client) storesNamed(ctx context.Context, name string) ([]storeJSON, error) {
	var named []storeJSON
	query := url.Values{"page_size": {"100"}}
	for {
		var page struct {
			Stores []storeJSON `json:"stores"`
			Next   string      `json:"continuation_token"`
		}
		_, err := c.call(ctx, request{
			operation: "ListStores",
			method:    http.MethodGet,
			path:      "/stores",
			query:     query,
			into:      &page,
		})
		if err != nil {
			return nil, err
		}
		for _, store := range page.Stores {
			if store.Name == name {
				named = append(named, store)
			}
		}
		if page.Next == "" {
			return named, nil
		}
		query.Set("continuation_token", page.Next)
	}
}

// CreateStore makes a store with the configured name.
func (c *Client) CreateStore(ctx context.Context) (*Store, error) {
	var created storeJSON
	_, err := c.call(ctx, request{
		operation: "CreateStore",
		method:    http.MethodPost,
		path:      "/stores",
		body:      map[string]string{"name": c.settings.StoreName},
		into:      &created,
	})
	if err != nil {
		return nil, err
	}
	return c.store(created), nil
}

// Exists fails once the store is deleted. Writes do not show that: OpenFGA goes on taking them.
func (s *Store) Exists(ctx context.Context) error {
	_, err := s.client.byID(ctx, s.ID)
	return err
}

// Concurrency is how many calls a job should keep in flight.
func (s *Store) Concurrency() int { return s.client.settings.Concurrency }

func (s *Store) post(ctx context.Context, operation, path string, body, into any) error {
	_, err := s.client.call(ctx, request{
		operation: operation,
		method:    http.MethodPost,
		path:      "/stores/" + s.ID + path,
		body:      body,
		into:      into,
	})
	return err
}
