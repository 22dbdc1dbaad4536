package drift

import (
	"hash/maphash"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
)

// expectFor is how long an attempt is expected in the feed: until the near pass is this far beyond
// the time of its record.
const expectFor = 20 * time.Second

type author int

const (
	ours author = iota
	theirs
	// unknown is the author of a change that was made before the records were followed.
	unknown
)

// authors tells tuplesync's own changes from others'. The feed does not say who wrote,
// but every replica records what it will write before it does.
type authors struct {
	seed maphash.Seed

	mu sync.Mutex
	// since is the time from which every attempt is remembered.
	since time.Time
	// expected has, by the hash of each tuple, the attempts that the feed has not shown, oldest
	// first.
	expected map[uint64][]expectation
	// records keeps an attempt from being expected again each time that its record is renewed.
	records map[string]record
}

// record is what was last seen of a ledger.Write.
type record struct {
	name     string
	attempts int
	// recorded is in Unix seconds.
	recorded int64
}

type expectation struct {
	// recorded is in Unix seconds.
	recorded int64
	// state is the hash of the attempt's state.
	state uint64
}

func newAuthors(since time.Time) *authors {
	return &authors{
		seed:     maphash.MakeSeed(),
		since:    since,
		expected: map[uint64][]expectation{},
		records:  map[string]record{},
	}
}

// expect notes the attempts of a record. The ledger calls it under its lock.
func (a *authors) expect(w ledger.Write) {
	name, attempts := w.Decode()
	a.expectAttempts(w.Key, name, attempts)
}

func (a *authors) expectAttempts(recordKey, name string, attempts []ledger.Attempt) {
	now := time.Now().Unix()
	a.mu.Lock()
	defer a.mu.Unlock()
	// A record that is renewed keeps its name, and only gains attempts at the end.
	known := 0
	if last := a.records[recordKey]; last.name == name {
		known = last.attempts
	}
	a.records[recordKey] = record{name: name, attempts: len(attempts), recorded: now}
	for i, attempt := range attempts {
		key := maphash.Comparable(a.seed, attempt.Key)
		waiting := a.expected[key]
		switch {
		case i >= known:
			state := maphash.String(a.seed, attempt.State)
			a.expected[key] = append(waiting, expectation{recorded: now, state: state})
		case len(waiting) > 0:
			waiting[len(waiting)-1].recorded = now
		}
	}
}

// of says who made a change. It uses up the attempt that the change matches, and those before it,
// which must have changed nothing. A change that matches none voids them all, so that an attempt
// which changed nothing can never excuse someone else's later change.
func (a *authors) of(change fga.Change) author {
	key := maphash.Comparable(a.seed, change.Key)
	state := maphash.String(a.seed, ledger.AttemptOf(change.Change).State)
	a.mu.Lock()
	defer a.mu.Unlock()
	waiting := a.expected[key]
	match := slices.IndexFunc(waiting, func(e expectation) bool { return e.state == state })
	switch {
	case match < 0 && change.At.Before(a.since):
		return unknown
	case match < 0:
		delete(a.expected, key)
		return theirs
	case match == len(waiting)-1:
		delete(a.expected, key)
	default:
		a.expected[key] = waiting[match+1:]
	}
	return ours
}

// forget drops the attempts that the feed, read up to some time, would have shown by now.
func (a *authors) forget(read time.Time) {
	// A feed that cannot be read must not let the attempts pile up.
	cutoff := later(read.Add(-expectFor), time.Now().Add(-2*farLag))
	a.mu.Lock()
	defer a.mu.Unlock()
	if cutoff.Sub(a.since) < expectFor/2 {
		// Going through the maps on every tick would cost too much.
		return
	}
	a.since = cutoff
	// The times are in whole seconds, so one more is kept.
	oldest := cutoff.Unix() - 1
	maps.DeleteFunc(a.records, func(_ string, r record) bool { return r.recorded < oldest })
	maps.DeleteFunc(a.expected, func(_ uint64, waiting []expectation) bool {
		return waiting[len(waiting)-1].recorded < oldest
	})
}
