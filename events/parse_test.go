package events_test

import (
	"fmt"
	"strings"
	"testing"
	"time"
	"unicode"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
)

func wrap(eventType, data string) []byte {
	return fmt.Appendf(nil, `{"id": "1", "source": "s", "type": %q, "data": %s}`, eventType, data)
}

var valid = []struct {
	body []byte
	want events.Data
}{
	{
		wrap("datasource-created", `{"datasource_id": "a,b*é/.>"}`),
		events.DatasourceCreated{DatasourceID: "a,b*é/.>"},
	},
	{
		wrap("datasource-created", `{"datasource_id": "x", "creator": null, "owner": "team:a",
			"shared_with": [], "origin": null}`),
		events.DatasourceCreated{
			DatasourceID: "x",
			Creator:      events.Nobody(),
			Owner:        events.HeldBy("team:a"),
			SharedWith:   []string{},
		},
	},
	{
		wrap("team-membership-changed",
			`{"team": "A", "members": [{"subject": "user:B", "role": "ADMIN"}], "complete": true}`),
		events.TeamMembershipChanged{
			Team:     "A",
			Members:  []events.Member{{Subject: "user:B", Role: events.RoleAdmin}},
			Complete: true,
		},
	},
	{
		wrap("grant-changed", `{"subject": "team:a#admin", "relation": "read",
			"resource": "agent:x", "action": "Revoke", "condition": {"name": "c", "context": {}}}`),
		events.GrantChanged{
			Subject:   "team:a#admin",
			Relation:  "read",
			Resource:  "agent:x",
			Action:    events.ActionRevoke,
			Condition: &events.Condition{Name: "c"},
		},
	},
	{
		wrap("team-status-changed", `{"team": "a", "status": "Archived"}`),
		events.TeamStatusChanged{Team: "a", Status: events.StatusArchived},
	},
	{
		append([]byte("\ufeff"), wrap("resource-deleted", `{"resource": "user:a"}`)...),
		events.ResourceDeleted{Resource: "user:a"},
	},
}

func TestParse(t *testing.T) {
	for _, c := range valid {
		event, err := events.Parse(c.body)
		require.NoError(t, err)
		assert.Equal(t, events.Event{ID: "1", Source: "s", Data: c.want}, event)
	}
}

func TestParseRefusesWhatTwoReadersCouldTakeDifferently(t *testing.T) {
	deleted := func(data string) []byte { return wrap("datasource-deleted", data) }
	created := func(data string) []byte { return wrap("datasource-created", data) }
	membership := func(data string) []byte { return wrap("team-membership-changed", data) }
	for _, c := range []struct {
		body []byte
		want string
	}{
		{deleted(`{"datasource_id": "a", "datasource_id": "b"}`), "duplicate object member name"},
		{deleted("{\"datasource_id\": \"caf\xe9\"}"), "invalid UTF-8"},
		{deleted(`{"datasource_id": "\ud800"}`), "invalid surrogate"},
		{deleted(`{"Datasource_ID": "a"}`), `unknown key "Datasource_ID"`},
		{deleted(`{"datasource_id": 7}`), "is the number 7"},
		{deleted(`{"datasource_id": "a\u00a0b"}`), "holds white space"},
		{
			created(`{"datasource_id": "a", "shared_with": null}`),
			"data.shared_with is missing or null",
		},
		{created(`{"datasource_id": "a", "owner": ""}`), "data.owner is empty"},
		{membership(`{"team": "a", "complete": true}`), "data.members is missing or null"},
		{
			membership(`{"team": "a", "members": [], "complete": "false"}`),
			`data.complete is the text "false"`,
		},
		{
			membership(`{"team": "a", "members": [{"subject": "anne", "role": "member"}]}`),
			`data.members[0].subject "anne" has no valid`,
		},
		{[]byte(`{"id": "1"}`), "source is missing"},
		{
			[]byte(`{"id": "1", "source": "s", "type": "t", "specversion": "0.3"}`),
			`specversion "0.3"`,
		},
		{[]byte(`[]`), "event is a list"},
		{[]byte(`{} {}`), "after top-level value"},
	} {
		_, err := events.Parse(c.body)
		assert.ErrorContains(t, err, c.want)
	}
}

func TestLimitsAreInclusive(t *testing.T) {
	nested := func(levels int) []byte {
		lists := strings.Repeat("[", levels-1) + strings.Repeat("]", levels-1)
		return fmt.Appendf(nil, `{"id": "1", "source": "s", "type": "datasource-deleted",
			"data": {"datasource_id": "a"}, "x": %s}`, lists)
	}
	padded := func(size int) []byte { return fmt.Appendf(nil, "%-*s", size, nested(2)) }
	bodies := map[int]func(int) []byte{events.MaxDepth: nested, events.MaxBytes: padded}
	for limit, body := range bodies {
		_, err := events.Parse(body(limit))
		require.NoError(t, err)
		event, err := events.Parse(body(limit + 1))
		require.ErrorContains(t, err, "past the limit")
		assert.Equal(t, "1", event.ID)
	}
}

func TestParseMessage(t *testing.T) {
	header := map[string][]string{
		"CE-ID":     {"a%20b"},
		"ce-source": {"100%"},
		"Ce-Type":   {"datasource-deleted"},
		"ce-time":   {"2026-03-01T11:00:00+01:00"},
	}
	event, err := events.ParseMessage(header, []byte(`{"datasource_id": "x"}`))
	require.NoError(t, err)
	assert.Equal(t, []string{"a b", "100%"}, []string{event.ID, event.Source})
	assert.Equal(t, time.Date(2026, 3, 1, 10, 0, 0, 0, time.UTC), event.Time.UTC())

	header["ce-id"] = []string{"other"}
	_, err = events.ParseMessage(header, []byte(`{"datasource_id": "x"}`))
	require.ErrorContains(t, err, "send it once")

	header["Content-Type"] = []string{"application/cloudevents+json; charset=utf-8"}
	event, err = events.ParseMessage(header, valid[0].body)
	require.NoError(t, err)
	assert.Equal(t, "1", event.ID)
}

func FuzzParse(f *testing.F) {
	for _, c := range valid {
		f.Add(c.body)
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		event, err := events.Parse(body)
		if err != nil {
			var invalid *events.InvalidError
			require.ErrorAs(t, err, &invalid)
			hasControl := strings.ContainsFunc(err.Error(), unicode.IsControl)
			require.False(t, hasControl, "the reason goes into a header")
			return
		}
		if event.Time.UTC().Year() < 0 || event.Time.UTC().Year() > 9999 {
			return
		}
		encoded, err := event.MarshalJSON()
		require.NoError(t, err)
		again, err := events.Parse(encoded)
		require.NoError(t, err)
		require.Equal(t, event.Data, again.Data)
		require.True(t, event.Time.Equal(again.Time))
	})
}

func BenchmarkParse(b *testing.B) {
	b.ReportAllocs()
	for b.Loop() {
		if _, err := events.Parse(valid[2].body); err != nil {
			b.Fatal(err)
		}
	}
}
