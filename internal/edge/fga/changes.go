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
	query := url.Values{"page_size": {strconv.Itoa(pageSize)}}
	if token == "" {
		query.Set("start_time", from.UTC().Format(time.RFC3339Nano))
	} else {
		query.Set("continuation_token", token)
	}
	return s.readChanges(ctx, query)
}

// ChangesOfType reads a page of the changes on one type of object, from a token or, without one,
// from the beginning.
func (s *Store) ChangesOfType(ctx context.Context, objectType, token string) (ChangePage, error) {
	return s.readChanges(ctx, url.Values{
		"page_size":          {strconv.Itoa(pageSize)},
		"type":               {objectType},
		"continuation_token": {token},
	})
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
	header, err := s.client.call(ctx, request{
		operation: "ReadChanges",
		method:    http.MethodGet,
		path:      "/stores/" + s.ID + "/changes",
		query:     query,
		into:      &read,
	})
	if err != nil {
		return ChangePage{}, err
	}
	page := ChangePage{
		Changes: make([]Change, len(read.Changes)),
		Next:    read.Next,
		Now:     serverTime(header, asked),
	}
	for i, c := range read.Changes {
		stored := c.Key.stored(c.Timestamp)
		page.Changes[i] = Change{Change: tuple.Change{Key: stored.Key}, At: c.Timestamp}
		if c.Operation != "TUPLE_OPERATION_DELETE" {
			page.Changes[i].State = stored.State()
		}
	}
	return page, nil
}

// serverTime is what the server's clock showed when a call was made. The Date header has only
// seconds, so the finer local clock is used unless the header contradicts it.
func serverTime(header http.Header, asked time.Time) time.Time {
	date, err := http.ParseTime(header.Get("Date"))
	if err != nil {
		return asked.Round(0)
	}
	serverAhead := time.Now().Before(date)
	serverBehind := !asked.Before(date.Add(time.Second))
	if serverAhead || serverBehind {
		return date.Add(-time.Since(asked))
	}
	return asked.Round(0)
}
