package audit

import (
	"strconv"
	"strings"
	"testing"

	"github.com/rs/zerolog"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

var anneReads = tuple.Key{User: "user:anne", Relation: "reader", Object: "agent:a"}

func TestALineNamesTheEventAndLeavesTheContextOut(t *testing.T) {
	var log strings.Builder
	trail := NewTrail(zerolog.New(&log))
	state := tuple.State{Present: true, Condition: `{"name":"until","context":{"a":"private"}}`}
	trail.Own(tuple.Change{Key: anneReads, State: state}, fact.Stamp{Source: "ui", ID: "e1"})

	assert.JSONEq(t, `{
		"level": "info", "message": "tuple changed", "audit": "write",
		"user": "user:anne", "relation": "reader", "object": "agent:a", "condition": "until",
		"event_id": "e1", "event_source": "ui", "event_time": "1970-01-01T00:00:00Z"
	}`, log.String())
	assert.Equal(t, "event e1 from ui", trail.Recent()[0].Cause)
}

func TestARepairNamesNoEvent(t *testing.T) {
	var log strings.Builder
	trail := NewTrail(zerolog.New(&log))
	trail.Own(tuple.Change{Key: anneReads}, fact.Stamp{})

	assert.JSONEq(t, `{
		"level": "info", "message": "tuple changed", "audit": "delete",
		"user": "user:anne", "relation": "reader", "object": "agent:a"
	}`, log.String())
	assert.Equal(t, "a repair", trail.Recent()[0].Cause)
}

func TestADirectChangeNamesItsDrift(t *testing.T) {
	var log strings.Builder
	trail := NewTrail(zerolog.New(&log))
	trail.Direct(tuple.Change{Key: anneReads}, zerolog.WarnLevel, "missing", "report")

	assert.JSONEq(t, `{
		"level": "warn", "message": "tuple changed straight in OpenFGA", "audit": "delete",
		"user": "user:anne", "relation": "reader", "object": "agent:a",
		"drift": "missing", "policy": "report"
	}`, log.String())
}

func TestTheLastFewAreKeptOldestFirst(t *testing.T) {
	for _, count := range []int{0, 1, kept - 1, kept, kept + 1, 2 * kept, 2*kept + 7} {
		trail := NewTrail(zerolog.Nop())
		for i := range count {
			trail.Own(tuple.Change{Key: tuple.Key{User: strconv.Itoa(i)}}, fact.Stamp{})
			event := events.Event{ID: strconv.Itoa(i), Data: events.ResourceDeleted{}}
			trail.Warn(event, events.Warning{Code: events.NothingMatched})
		}
		changes, warnings := trail.Recent(), trail.Warnings()
		require.Len(t, changes, min(count, kept))
		require.Len(t, warnings, min(count, kept))
		for i := range changes {
			want := strconv.Itoa(count - len(changes) + i)
			assert.Equal(t, want, changes[i].User)
			assert.Equal(t, want, warnings[i].EventID)
		}
	}
}
