package drift

import (
	"hash/maphash"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
)

// An attempt is expected in the feed until the near pass is this far beyond its record.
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
	// expected has, for each tuple, the attempts that the feed has not shown, oldest first.
	expected map[uint64][]expectation
	// records keeps an attempt from being expected again each time that its record is renewed.
	records map[string]record
}

type record struct {
	name     string
	attempts int
	recorded int64
}

type expectation struct {
	// recorded is in Unix seconds.
	recorded int64
	state    uint64
}

func newAuthors(since time.Time) *authors {
	return &authors{seed: maphash.MakeSeed(), since: since, expected: map[uint64][]expectation{}, records: map[string]record{}}
}

func (a *authors) expect(w ledger.Write) {
	name, attempts := w.Decode()
	now := time.Now().Unix()
	a.mu.Lock()
	defer a.mu.Unlock()
	known := 0
	if last := a.records[w.Key]; last.name == name {
		known = last.attempts
	}
	a.records[w.Key] = record{name: name, attempts: len(attempts), recorded: now}
	for i, attempt := range attempts {
		key := maphash.Comparable(a.seed, attempt.Key)
		if waiting := a.expected[key]; i >= known {
			a.expected[key] = append(waiting, expectation{recorded: now, state: maphash.String(a.seed, attempt.State)})
		} else if len(waiting) > 0 {
			waiting[len(waiting)-1].recorded = now
		}
	}
}

// of uses up the attempt that a change matches, and those before it, which must have
// changed nothing. A change that matches none voids them all, so that an attempt which
// changed nothing can never excuse someone else's later change.
func (a *authors) of(change fga.Change) author {
	key, state := maphash.Comparable[tuple.Key](a.seed, change.Key), maphash.String(a.seed, ledger.AttemptOf(change.Change).State)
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
		return
	}
	a.since = cutoff
	maps.DeleteFunc(a.records, func(_ string, r record) bool { return r.recorded < cutoff.Unix()-1 })
	maps.DeleteFunc(a.expected, func(_ uint64, waiting []expectation) bool { return waiting[len(waiting)-1].recorded < cutoff.Unix()-1 })
}
