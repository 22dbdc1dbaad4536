package filters

import (
	"fmt"
	"slices"
	"testing"

	"github.com/go-json-experiment/json"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/core/residual"
)

// hold checks every filter of an example, and returns the rows that the engine allows.
func hold(t *testing.T, l language, db *database, e example) []string {
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("%s\nattributes: %s", e.policy, jsonText(e.attributes))
		}
	})
	decision, err := decide(t, l.load(t, e.policy), e)
	require.NoError(t, err)
	verdicts := l.verdicts(t, e)
	assert.Equal(t,
		idsWhere(func(i int, _ row) bool { return verdicts[i] }),
		idsWhere(func(_ int, r row) bool { return decision.Residual.Holds(r) }),
		"residual: %+v", decision.Residual)
	want := idsWhere(func(i int, r row) bool {
		return verdicts[i] && r["tenant_id"] == tenant && slices.Contains(ids, r["id"].(string))
	})

	filters := asReceived(t, decision.Residual)
	checkCypher(t, filters.Cypher, want)
	checkVector(t, filters, e.style, want)
	if db != nil {
		db.check(t, filters.Postgres, want)
	}
	return want
}

// asReceived passes the filters through JSON, so that each number becomes a float as for a client.
func asReceived(t *testing.T, allowed residual.Node) (received residual.Filters) {
	filters, err := residual.NewFilters(residual.Fields{}, tenant, ids, allowed)
	require.NoError(t, err)
	text, err := json.Marshal(filters)
	require.NoError(t, err)
	require.NoError(t, json.Unmarshal(text, &received))
	return received
}

func checkCypher(t *testing.T, filter residual.Cypher, want []string) {
	node := parseCypher(filter.Node, filter.Parameters)
	assert.Equal(t, want, idsWhere(func(_ int, r row) bool { return node(scope{"n": r}) == true }),
		"%s\n%q", filter.Node, filter.Parameters)

	edge := parseCypher(filter.Edge, filter.Parameters)
	visible := func(r row) bool { return slices.Contains(want, r["id"].(string)) }
	next := func(i int) row { return rows[(i+1)%len(rows)] }
	assert.Equal(t,
		idsWhere(func(i int, r row) bool { return visible(r) && visible(next(i)) }),
		idsWhere(func(i int, r row) bool { return edge(scope{"a": r, "b": next(i)}) == true }),
		filter.Edge)
}

func checkVector(t *testing.T, filters residual.Filters, s style, want []string) {
	reason := filters.Unsupported["vector"]
	if s == plain {
		assert.Empty(t, reason)
	}
	if reason != "" {
		want = []string{}
	}
	for _, store := range []vectorStore{{true}, {false}} {
		selected := idsWhere(func(_ int, r row) bool { return store.matches(filters.Vector, r) })
		// The vector filter is exact only where each key holds what the policy takes it for.
		if s != wild || reason != "" {
			assert.Equal(t, want, selected, "%+v: %s", store, jsonText(filters.Vector))
		}
	}
}

func holdRandom(t *testing.T, l language, draw func(seed uint64) example) {
	db := connect(t)
	var ran, telling int
	for seed := *firstSeed; seed < *firstSeed+*seeds && !t.Failed(); seed++ {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			allowed := hold(t, l, db, draw(seed))
			ran++
			if len(allowed) > 0 && len(allowed) < len(rows)*17/20 {
				telling++
			}
		})
	}
	if ran >= 100 {
		assert.Greater(t, telling, ran/2, "most policies should allow some rows and not others")
	}
	t.Run("node-postgres", db.checkInNode)
}

func TestFiltersAgreeWithCedar(t *testing.T) {
	t.Parallel()
	holdRandom(t, cedarLanguage{}, drawCedar)
}

func TestFiltersAgreeWithOPA(t *testing.T) {
	t.Parallel()
	holdRandom(t, startRego(t), drawRego)
}

