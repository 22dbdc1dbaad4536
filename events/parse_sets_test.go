package events_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
)

func wrapTimed(eventType, data string) []byte {
	const envelope = `{"id": "1", "source": "s", "time": "2026-03-01T10:00:00Z", `
	return fmt.Appendf(nil, envelope+`"type": %q, "data": %s}`, eventType, data)
}

func grantWith(subject, more string) []byte {
	const data = `{"subject": %q, "relation": "viewer", "resource": "document:a", %s}`
	return wrap("grant-changed", fmt.Sprintf(data, subject, more))
}

func TestWhatEarlierWorkersRejectNeedsTheThirdFormat(t *testing.T) {
	const grant = `"action": "grant"`
	for body, want := range map[string]int{
		string(grantWith("public", grant)):                                          1,
		string(grantWith("public/a:b", grant)):                                      1,
		string(grantWith("Public/employee", grant)):                                 3,
		string(grantWith("user:a", grant+`, "expires_at": null`)):                   3,
		string(grantWith("user:a", grant+`, "expires_at": "1970-01-01T00:00:00Z"`)): 3,

		string(wrap("grants-set", `{"resource": "document:a", "grants": {"parent": []}}`)):    3,
		string(wrap("subject-status-changed", `{"subject": "user:a", "status": "Active"}`)):   3,
		string(wrap("team-membership-changed", `{"team": "a", "members": [], "part": null}`)): 3,

		string(wrap("datasource-created", `{"datasource_id": "a", "owner": "public/b"}`)): 3,
	} {
		reading, err := events.Inspect(nil, []byte(body))
		require.NoError(t, err, body)
		assert.Equal(t, want, reading.Format, body)
	}
}

func TestAnExpiryIsReadInEveryFormOfATime(t *testing.T) {
	for text, want := range map[string]time.Time{
		"2026-03-06 18:00:00+01":        time.Date(2026, 3, 6, 17, 0, 0, 0, time.UTC),
		"Fri, 06 Mar 2026 17:00:00 GMT": time.Date(2026, 3, 6, 17, 0, 0, 0, time.UTC),
		"9999-12-31T23:59:59-05:00":     time.Date(9999, 12, 31, 23, 59, 59, 1e9-1, time.UTC),
	} {
		more := fmt.Sprintf(`"action": "grant", "expires_at": %q`, text)
		event, err := events.Parse(grantWith("user:a", more))
		require.NoError(t, err)
		assert.Equal(t, want, event.Data.(events.GrantChanged).ExpiresAt)
	}
}

func TestSetsPartsExpiriesAndSuspensionsThatAreRefused(t *testing.T) {
	expiring := func(action, expiry string) []byte {
		return grantWith("user:a", fmt.Sprintf(`"action": %q, "expires_at": %s`, action, expiry))
	}
	set := func(more string) string { return `{"resource": "document:a", ` + more + `}` }
	part := func(part string) []byte {
		return wrapTimed("grants-set", set(`"grants": {}, "part": `+part))
	}
	suspend := func(subject string) []byte {
		return wrap("subject-status-changed", `{"subject": "`+subject+`", "status": "suspended"}`)
	}
	const friday = `"2026-03-06T17:00:00Z"`
	tooMany := events.GrantsSet{
		Resource: "document:a",
		Grants:   map[string][]string{"a": users(5001, 1), "b": users(5000, 1)},
	}
	tooManyBody, err := stamped(tooMany).MarshalJSON()
	require.NoError(t, err)

	for _, c := range []struct {
		body []byte
		want string
	}{
		{expiring("revoke", friday), "is on a revoke"},
		{expiring("grant", `"2026-03-06T17:00:00"`), "is not a time with a zone"},
		{expiring("grant", `""`), "data.expires_at is empty"},
		{expiring("grant", `1772816400`), "is the number"},
		{expiring("grant", `"0001-01-01T00:00:00Z"`), "was never set"},
		{
			wrap("team-membership-changed", `{"team": "a", "members":
				[{"subject": "user:a", "role": "none", "expires_at": `+friday+`}]}`),
			"is on the role none",
		},
		{wrap("grants-set", set(`"grants": {"parent": null}`)), "data.grants.parent is missing"},
		{wrap("grants-set", set(`"grants": {"a b": []}`)), "is not a relation's name"},
		{wrap("grants-set", set(`"grants": {"viewer": ["user:*"]}`)), "has the id *"},
		{tooManyBody, "has 10001 subjects"},
		{part(`{"number": 0, "count": 2}`), "data.part.number is the number 0"},
		{part(`{"number": 3, "count": 2}`), "from 1 to 2"},
		{part(`{"number": 1.5, "count": 2}`), "whole number"},
		{part(`{"number": 1, "count": 10001}`), "from 1 to 10000"},
		{
			wrap("grants-set", set(`"grants": {}, "part": {"number": 1, "count": 2}`)),
			"time is missing in a part",
		},
		{
			wrapTimed("team-membership-changed",
				`{"team": "a", "members": [], "part": {"number": 1, "count": 2}}`),
			"data.complete is not true in a part",
		},
		{suspend("public"), "is more than one subject"},
		{suspend("public/user"), "is more than one subject"},
		{suspend("team:a#member"), "is more than one subject"},
		{grantWith("public/", `"action": "grant"`), "no valid type after the slash"},
	} {
		_, err := events.Parse(c.body)
		assert.ErrorContains(t, err, c.want)
	}
}
