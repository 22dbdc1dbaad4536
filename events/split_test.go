package events_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
)

func users(count, idBytes int) []string {
	subjects := make([]string, count)
	for i := range subjects {
		subjects[i] = fmt.Sprintf("user:%0*d", idBytes, i)
	}
	return subjects
}

func roster(subjects []string) events.TeamMembershipChanged {
	list := events.TeamMembershipChanged{Team: "a", Complete: true, Origin: "okta"}
	for _, subject := range subjects {
		member := events.Member{Subject: subject, Role: events.RoleMember}
		list.Members = append(list.Members, member)
	}
	return list
}

func stamped(data events.Data) events.Event {
	return events.Event{ID: "7", Source: "s", Time: time.Unix(1e9, 0).UTC(), Data: data}
}

// sentParts splits an event, and returns its parts as a worker reads them.
func sentParts(t *testing.T, whole events.Event) []events.Event {
	parts, err := events.Split(whole)
	require.NoError(t, err)
	for i, part := range parts {
		body, err := part.MarshalJSON()
		require.NoError(t, err)
		parts[i], err = events.Parse(body)
		require.NoError(t, err)
	}
	return parts
}

func TestSplitKeepsEveryMemberWithinTheLimits(t *testing.T) {
	escaped := users(3000, 4)
	for i := range escaped {
		escaped[i] += strings.Repeat(`"`, 400)
	}
	for _, subjects := range [][]string{users(10_001, 1), users(3000, 500), escaped} {
		whole := stamped(roster(subjects))
		parts := sentParts(t, whole)
		require.Greater(t, len(parts), 1)
		joined := roster(nil)
		for i, part := range parts {
			data := part.Data.(events.TeamMembershipChanged)
			assert.Equal(t, events.Part{Number: i + 1, Count: len(parts)}, data.Part)
			assert.Equal(t, fmt.Sprintf("7/%d", i+1), part.ID)
			assert.Equal(t, whole.Time, part.Time)
			assert.Equal(t, "okta", data.Origin)
			joined.Members = append(joined.Members, data.Members...)
		}
		assert.Equal(t, whole.Data, joined)
	}
}

func TestSplitCountsASetsListsTogether(t *testing.T) {
	grants := map[string][]string{"viewer": users(6000, 1), "editor": users(6000, 1), "owner": {}}
	parts := sentParts(t, stamped(events.GrantsSet{Resource: "document:a", Grants: grants}))

	require.Len(t, parts, 2)
	joined := map[string][]string{"owner": {}}
	for _, part := range parts {
		for relation, subjects := range part.Data.(events.GrantsSet).Grants {
			joined[relation] = append(joined[relation], subjects...)
		}
		assert.Contains(t, part.Data.(events.GrantsSet).Grants, "owner")
	}
	assert.Equal(t, grants, joined)
}

func TestSplitLeavesWholeWhatFitsOrIsNoCompleteList(t *testing.T) {
	incomplete := roster(users(10_001, 1))
	incomplete.Complete = false
	for _, data := range []events.Data{roster(users(10_000, 60)), incomplete, nil} {
		parts, err := events.Split(stamped(data))
		require.NoError(t, err)
		assert.Equal(t, []events.Event{stamped(data)}, parts)
	}
}

func TestThePartsOfAnUntimedListCountFromTheirArrival(t *testing.T) {
	list := events.Event{ID: "7", Source: "s", Data: roster(users(10_001, 1))}
	parts := sentParts(t, list)
	assert.Greater(t, parts[0].Time.Year(), 2199)
	assert.Equal(t, parts[0].Time, parts[1].Time)
	assert.Equal(t, parts, sentParts(t, list))

	list.ID = "8"
	assert.NotEqual(t, parts[0].Time, sentParts(t, list)[0].Time)
}

func TestParseLongLiftsTheLimitsOnlyForACompleteList(t *testing.T) {
	parseLong := func(data events.Data) (events.Event, error) {
		body, err := stamped(data).MarshalJSON()
		require.NoError(t, err)
		return events.ParseLong(body)
	}
	list := roster(users(10_001, 100))
	event, err := parseLong(list)
	require.NoError(t, err)
	assert.Equal(t, stamped(list), event)

	list.Complete = false
	_, err = parseLong(list)
	require.ErrorContains(t, err, "past the limit")

	_, err = parseLong(roster(append(users(10_001, 1), "anne")))
	require.ErrorContains(t, err, `data.members[10001].subject "anne"`)
}
