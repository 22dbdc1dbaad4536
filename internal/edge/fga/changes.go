package fga

import (
	"context"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// Change is one entry of the store's change feed.
type Change struct {
	tuple.Change
	At time.Time
}

// ChangePage is one page of the feed.
type ChangePage struct {
	Changes []Change
	Next    string
	// Now is the time on the server's clock when the page was asked for.
	Now time.Time
}

// Changes reads a page of the feed, from a token or, without one, from a time.
func (s *Store) Changes(ctx context.Context, from time.Time, token string) (ChangePage, error) {
	query := url.Values{"page_size": {strconv.Itoa(pageSize)}, "start_time": {from.UTC().Format(time.RFC3339Nano)}}
	if token != "" {
		query.Del("start_time")
		query.Set("continuation_token", token)
	}
	return s.readChanges(ctx, query)
}

// ChangesOfType reads a page of the changes on one type of object, from a token or from the beginning.
func (s *Store) ChangesOfType(ctx context.Context, objectType, token string) (ChangePage, error) {
	return s.readChanges(ctx, url.Values{"page_size": {strconv.Itoa(pageSize)}, "type": {objectType}, "continuation_token": {token}})
}

func (s *Store) readChanges(ctx context.Context, query url.Values) (ChangePage, error) {
	var read struct {
		Changes []struct {
			Key       tupleJSON `json:"tuple_key"`
			Operation string    `json:"operation"`
			Timestamp time.Time `json:"timestamp"`
		} `json:"changes"`
		Next string `json:"continuation_token"`
	}
	asked := time.Now()
	header, err := s.client.call(ctx, request{operation: "ReadChanges", method: http.MethodGet, path: "/stores/" + s.ID + "/changes", query: query, into: &read})
	if err != nil {
		return ChangePage{}, err
	}
	page := ChangePage{Next: read.Next, Now: serverTime(header, asked), Changes: make([]Change, len(read.Changes))}
	for i, c := range read.Changes {
		stored := c.Key.stored(c.Timestamp)
		page.Changes[i] = Change{Change: tuple.Change{Key: stored.Key}, At: c.Timestamp}
		if c.Operation != "TUPLE_OPERATION_DELETE" {
			page.Changes[i].State = stored.State()
		}
	}
	return page, nil
}

// serverTime trusts the local clock as long as the Date header, which has only seconds, bears it out.
func serverTime(header http.Header, asked time.Time) time.Time {
	date, err := http.ParseTime(header.Get("Date"))
	if err != nil || (!time.Now().Before(date) && asked.Before(date.Add(time.Second))) {
		return asked.Round(0)
	}
	return date.Add(-time.Since(asked))
}