func TestMistakesThatOthersMade(t *testing.T) {
	t.Parallel()
	const (
		permit = "permit (principal, action, resource)"
		forbid = permit + "; forbid (principal, action, resource)"
	)
	none := func(row) bool { return false }
	regionIs := func(region any) func(row) bool {
		return func(r row) bool { return r["region"] == region }
	}
	mistakes := []struct {
		name, cedar, rego string
		style             style
		allows            func(row) bool
	}{
		{
			name:   "equality with null",
			cedar:  permit + " when { resource.region == principal.nothing };",
			rego:   "allow if input.resource.region == input.principal.nothing",
			allows: none,
		}, {
			name:   "has folded to true",
			cedar:  permit + " when { resource has region };",
			rego:   "allow if input.resource.region != null",
			allows: func(r row) bool { return r["region"] != nil },
		}, {
			name:   "a negated NULL guard",
			cedar:  permit + ` when { !(resource has region && resource.region == "EU") };`,
			rego:   `allow if not input.resource.region == "EU"`,
			allows: func(r row) bool { return r["region"] != "EU" },
		}, {
			name:   "an empty AND",
			cedar:  permit + " when { resource.tags.containsAll(principal.empty) };",
			style:  typed,
			allows: func(r row) bool { return r["tags"] != nil },
		}, {
			name:   "an empty list",
			cedar:  permit + " when { principal.empty.contains(resource.region) };",
			rego:   "allow if input.resource.region in input.principal.empty",
			allows: none,
		}, {
			name:   "no rule matching",
			cedar:  `permit (principal, action == Action::"can_edit", resource);`,
			rego:   `allow if input.action == "can_edit"`,
			allows: none,
		}, {
			name:   "allow all",
			cedar:  permit + ";",
			rego:   `allow if input.action == "can_read"`,
			allows: func(row) bool { return true },
		}, {
			name:   "a constant on the left",
			cedar:  permit + " when { 2 < resource.level };",
			rego:   "allow if 2 < input.resource.level",
			allows: func(r row) bool { return r["level"] == int64(3) },
		}, {
			name:   "LIKE with unescaped wildcards",
			cedar:  permit + ` when { resource.region like "a_*" || resource.region like "*%%" };`,
			rego:   `allow if startswith(input.resource.region, "a_")`,
			style:  typed,
			allows: regionIs("a_"),
		}, {
			name:   "$ne matching rows that lack the key",
			cedar:  permit + ` when { resource.region != "EU" };`,
			rego:   `allow if input.resource.region != "EU"`,
			allows: func(r row) bool { return r["region"] != nil && r["region"] != "EU" },
		}, {
			name:   "NULL OR TRUE",
			cedar:  permit + " when { resource.level > 9 || true };",
			allows: func(r row) bool { return r["level"] != nil },
		}, {
			name:   "a forbid that reads a NULL",
			cedar:  forbid + ` when { resource.region != "EU" };`,
			allows: func(r row) bool { return r["region"] == nil || r["region"] == "EU" },
		}, {
			name:   "not before an ordering",
			cedar:  permit + " unless { resource.level < 3 };",
			rego:   "allow if not input.resource.level < 3",
			allows: func(r row) bool { return r["level"] == int64(3) },
		}, {
			name: "not before a function of a missing field",
			rego: "is_eu(region) if region == \"EU\"\n" +
				"allow if {\nnot is_eu(input.resource.region)\nnot input.resource.level == 1\n}",
			allows: func(r row) bool {
				return r["region"] != nil && r["region"] != "EU" && r["level"] != int64(1)
			},
		}, {
			name: "not before a look-up by a missing field",
			rego: "blocked := {\"EU\", \"US\"}\nallow if not blocked[input.resource.region]",
			allows: func(r row) bool {
				return r["region"] != nil && r["region"] != "EU" && r["region"] != "US"
			},
		}, {
			name:   "an integer past 2^53",
			cedar:  permit + " when { resource.serial == principal.serial };",
			style:  typed,
			allows: func(r row) bool { return r["serial"] == int64(1<<53+1) },
		}, {
			name:   "an attribute named id",
			cedar:  permit + " when { resource.Owner == principal.id };",
			rego:   "allow if input.resource.Owner == input.principal.id",
			allows: func(r row) bool { return r["Owner"] == subject },
		},
	}
	attributes := map[string]any{
		"nothing": nil, "empty": []any{}, "serial": int64(1<<53 + 1), "id": "user:bob",
	}
	db, rego := connect(t), startRego(t)
	for _, m := range mistakes {
		want := idsWhere(func(i int, r row) bool { return i%20 < 17 && m.allows(r) })
		for l, text := range map[language]string{cedarLanguage{}: m.cedar, rego: m.rego} {
			if text != "" {
				t.Run(fmt.Sprintf("%s in %T", m.name, l), func(t *testing.T) {
					assert.Equal(t, want, hold(t, l, db, example{text, attributes, m.style}))
				})
			}
		}
	}
}
