package projection_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

func grant(text string) events.Data {
	words := strings.Fields(text)
	return events.GrantChanged{
		Subject:  words[0],
		Relation: words[1],
		Resource: words[2],
		Action:   events.ActionGrant,
	}
}

func setOn(resource, relation string) events.Data {
	return events.GrantsSet{Resource: resource, Grants: map[string][]string{relation: {}}}
}

func TestTwoSpellingsOfAGrantAreOneFact(t *testing.T) {
	s := newStory(t, "caipe")
	for short, long := range map[string]string{
		"team:a READ agent:x":     "team:a#member reader agent:x",
		"team:a manage agent:x":   "team:a#admin manager agent:x",
		"Public use agent:x":      "user:* user agent:x",
		"public/user use agent:x": "public user agent:x",
		"public/bot use agent:x":  "bot:* user agent:x",
	} {
		assert.Equal(t, s.facts(grant(long), 1), s.facts(grant(short), 1))
	}
}

func TestTranslateRejectsWhatTheRulesHaveNoMeaningFor(t *testing.T) {
	longID := strings.Repeat("a", tuple.MaxObjectRunes)
	for _, c := range []struct {
		preset string
		data   events.Data
		want   string
	}{
		{"caipe", grant("user:a can_read agent:x"), "is computed, and never granted"},
		{"caipe", grant("user:a member team:t"), "send team-membership-changed"},
		{"caipe", grant("knowledge_base:x parent_kb data_source:x"), "is the link"},
		{"caipe", events.ResourceDeleted{Resource: "data_source:x"}, "send datasource-deleted"},
		{"caipe", events.DatasourceDeleted{DatasourceID: longID}, "is too long for OpenFGA"},
		{"caipe", owned(events.HeldBy("team:t#admin")), "cannot be a datasource's owner"},
		{"caipe", owned(events.HeldBy("agent:x")), "use user:ID, service_account:ID, team:ID"},
		{"caipe", set(0, 0, map[string][]string{"can_read": {}}), "data.grants.can_read"},
		{"caipe", setOn("team:t", "member"), "send team-membership-changed"},
		{"caipe", setOn("data_source:x", "parent_kb"), "is the link"},
		{"plain", roster(0, 0), "send grants-set or grant-changed, with the group as the resource"},
		{"tenant-corpus", grant("public view corpus:x"), "add public to the rules"},
	} {
		_, err := projection.Translate(newStory(t, c.preset).Rules, events.Event{Data: c.data}, 1)
		var invalid *events.InvalidError
		require.ErrorAs(t, err, &invalid, c.want)
		assert.ErrorContains(t, err, c.want)
	}
}
