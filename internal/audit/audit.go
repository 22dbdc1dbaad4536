// Package audit writes the one log line that each change of a tuple gets.
package audit

import (
	"github.com/rs/zerolog"

	"github.com/tuplesync/tuplesync/internal/fact"
	"github.com/tuplesync/tuplesync/internal/tuple"
)

// Change logs a change that tuplesync made, with the event behind it, if there is one.
func Change(log zerolog.Logger, change tuple.Change, cause fact.Stamp) {
	line := Line(log.Info(), change)
	if cause.ID != "" {
		line = line.Str("event_id", cause.ID).Str("event_source", cause.Source).Time("event_time", cause.Time.UTC())
	}
	line.Msg("tuple changed")
}

// Line adds a change to a log line.
func Line(line *zerolog.Event, change tuple.Change) *zerolog.Event {
	action := "delete"
	if change.Present {
		action = "write"
	}
	line = line.Str("audit", action).Str("user", change.User).Str("relation", change.Relation).Str("object", change.Object)
	// The context is left out: it is the application's data, and may be sensitive.
	if condition := change.Condition.Decode(); condition != nil {
		line = line.Str("condition", condition.Name)
	}
	return line
}
