package health

import (
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// Failing is the tuples that OpenFGA keeps failing, each of which is tried again by itself.
type Failing struct {
	Count int `json:"count"`
	// Oldest has the first few.
	Oldest []FailingTuple `json:"oldest"`
}

// FailingTuple is one of them, with the event behind it.
type FailingTuple struct {
	tuple.Key
	// Action is "write" or "delete".
	Action   string    `json:"action"`
	EventID  string    `json:"event_id"`
	Source   string    `json:"source"`
	Error    string    `json:"error"`
	Since    time.Time `json:"since"`
	Attempts int       `json:"attempts"`
}

const shownFailing = 10

// FailingTuples keeps the failing tuples of one process. It is safe for concurrent use. A nil one
// keeps nothing.
type FailingTuples struct {
	gauge prometheus.Gauge

	mu     sync.Mutex
	tuples map[tuple.Key]FailingTuple
}

// NewFailingTuples keeps a gauge at their number.
func NewFailingTuples(gauge prometheus.Gauge) *FailingTuples {
	return &FailingTuples{gauge: gauge, tuples: map[tuple.Key]FailingTuple{}}
}

// Set notes a tuple's latest failure.
func (f *FailingTuples) Set(failing FailingTuple) {
	f.update(func() { f.tuples[failing.Key] = failing })
}

// Clear notes that a tuple is no longer being tried.
func (f *FailingTuples) Clear(key tuple.Key) {
	f.update(func() { delete(f.tuples, key) })
}

func (f *FailingTuples) update(change func()) {
	if f == nil {
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	change()
	f.gauge.Set(float64(len(f.tuples)))
}

// Now returns what is failing.
func (f *FailingTuples) Now() (now Failing) {
	f.update(func() {
		all := slices.SortedFunc(maps.Values(f.tuples), func(a, b FailingTuple) int {
			return a.Since.Compare(b.Since)
		})
		now = Failing{Count: len(all), Oldest: all[:min(len(all), shownFailing)]}
	})
	return now
}
