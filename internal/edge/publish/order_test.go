package publish

import (
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
)

func TestEventsWhoseArrivalsDecideBetweenThemAreNotInFlightTogether(t *testing.T) {
	grant := func(subject, resource string) events.Data {
		return events.GrantChanged{
			Subject: subject, Relation: "reader", Resource: resource, Action: events.ActionGrant,
		}
	}
	join := func(subject string, complete bool) events.Data {
		members := []events.Member{{Subject: subject, Role: events.RoleMember}}
		return events.TeamMembershipChanged{Team: "a", Members: members, Complete: complete}
	}
	inFlight := func(at time.Time, pair [2]events.Data) int {
		messages, err := EncodeAll("t", []events.Event{
			{ID: "1", Source: "test", Time: at, Data: pair[0]},
			{ID: "2", Source: "test", Time: at, Data: pair[1]},
		})
		require.NoError(t, err)
		return len(window(messages))
	}
	revoke := events.GrantChanged{
		Subject: "user:a", Relation: "reader", Resource: "agent:a", Action: events.ActionRevoke,
	}
	promote := events.TeamMembershipChanged{
		Team: "a", Members: []events.Member{{Subject: "user:a", Role: events.RoleAdmin}},
	}
	deletion := events.ResourceDeleted{Resource: "user:a"}
	for _, pair := range [][2]events.Data{
		{grant("user:a", "agent:a"), revoke},
		{grant("team:a", "knowledge_base:a"), grant("team:a#member", "data_source:a")},
		{grant("user:a", "knowledge_base:a"), events.DatasourceCreated{DatasourceID: "a"}},
		{grant("user:a", "agent:a"), deletion},
		{deletion, grant("user:a", "agent:a")},
		{join("user:a", false), promote},
		{join("user:a", false), join("user:a", true)},
		{join("user:a", false), join("user:b", true)},
	} {
		assert.Equal(t, 1, inFlight(time.Time{}, pair), pair)
		assert.Equal(t, 1, inFlight(time.Now().Add(time.Hour), pair), pair)
		assert.Equal(t, 2, inFlight(time.Now(), pair), pair)
	}
	for _, pair := range [][2]events.Data{
		{grant("user:a", "agent:a"), grant("user:b", "agent:a")},
		{grant("user:a", "agent:a"), grant("user:a", "agent:b")},
		{join("user:a", false), join("user:b", false)},
	} {
		assert.Equal(t, 2, inFlight(time.Time{}, pair), pair)
	}
}

func TestRepeatsAreInFlightTogetherUntilAnEventDiffers(t *testing.T) {
	bare := events.DatasourceCreated{DatasourceID: "a"}
	deletion := events.DatasourceDeleted{DatasourceID: "a"}
	for _, pair := range [][2]events.Data{{bare, deletion}, {deletion, bare}} {
		repeated, other := pair[0], pair[1]
		var all []events.Event
		for i, data := range []events.Data{repeated, repeated, repeated, other, repeated} {
			all = append(all, events.Event{ID: strconv.Itoa(i), Source: "test", Data: data})
		}
		messages, err := EncodeAll("t", all)
		require.NoError(t, err)

		assert.Len(t, window(messages), 3)
		assert.Len(t, window(messages[3:]), 1)
	}
}
