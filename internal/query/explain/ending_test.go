package explain

import (
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/testkit/scene"
)

func keyOf(text string) tuple.Key {
	words := strings.Fields(text)
	return tuple.Key{User: words[0], Relation: words[1], Object: words[2]}
}

func TestAnEndingUndoesWhatBacksATuple(t *testing.T) {
	grant := scene.Grant(keyOf("user:a reader knowledge_base:x"), events.ActionGrant)
	v := scene.Under(t, "caipe-mirror", grant)
	for text, want := range map[string]string{
		// A copy goes with its original.
		"user:a reader data_source:x": `"resource":"knowledge_base:x"`,
		"employee:* reader agent:a":   `"subject":"public/employee"`,
		// A revoke would mean team:t#member, or reader.
		"team:t owner agent:a": "tuple-adopted",
		"user:a read agent:a":  "tuple-adopted",
	} {
		found := ending(v, keyOf(text))
		if assert.Len(t, found.Events, 1, text) {
			assert.Contains(t, found.Events[0].Type+string(found.Events[0].Data), want)
		}
	}
	assert.Empty(t, ending(v, keyOf("user:a can_read agent:a")).Events, "no event names can_*")
}

func TestAFormerUsersetIsFoundOnAnObjectWithManyFacts(t *testing.T) {
	former := keyOf("team:t#member reader agent:a")
	crowd := events.GrantsSet{Resource: "agent:a", Grants: map[string][]string{}}
	for i := range maxFactsOfObject + 1 {
		crowd.Grants["user"] = append(crowd.Grants["user"], "user:"+strconv.Itoa(i))
	}
	later := crowd
	later.Origin = "other"
	joined := events.TeamMembershipChanged{
		Team:    "t",
		Members: []events.Member{{Subject: "user:anne", Role: events.RoleMember}},
	}
	v := scene.After(t, crowd, joined, scene.Grant(former, events.ActionRevoke), later)
	filter := keyOf("team: reader agent:a")
	assert.Empty(t, fromObject(v, filter), "the search from the object is bounded")
	lookup := Lookup{Tuple: filter, Subject: "user:anne", Forms: []string{"team#member", "user"}}
	assert.Equal(t, []tuple.Key{former}, pastSearch{}.find(v, lookup))
}

func TestACompactedTupleIsStillFoundWithWhatEndedIt(t *testing.T) {
	deletion := events.ResourceDeleted{Resource: annes.Object}
	v := scene.After(t, scene.Grant(annes, events.ActionGrant), deletion)
	grant := v.Explain(annes)[0].Fact
	v.Facts.Remove(grant.Key)
	v.Facts.Merge(fact.Trace(grant.Key))
	assert.Equal(t, []tuple.Key{annes}, pastSearch{}.find(v, Lookup{Tuple: annes}))
	assert.Contains(t, record(v, annes, nil).Facts[0].By.Says, "agent:a was deleted")
}
