package fga

import (
	"context"
	"encoding/base64"
	"net/http"
	"net/url"
	"regexp"
	"strconv"
	"time"

	"github.com/oklog/ulid/v2"

	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// ZoneRemedy says how to make OpenFGA on MySQL show true times.
const ZoneRemedy = "add time_zone=%27%2B00%3A00%27 to its OPENFGA_DATASTORE_URI, and no loc"

// positionInToken finds the id of a page's last change, in either form of OpenFGA's tokens.
var positionInToken = regexp.MustCompile(`^(?:\{"ulid":")?([0-9A-Z]{26})["|]`)

// Change is one entry of the store's change feed.
type Change struct {
	tuple.Change
	At time.Time
	// Grain is the store's: the change was made at At, or less than this much later.
	Grain time.Duration
}

// Latest is the last instant at which the change can have been made.
func (c Change) Latest() time.Time { return c.At.Add(max(c.Grain-time.Nanosecond, 0)) }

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
	page, err := s.readChanges(ctx, query)
	if err != nil {
		return ChangePage{}, err
	}
	if err := s.correctChanges(ctx, page); err != nil {
		return ChangePage{}, err
	}
	if err := s.checkZone(page, from, token); err != nil {
		return ChangePage{}, err
	}
	return page, nil
}

// ChangesOfType reads a page of the changes on one type of object, from a token or, without one,
// from the beginning.
func (s *Store) ChangesOfType(ctx context.Context, objectType, token string) (ChangePage, error) {
	page, err := s.readChanges(ctx, url.Values{
		"page_size":          {strconv.Itoa(pageSize)},
		"type":               {objectType},
		"continuation_token": {token},
	})
	if err != nil {
		return ChangePage{}, err
	}
	if err := s.correctChanges(ctx, page); err != nil {
		return ChangePage{}, err
	}
	return page, nil
}

// readChanges leaves the times as the store shows them.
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
		operation: opReadChanges,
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
		s.timestamps.notice(c.Timestamp)
		stored := c.Key.stored(c.Timestamp)
		page.Changes[i] = Change{Change: tuple.Change{Key: stored.Key}, At: c.Timestamp}
		if c.Operation != "TUPLE_OPERATION_DELETE" {
			page.Changes[i].State = stored.State()
		}
	}
	return page, nil
}

// correctChanges gives each change its true time. Most share the offset of the page's last.
func (s *Store) correctChanges(ctx context.Context, page ChangePage) (err error) {
	grain := s.Grain()
	if grain == 0 {
		return nil
	}
	last := lastSample(page)
	s.timestamps.learn(last)
	for i := range page.Changes {
		change := &page.Changes[i]
		change.Grain = grain
		// A change of offset would put the two an hour apart, or out of order.
		before := last.shown.Sub(change.At)
		if last.found() && before > -time.Minute && before < time.Hour {
			change.At = change.At.Add(-last.offset())
			continue
		}
		change.At, err = s.timestamps.correct(ctx, change.At)
		if err != nil {
			return err
		}
	}
	return nil
}

// checkZone refuses times that cannot be true, from a server whose tokens hide the offset.
func (s *Store) checkZone(page ChangePage, from time.Time, token string) error {
	if s.Grain() == 0 || len(page.Changes) == 0 || lastSample(page).found() {
		return nil
	}
	at := page.Changes[len(page.Changes)-1].At
	tooLate := at.Sub(page.Now) > zoneStep/2
	tooEarly := token == "" && from.Sub(at) > zoneStep/2
	if !tooLate && !tooEarly {
		return nil
	}
	return s.client.scrubbed(&Error{
		Cause:   CauseServer,
		Status:  http.StatusOK,
		Message: "its timestamps are not in UTC: " + ZoneRemedy,
	})
}

// firstChange returns no sample where the feed has no later change, or hides its true time.
func (s *Store) firstChange(ctx context.Context, from time.Time) (sample, error) {
	if s.opaqueTokens.Load() {
		return sample{}, nil
	}
	page, err := s.readChanges(ctx, url.Values{
		"page_size":  {"1"},
		"start_time": {from.UTC().Format(time.RFC3339)},
	})
	first := lastSample(page)
	s.timestamps.learn(first)
	if len(page.Changes) > 0 && !first.found() {
		s.opaqueTokens.Store(true)
	}
	return first, err
}

// lastSample takes a page whose times are not yet corrected.
func lastSample(page ChangePage) sample {
	token, _ := base64.URLEncoding.DecodeString(page.Next) // Any other token has no position.
	position := positionInToken.FindSubmatch(token)
	if position == nil || len(page.Changes) == 0 {
		return sample{}
	}
	return sampleOf(string(position[1]), page.Changes[len(page.Changes)-1].At)
}

// sampleOf pairs a row's timestamp with the time in its id.
func sampleOf(id string, shown time.Time) sample {
	parsed, err := ulid.ParseStrict(id)
	if err != nil {
		return sample{}
	}
	return sample{made: ulid.Time(parsed.Time()), shown: shown}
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
