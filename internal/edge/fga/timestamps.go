package fga

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// zoneStep divides every zone's offset, and every time at which one changes.
	zoneStep = 15 * time.Minute
	day      = 24 * time.Hour
	// maxOffset is the furthest that the zones of MySQL and of its driver can be apart.
	maxOffset = 26 * time.Hour
	// shortestSeason is the least time between two changes of a zone's offset.
	shortestSeason = 28 * day
	// offsetLife is short, since a new setting of MySQL's moves every timestamp at once.
	offsetLife = 5 * time.Second
	// Summer time moves an offset by one or two seasonSteps.
	seasonStep = 30 * time.Minute
	// clockSlack is how far the database's clock may be ahead of this machine's.
	clockSlack = time.Minute
)

// sample is one moment, as OpenFGA's clock saw it and as the database shows it. The zero value is
// no sample.
type sample struct{ made, shown time.Time }

func (s sample) found() bool { return !s.made.IsZero() }

func (s sample) offset() time.Duration { return s.shown.Sub(s.made).Round(zoneStep) }

// skew is the part of the difference that no zone explains.
func (s sample) skew() time.Duration { return s.shown.Sub(s.made) - s.offset() }

// timestamps turns the times that a store shows into true ones.
//
// On MySQL they are cut to the second, and are the local time of OpenFGA's connection, labelled as
// UTC. The feed is ordered by OpenFGA's own clock, though, so a change shows the offset of its day.
// Other databases show fractions of a second, and need no correction.
type timestamps struct {
	// firstChange returns the first change from a true time on.
	firstChange func(ctx context.Context, from time.Time) (sample, error)

	sawWhole, sawFraction atomic.Bool

	mu sync.Mutex
	// newest gives the offset where the feed shows nothing.
	newest  sample
	offsets map[stretch]stretchOffset
	cleared time.Time
}

// stretch is a span of shown times.
type stretch struct {
	start  int64
	length time.Duration
}

type stretchOffset struct {
	offset time.Duration
	// steady is set where the offset holds for the whole stretch, and not only near its start.
	steady bool
}

// notice learns from a timestamp whether the store keeps fractions of a second.
func (t *timestamps) notice(shown time.Time) {
	switch {
	case shown.IsZero() || t.sawFraction.Load():
	case shown.Nanosecond() == 0:
		t.sawWhole.Store(true)
	default:
		t.sawFraction.Store(true)
	}
}

func (t *timestamps) wholeSeconds() bool { return t.sawWhole.Load() && !t.sawFraction.Load() }

func (t *timestamps) learn(s sample) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !s.made.Before(t.newest.made) {
		t.newest = s
	}
}

func (t *timestamps) newestSample() sample {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.newest
}

// correct returns the true time of a timestamp. In the hour that repeats when summer time ends,
// that is the earlier one, so that a deletion sweeps a tuple which is in doubt.
func (t *timestamps) correct(ctx context.Context, shown time.Time) (time.Time, error) {
	if !t.wholeSeconds() || shown.IsZero() {
		return shown, nil
	}
	known := stretchOffset{offset: t.newestSample().offset()}
	// Most timestamps are far from a change of offset, and share the answer for a long stretch.
	for _, length := range []time.Duration{14 * day, day, zoneStep} {
		var err error
		within := stretch{start: shown.Truncate(length).Unix(), length: length}
		known, err = t.offsetIn(ctx, within, known.offset)
		if err != nil {
			return time.Time{}, err
		}
		if known.steady {
			break
		}
	}
	return shown.Add(-known.offset), nil
}

// latest is for when the feed cannot be read. It returns the last true time that a timestamp can
// stand for, since the newest sample may be from another season.
func (t *timestamps) latest(shown time.Time) time.Time {
	newest := t.newestSample()
	if !newest.found() {
		return shown.Add(maxOffset)
	}
	at := shown.Add(-newest.offset())
	for range 2 {
		if later := at.Add(seasonStep); time.Until(later) < clockSlack {
			at = later
		}
	}
	return at
}

// offsetIn takes the offset that is likely, for where the feed has no answer.
func (t *timestamps) offsetIn(
	ctx context.Context, within stretch, likely time.Duration,
) (stretchOffset, error) {
	t.mu.Lock()
	if time.Since(t.cleared) > offsetLife {
		t.offsets = map[stretch]stretchOffset{}
		t.cleared = time.Now()
	}
	known, cached := t.offsets[within]
	t.mu.Unlock()
	if cached {
		return known, nil
	}

	find := t.compareEnds
	if within.length == zoneStep {
		find = t.findChange
	}
	known, err := find(ctx, within, likely)
	if err != nil {
		return known, err
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.offsets[within] = known
	return known, nil
}

// compareEnds finds a stretch steady if the changes at both of its ends have one offset.
func (t *timestamps) compareEnds(
	ctx context.Context, within stretch, likely time.Duration,
) (stretchOffset, error) {
	start := time.Unix(within.start, 0)
	first, err := t.firstChange(ctx, start.Add(-maxOffset))
	if !first.found() {
		return stretchOffset{offset: likely}, err
	}
	end := start.Add(within.length + maxOffset)
	if end.After(time.Now()) {
		return stretchOffset{offset: first.offset()}, nil
	}
	next, err := t.firstChange(ctx, end)
	soonAfter := next.found() && next.made.Sub(first.made) < shortestSeason
	steady := soonAfter && next.offset() == first.offset()
	return stretchOffset{offset: first.offset(), steady: steady}, err
}

// findChange looks for a change that is shown within a stretch, at each true time that the stretch
// can stand for. The earliest comes first.
func (t *timestamps) findChange(
	ctx context.Context, within stretch, likely time.Duration,
) (stretchOffset, error) {
	start := time.Unix(within.start, 0)
	for _, offset := range []time.Duration{likely + time.Hour, likely, likely - time.Hour} {
		change, err := t.firstChange(ctx, start.Add(-offset))
		if !change.found() {
			return stretchOffset{offset: likely}, err
		}
		if change.shown.Truncate(within.length).Equal(start) {
			return stretchOffset{offset: change.offset(), steady: true}, nil
		}
	}
	return stretchOffset{offset: likely}, nil
}

// Grain is how much later than its time a tuple or a change may have been stored. It is a second
// on MySQL, and 0 elsewhere.
func (s *Store) Grain() time.Duration {
	if s.timestamps.wholeSeconds() {
		return time.Second
	}
	return 0
}
