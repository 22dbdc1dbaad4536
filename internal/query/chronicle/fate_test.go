package chronicle

import (
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/testkit/scene"
)

var (
	annes  = tuple.Key{User: "user:anne", Relation: "user", Object: "agent:a"}
	grant  = scene.Grant(annes, events.ActionGrant)
	revoke = scene.Grant(annes, events.ActionRevoke)
)

func grantUntil(year int) events.Data {
	expiring := grant.(events.GrantChanged)
	expiring.ExpiresAt = time.Date(year, 1, 1, 0, 0, 0, 0, time.UTC)
	return expiring
}

func roles(role events.Role, subjects ...string) events.TeamMembershipChanged {
	data := events.TeamMembershipChanged{Team: "t"}
	for _, subject := range subjects {
		data.Members = append(data.Members, events.Member{Subject: subject, Role: role})
	}
	return data
}

func roster(subjects ...string) events.TeamMembershipChanged {
	data := roles(events.RoleMember, subjects...)
	data.Complete = true
	return data
}

// factsOf returns what the event at some place in a scene said of a thing.
func factsOf(t *testing.T, v projection.View, name string, i int, data events.Data) []fact.Fact {
	event := events.Event{ID: strconv.Itoa(i), Source: "test", Data: data}
	statements, err := projection.Translate(v.Rules, event, fact.At(time.Unix(int64(i+1), 0)))
	require.NoError(t, err)
	var facts []fact.Fact
	for _, s := range statements {
		if newThing(v.Rules, name).isNamedBy(s.Fact) {
			facts = append(facts, s.Fact)
		}
	}
	return facts
}

func TestWhatBecameOfTheFirstEvent(t *testing.T) {
	type story = []events.Data
	both := roles(events.RoleMember, "user:anne", "user:bob")
	part := roster("user:anne")
	part.Part = events.Part{Number: 1, Count: 2}
	deletion := events.ResourceDeleted{Resource: "agent:a"}
	suspension := events.SubjectStatusChanged{Subject: "user:anne", Status: "suspended"}
	const ended = "superseded: no longer in force, since "
	for _, c := range []struct {
		thing   string
		history story
		want    string
	}{
		{"user:anne", story{grant}, "applied: in force"},
		{"user:anne", story{revoke}, "applied: in force"},
		{"user:anne", story{grantUntil(2000)}, "expired: ran out at 2000-01-01T00:00:00Z"},
		{"user:anne", story{grant, suspension},
			"suspended: held back, since user:anne was suspended"},
		{"user:anne", story{grant, revoke}, ended + "user on agent:a was revoked from user:anne"},
		{"user:anne", story{revoke, grant}, ended + "user on agent:a was granted to user:anne"},
		{"user:anne", story{grant, grant}, "superseded: a later event says the same"},
		{"user:anne", story{grant, grant, deletion}, ended + "agent:a was deleted"},
		{"user:anne", story{grantUntil(2000), grantUntil(2000)},
			"expired: ran out at 2000-01-01T00:00:00Z"},
		{"user:anne", story{grantUntil(2030), grantUntil(2031)}, "superseded: replaced, since " +
			"user on agent:a was granted to user:anne until 2031-01-01T00:00:00Z"},
		{"user:anne", story{revoke, deletion},
			"superseded: the removal stands, and agent:a was deleted"},
		{"user:anne", story{roles(events.RoleNone, "user:anne"), roster("user:bob")},
			"superseded: the removal stands, and a complete list for team:t left it out"},
		{"team:t", story{both, roster("user:anne")}, "superseded: later events say the same as " +
			"1 of its 2 facts; of the rest: " +
			"no longer in force, since a complete list for team:t left it out"},
		{"team:t", story{both, roles(events.RoleMember, "user:bob")},
			"applied: 1 of its 2 facts is in force, and later events say the same as 1"},
		{"team:t", story{both, roles(events.RoleNone, "user:bob")},
			"applied: 1 of its 2 facts is in force"},
		{"team:t", story{roster(), roster("user:anne")},
			ended + "a later complete list replaced it"},
		{"team:t", story{part},
			"applied: in force, and its list ends nothing until these parts come: 2"},
	} {
		v := scene.After(t, c.history...)
		v.Now = fact.At(time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC))
		fate := fateOf(v, factsOf(t, v, c.thing, 0, c.history[0]))
		assert.Equal(t, c.want, string(fate.Outcome)+": "+fate.Became)
	}
}

func TestAnEventWaitsUntilItIsMergedAndNotOnceItIsCompacted(t *testing.T) {
	history := []events.Data{
		grant, roster("user:anne"), roles(events.RoleNone, "user:bob"), roster(),
		events.TeamStatusChanged{Team: "t", Status: events.StatusArchived},
		events.ResourceDeleted{Resource: "team:t"}, events.ResourceDeleted{Resource: "agent:a"},
	}
	for i, data := range history {
		before, after := scene.After(t, history[:i]...), scene.After(t, history...)
		facts := slices.Concat(
			factsOf(t, after, "team:t", i, data), factsOf(t, after, "agent:a", i, data))
		assert.Equal(t, Waiting, fateOf(before, facts).Outcome, i)

		compacted := after
		compacted.Facts = fact.NewIndex()
		for _, name := range []string{"team:t", "agent:a"} {
			for f := range after.Facts.About(name) {
				if !after.DeadWeight(f) {
					compacted.Facts.Merge(f)
				}
			}
		}
		assert.Equal(t, fateOf(after, facts).Outcome, fateOf(compacted, facts).Outcome, i)
	}
}

func TestAnEventSaysWhenItsGrantExpires(t *testing.T) {
	facts := factsOf(t, scene.After(t), "user:anne", 0, grantUntil(2030))
	const want = "user on agent:a was granted to user:anne until 2030-01-01T00:00:00Z"
	assert.Equal(t, want, says(facts))
}
