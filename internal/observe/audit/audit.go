// Package audit writes the one log line that each change of a tuple gets, and keeps the last few
// to show.
package audit

import (
	"slices"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// kept is how many changes, and how many warnings, are kept to show.
const kept = 30

// Entry is one change.
type Entry struct {
	tuple.Key
	// Action is "write" or "delete".
	Action string    `json:"action"`
	Time   time.Time `json:"time"`
	Cause  string    `json:"cause"`
}

// Trail is safe for concurrent use.
type Trail struct {
	log zerolog.Logger

	mu sync.Mutex
	// recent is a ring, whose next place is count%kept.
	recent   [kept]Entry
	count    int
	warnings []Warning
}

// NewTrail logs to log.
func NewTrail(log zerolog.Logger) *Trail { return &Trail{log: log} }

// Own records a change that tuplesync made, with the event behind it. There is no such event for
// a pruned tuple, nor for one whose facts were compacted.
func (t *Trail) Own(change tuple.Change, cause fact.Stamp) {
	if cause.ID == "" {
		t.record(t.log.Info(), change, "a repair").Msg("tuple changed")
		return
	}
	t.recordEvent(change, "event", cause).Msg("tuple changed")
}

// Expired records a delete that an expiry called for, with the event that set the expiry.
func (t *Trail) Expired(change tuple.Change, grant fact.Stamp) {
	t.recordEvent(change, "expiry of event", grant).Str("cause", "expiry").Msg("tuple changed")
}

func (t *Trail) recordEvent(change tuple.Change, how string, event fact.Stamp) *zerolog.Event {
	return t.record(t.log.Info(), change, how+" "+event.ID+" from "+event.Source).
		Str("event_id", event.ID).
		Str("event_source", event.Source).
		Time("event_time", event.Time.UTC())
}

// Direct records someone else's change, and the drift that it left.
func (t *Trail) Direct(change tuple.Change, level zerolog.Level, drift, policy string) {
	t.record(t.log.WithLevel(level), change, "straight in OpenFGA, drift: "+drift).
		Str("drift", drift).
		Str("policy", policy).
		Msg("tuple changed straight in OpenFGA")
}

// record keeps a change to show, and adds its fields to a log line.
func (t *Trail) record(line *zerolog.Event, change tuple.Change, cause string) *zerolog.Event {
	entry := Entry{Key: change.Key, Action: "delete", Time: time.Now(), Cause: cause}
	if change.Present {
		entry.Action = "write"
	}
	t.mu.Lock()
	t.recent[t.count%kept] = entry
	t.count++
	t.mu.Unlock()

	line = line.
		Str("audit", entry.Action).
		Str("user", change.User).
		Str("relation", change.Relation).
		Str("object", change.Object)
	// The context is left out: it is the application's data, and may be sensitive.
	if condition := change.Condition.Decode(); condition != nil {
		line = line.Str("condition", condition.Name)
	}
	return line
}

// Recent returns the last few changes, oldest first.
func (t *Trail) Recent() []Entry {
	t.mu.Lock()
	defer t.mu.Unlock()
	next := t.count % kept
	return slices.Concat(t.recent[next:min(t.count, kept)], t.recent[:next])
}
