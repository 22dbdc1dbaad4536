package expiry

import (
	"sync/atomic"
	"time"

	"github.com/tuplesync/tuplesync/internal/base/retry"
)

const (
	// failingFor is how long calls may fail before another replica should try.
	failingFor = 500 * time.Millisecond
	// silentFor is the same for calls that only get no answer. It is longer, since a store that is
	// slow gets slower if a second replica joins in.
	silentFor = 5 * time.Second
	// restFor keeps replicas from passing the work round while the store fails them all.
	restFor = time.Minute
)

// outage hears whether a writer's calls fail, and passes that on.
type outage struct {
	retry.Observer
	failing atomic.Bool
	// stalled is when the writer was last seen to stall. Only the job's loop uses it.
	stalled time.Time
}

// Failed implements retry.Observer.
func (o *outage) Failed(step string, err error) {
	o.failing.Store(true)
	o.Observer.Failed(step, err)
}

// Cleared implements retry.Observer.
func (o *outage) Cleared(step string) {
	o.failing.Store(false)
	o.Observer.Cleared(step)
}

// stalls reports whether a writer seems cut off, given how long the store has taken no call.
func (o *outage) stalls(unanswered time.Duration) bool {
	stalls := unanswered > silentFor || (unanswered > failingFor && o.failing.Load())
	if stalls {
		o.stalled = time.Now()
	}
	return stalls
}

// mayRelieve reports whether this replica may do better than one that has stalled.
func (o *outage) mayRelieve() bool { return time.Since(o.stalled) > restFor }
