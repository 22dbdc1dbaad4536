package consumer

import (
	"maps"
	"sync"
	"sync/atomic"

	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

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
	if w.open != 0 {
		w.mu.Unlock()
		return
	}
	dependants, then := w.dependants, w.then
	w.dependants, w.then = nil, nil
	w.mu.Unlock()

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
