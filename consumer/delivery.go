package consumer

import (
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"go.opentelemetry.io/otel/trace"

	"github.com/tuplesync/tuplesync/internal/apply/warn"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/intake"
)

// delivery is one event on its way through the pipeline.
type delivery struct {
	*intake.Item
	// msg is the latest delivery of the event, and is nil in the scout's copy.
	msg      atomic.Pointer[nats.Msg]
	received time.Time
	// large is set where the event can touch a great many tuples.
	large bool
	// inOrder is set where no later event was delivered to this replica before it.
	inOrder bool
	// missed is the highest sequence that this replica had been passed over for when it got this one.
	missed uint64
	span   trace.Span

	work *work
	// early is set where the scout has admitted the event.
	early *early
	// check is nil for an event that takes no access.
	check *warn.Check
	// surveyed has what the event's reads of the store find, until it is answered.
	surveyed *warn.Check
	asked    bool
	// repeat is set where another delivery may have swept tuples and not announced that.
	repeat bool
	// blamed is set where the rejection came after the merge.
	blamed bool
}

// weight is about the work of admitting the event, in bytes. It never changes.
func (d *delivery) weight() int {
	if d.large {
		return max(len(d.Body), minOvertakeBytes)
	}
	return len(d.Body)
}

// work counts what an event still waits for: its tuples, its reads, and the work of others.
type work struct {
	// stuck is set once one of its tuples or reads keeps failing.
	stuck atomic.Bool

	mu      sync.Mutex
	open    int
	refused map[tuple.Key]error
	// dependants wait for this work, and then is called when it is done.
	dependants []*work
	then       func()
}

// newWork has one part open, which its maker finishes once it has added the others.
func newWork(then func()) *work { return &work{open: 1, then: then} }

func (w *work) add() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.open++
}

// finish closes one part. It takes the tuples of that part which the server refused.
func (w *work) finish(refused map[tuple.Key]error) {
	w.mu.Lock()
	if len(refused) > 0 && w.refused == nil {
		w.refused = map[tuple.Key]error{}
	}
	maps.Copy(w.refused, refused)
	w.open--
	done, dependants, then := w.open == 0, w.dependants, w.then
	if done {
		w.dependants, w.then = nil, nil
	}
	w.mu.Unlock()
	if !done {
		return
	}
	for _, dependant := range dependants {
		dependant.finish(w.refused)
	}
	then()
}

// await makes w wait for other work.
func (w *work) await(other *work) {
	w.add()
	other.mu.Lock()
	done := other.open == 0
	if !done {
		other.dependants = append(other.dependants, w)
	}
	other.mu.Unlock()
	switch {
	case done:
		w.finish(other.refused)
	case other.stuck.Load():
		w.markStuck()
	}
}

func (w *work) markStuck() {
	if w.stuck.Swap(true) {
		return
	}
	w.mu.Lock()
	dependants := w.dependants
	w.mu.Unlock()
	for _, dependant := range dependants {
		dependant.markStuck()
	}
}
