package integration

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/query/explain"
	"github.com/tuplesync/tuplesync/internal/testkit/faults"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

// wayIn is an event that takes access, and the rows that its dry run must show.
type wayIn struct {
	name  string
	given []events.Data
	event events.Data
	kept  []string
}

func membersOf(team string, users ...string) events.Data {
	return rig.Roles(team, events.RoleMember, users...)
}

func grantsOf(tuples ...string) (all []events.Data) {
	for _, text := range tuples {
		all = append(all, rig.Grant(text))
	}
	return all
}

func waysInByTeams() []wayIn {
	return []wayIn{{
		name: "another team",
		given: append(grantsOf("team:a read knowledge_base:x", "team:b read knowledge_base:x"),
			membersOf("a", "user:anne", "user:al"), membersOf("b", "user:anne", "user:bea")),
		event: rig.Revoke("team:a read knowledge_base:x"),
		kept: []string{"user:anne can_read,reader knowledge_base:x by " +
			"user:anne member team:b > team:b#member reader knowledge_base:x"},
	}, {
		name: "a direct grant beyond the team, among many things",
		given: append(grantsOf(append(numbered("team:c read knowledge_base:y%d", 0, 12),
			"user:bob read data_source:y3", "user:bob read agent:unrelated")...),
			membersOf("c", "user:bob")),
		event: rig.Roles("c", events.RoleNone, "user:bob"),
		kept:  []string{"user:bob can_read data_source:y3 by user:bob reader data_source:y3"},
	}, {
		name:  "a revoke that finds no tuple",
		given: append(grantsOf("team:d use skill:s"), membersOf("d", "user:dan")),
		event: rig.Revoke("user:dan use skill:s"),
		kept: []string{
			"user:dan can_use,user skill:s by user:dan member team:d > team:d#member user skill:s",
		},
	}, {
		name:  "leaving the wrong team",
		given: grantsOf("team:z use skill:s"),
		event: rig.Roles("z", events.RoleNone, "user:dan"),
		kept: []string{
			"user:dan can_use,user skill:s by user:dan member team:d > team:d#member user skill:s",
		},
	}, {
		name: "no other way",
		given: append(grantsOf("team:e use skill:t", "user:other use skill:t"),
			membersOf("e", "user:eve")),
		event: events.TeamStatusChanged{Team: "e", Status: events.StatusArchived},
	}}
}

func waysInByTheModel() []wayIn {
	return []wayIn{{
		name:  "a wildcard reaches a suspended user",
		given: grantsOf("public use agent:open", "user:sue use agent:closed"),
		event: statusOf("user:sue", events.StatusSuspended),
		kept:  []string{"user:sue can_read,can_use,user agent:open by user:* user agent:open"},
	}, {
		name: "a moved document",
		given: grantsOf("folder:a parent document:d", "user:fay viewer folder:a",
			"user:gil viewer folder:a", "user:gil viewer folder:b", "user:new viewer folder:b"),
		event: setOf("document:d", "parent", "folder:b"),
		kept: []string{
			"user:gil can_view document:d by user:gil viewer folder:b > folder:b parent document:d",
		},
	}, {
		name: "a path that is blocked is no way in",
		given: grantsOf("folder:c parent document:e", "user:hal viewer folder:c",
			"user:hal viewer document:e", "user:hal blocked document:e"),
		event: rig.Revoke("user:hal viewer document:e"),
	}, {
		name:  "a wildcard goes",
		given: grantsOf("public viewer document:f", "user:ida viewer document:f"),
		event: rig.Revoke("public viewer document:f"),
		kept:  []string{"user:ida can_view,viewer document:f by user:ida viewer document:f"},
	}}
}

func previewOf(t *testing.T, r *rig.Rig, data events.Data) (impact explain.Impact, file string) {
	file = writeFile(t, "events.json", string(must(json.Marshal(rig.Now(data)))))
	r.JSON(&impact, 0, "publish --dry-run", file)
	return impact, file
}

