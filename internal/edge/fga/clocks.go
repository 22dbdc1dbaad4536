package fga

import (
	"context"
	"net/url"
	"time"
)

// Clocks is how a store keeps time.
type Clocks struct {
	// ServerAhead is how far OpenFGA's clock is ahead of this machine's. It comes from the Date
	// header, so it is good to a second, and is 0 where the two agree that well.
	ServerAhead time.Duration
	// Grain is a second where timestamps have no fractions, as on MySQL.
	Grain time.Duration

	// SampledAt is the time of the row that the rest is read from. It is zero if there is none.
	SampledAt time.Time
	// Zone is how far east of UTC the timestamps are shown. A Store corrects for it.
	Zone time.Duration
	// DatabaseAhead is how far the database's clock was ahead of OpenFGA's. It is good to Grain
	// plus the time that the write took, and nothing corrects for it.
	DatabaseAhead time.Duration
}

// ReadClocks looks at a change that is as recent as a few reads can find, or else at the store's
// own creation. It changes nothing.
func (s *Store) ReadClocks(ctx context.Context) (Clocks, error) {
	var clocks Clocks
	for _, age := range []time.Duration{time.Minute, time.Hour, day, 30 * day, 3650 * day} {
		asked := time.Now()
		page, err := s.readChanges(ctx, url.Values{
			"page_size":  {"1"},
			"start_time": {asked.Add(-age).UTC().Format(time.RFC3339)},
		})
		if err != nil {
			return Clocks{}, err
		}
		clocks.ServerAhead = page.Now.Sub(asked).Round(time.Second)
		if len(page.Changes) > 0 {
			s.timestamps.learn(lastSample(page))
			break
		}
	}
	clocks.Grain = s.Grain()
	newest := s.timestamps.newestSample()
	clocks.SampledAt = newest.made
	if clocks.Grain > 0 {
		clocks.Zone = newest.offset()
	}
	clocks.DatabaseAhead = newest.shown.Sub(newest.made) - clocks.Zone
	return clocks, nil
}
