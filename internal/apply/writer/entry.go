package writer

import (
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// class says how urgent a tuple is.
type class uint8

const (
	grant class = iota
	// precaution is a delete that seldom finds anything, and travels with the grants.
	precaution
	removal
)

func classOf(verdict projection.Verdict) class {
	switch {
	case verdict.Present:
		return grant
	case verdict.Precaution:
		return precaution
	}
	return removal
}

type phase uint8

const (
	queued phase = iota
	// taken is from the queue until the write is confirmed.
	taken
	// failing is taken, and known to fail by itself.
	failing
	finished
)

// entry is one tuple that is to be written. The writer's lock guards the first part, and the
// rest belongs to whoever has taken it.
type entry struct {
	key   tuple.Key
	class class
	phase phase
	jobs  []*Job
	// sequence is the greatest of its jobs'.
	sequence uint64
	// holds is set while it keeps back the grants from holdsFrom on.
	holds     bool
	holdsFrom uint64
	// counted is set while it counts towards a read in place of precautions.
	counted bool
	// earlier is the entry of the same tuple that was taken when this one was made.
	earlier *entry
	// overturned is set once its verdict has moved after it was taken.
	overturned bool
	// wake ends the wait of a failing entry.
	wake chan struct{}

	// wanted is the last verdict, and sent is the state that was last sent for it.
	wanted projection.Verdict
	sent   tuple.State
	// cleared is set once a delete has landed, and nothing has been written since.
	cleared bool
	// conflicted is set after one 409. displaces is set where the tuple is stored with
	// another condition, which OpenFGA can't overwrite.
	conflicted, displaces bool
	// replacing is set where a delete was sent to make way for a wanted tuple.
	replacing bool
	// refusal is why the server does not take the state refusedAs.
	refusal   error
	refusedAs tuple.State
}

// outstanding returns the latest earlier entry that is not finished.
func (e *entry) outstanding() *entry {
	earlier := e.earlier
	for earlier != nil && earlier.phase == finished {
		earlier = earlier.earlier
	}
	return earlier
}

func (e *entry) change() tuple.Change { return tuple.Change{Key: e.key, State: e.sent} }

func keysOf(entries []*entry) []tuple.Key {
	keys := make([]tuple.Key, len(entries))
	for i, e := range entries {
		keys[i] = e.key
	}
	return keys
}