func TestADryRunShowsWhoKeepsAccess(t *testing.T) {
	r := rigWithDocuments(t)
	r.Start()
	for _, c := range append(waysInByTeams(), waysInByTheModel()...) {
		r.Apply(c.given...)
		impact, _ := previewOf(t, r, c.event)
		assert.Empty(t, impact.KeptIncomplete, c.name)
		r.Apply(c.event)
		stored := r.Tuples()
		var rows []string
		for _, kept := range impact.Kept {
			rows = append(rows, fmt.Sprintf("%s %s %s by %s",
				kept.Subject, strings.Join(kept.Relations, ","), kept.Object, kept.Path))
			for _, relation := range kept.Relations {
				assert.True(t, r.Allows(kept.Subject+" "+relation+" "+kept.Object), c.name)
			}
			for _, step := range kept.Path {
				assert.Contains(t, stored, step.Key.String(), c.name)
				assert.NotEmpty(t, step.Facts, c.name)
			}
		}
		assert.Equal(t, c.kept, rows, c.name)
	}
}

func TestADryRunSaysWhenMoreKeepAccess(t *testing.T) {
	r := newRig(t)
	r.Start()
	users := numbered("user:u%d", 0, explain.MaxKept+1)
	r.Apply(append(grantsOf("team:a use skill:s", "team:b use skill:s"),
		membersOf("a", users...), membersOf("b", users...))...)
	impact, file := previewOf(t, r, rig.Roles("a", events.RoleNone, users...))
	assert.Len(t, impact.Remove, len(users))
	require.Len(t, impact.Kept, explain.MaxKept)
	for _, kept := range impact.Kept {
		assert.Equal(t, []string{"can_use", "user"}, kept.Relations)
	}
	text := r.Exits(0, "publish --dry-run", file).Out
	assert.Contains(t, text, "user:u0 keeps can_use, user on skill:s\n  by user:u0 member team:b")
	assert.Contains(t, text, "Others may keep access: only the first 100 are shown.")
}

func TestADryRunOutlivesItsSearchForWaysIn(t *testing.T) {
	r := newRig(t)
	r.Start()
	r.Apply(grantsOf("user:anne use skill:s", "user:anne own skill:s")...)
	proxy := faults.NewHTTP(t, sharedOpenFGA)
	proxy.On("check", "", func(c faults.Call) { c.Answer(http.StatusInternalServerError, "{}") })
	file := writeFile(t, "events.json",
		string(must(json.Marshal(rig.Now(rig.Revoke("user:anne use skill:s"))))))
	var impact explain.Impact
	r.JSON(&impact, 0, "publish --dry-run", "--openfga-url", proxy.URL, file)
	assert.Len(t, impact.Remove, 1)
	assert.Empty(t, impact.Kept)
	assert.Contains(t, impact.KeptIncomplete, "the search failed")
}

func TestOnlyAFullTokenLearnsWhoKeepsAccess(t *testing.T) {
	r := newRig(t)
	a := startAPI(t, r)
	conditional := rig.Grant("user:anne read agent:a")
	conditional.Condition = &events.Condition{
		Name:    "until",
		Context: map[string]any{"expires": "2030-01-01T00:00:00Z"},
	}
	r.Apply(append(grantsOf("team:t read agent:a", "user:anne read knowledge_base:x"),
		conditional, membersOf("t", "user:anne"), rig.Grant("user:anne read data_source:x"))...)

	const unshare = `{"id": "1", "source": "s", "type": "datasource-created", ` +
		`"data": {"datasource_id": "x", "shared_with": []}}`
	text, _ := a.expect(200, "ui", "/v1/events?dry_run=true", unshare)
	assert.Contains(t, text, `"kept":[{"subject":"user:anne","relations":["can_read"]`)
	text, _ = a.expect(200, "ingestor", "/v1/events?dry_run=true", unshare)
	assert.NotContains(t, text, `"kept`)
	assert.NotContains(t, text, "user:anne")

	impact, _ := previewOf(t, r, rig.Revoke("team:t read agent:a"))
	require.Len(t, impact.Kept, 1)
	assert.Equal(t, []string{"until"}, impact.Kept[0].Conditions)
}

func TestADryRunShowsWhatABlockLeaves(t *testing.T) {
	r := withGroupsAndBans(t)
	r.Start()
	r.Apply(membersOf("t", "user:anne", "user:bob"))
	r.Apply(grantsOf("team:t use agent:a", "user:anne read agent:a", "user:eve read agent:a")...)
	for _, banned := range []string{"team:t", "user:anne"} {
		impact, _ := previewOf(t, r, rig.Grant(banned+" banned agent:a"))
		require.Len(t, impact.Kept, 1, banned)
		assert.Equal(t, []string{"can_read"}, impact.Kept[0].Relations)
		assert.Equal(t, "user:anne reader agent:a", impact.Kept[0].Path.String())
	}
}
