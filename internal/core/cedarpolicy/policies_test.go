package cedarpolicy

import (
	"fmt"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/core/residual"
)

// What the residuals mean is held against cedar-go in integration/filters.

const permit = "permit (principal, action, resource)"

func when(condition string) string { return permit + " when { " + condition + " };" }

func decide(t *testing.T, text, attributes string) (residual.Decision, error) {
	policies, err := Parse("p.cedar", []byte(text), "id")
	require.NoError(t, err)
	return policies.Decide(residual.Request{
		Subject: "user:anne", Type: "dataset", Relation: "can_read", Attributes: []byte(attributes),
	})
}

func TestAResidualIsAsShortAsItsPolicy(t *testing.T) {
	for condition, want := range map[string]string{
		`resource has region && resource.region == principal.region && resource.level <= 2`: `{
			"op": "and", "of": [
				{"op": "eq", "field": "region", "value": "EU"},
				{"op": "lte", "field": "level", "value": 2}]}`,
		`resource.region == "" || resource.region == "US"`: `{
			"op": "in", "field": "region", "value": ["", "US"]}`,
		`!resource.public`:                       `{"op": "eq", "field": "public", "value": false}`,
		`resource has a && !(resource has a)`:    `{"op": "false"}`,
		`principal.region == "EU" || resource.a`: `{"op": "true"}`,
	} {
		decision, err := decide(t, when(condition), `{"region": "EU"}`)
		require.NoError(t, err)
		text, err := json.Marshal(decision.Residual)
		require.NoError(t, err)
		assert.JSONEq(t, want, string(text), condition)
	}
}

func TestWhatNoRequestCouldTranslateIsRefusedAtStart(t *testing.T) {
	for text, reason := range map[string]string{
		when(`resource.level + 1 < 3`):                              "computes",
		when(`principal.admin || ip(resource.ip).isIpv4()`):         "computes",
		when(`[resource.a, 1].contains(2)`):                         "computes",
		when(`resource.hasTag("a")`):                                "computes",
		when(`resource.meta.region == "EU"`):                        "inside a field",
		when(`resource has meta.region`):                            "inside a field",
		when(`resource.owner == principal`):                         "principal.id",
		when(`resource.readers.contains(principal)`):                "principal.id",
		when(`principal in resource.readers`):                       "principal.id",
		when(`resource.until > datetime("2026-01-01")`):             "extension's value",
		when(`resource is dataset in corpus::"c"`):                  "no parents",
		when("resource[\"a` OR true\"] == 1"):                       "cannot name a field",
		`@redact("a") forbid (principal, action, resource);`:        `Action::"redact"`,
		`forbid (principal, action == Action::"redact", resource);`: "@redact",
	} {
		_, err := Parse("p.cedar", []byte(permit+";\n@id(\"second\") "+text), "id")
		assert.ErrorContains(t, err, `the policy "second" at p.cedar:2 is refused`, text)
		assert.ErrorContains(t, err, reason, text)
	}
}

func TestWhatOnlyARequestShowsIsRefusedThen(t *testing.T) {
	nested := "resource.a"
	for i := range 20 {
		nested = fmt.Sprintf("(%s == resource.b%d)", nested, i)
		nested = fmt.Sprintf("(%s != (resource.c%d < 1))", nested, i)
	}
	for condition, reason := range map[string]string{
		`resource in corpus::"c"`:         "no parents",
		`resource.a == principal.address`: "a record",
		nested:                            "more than 10000",
	} {
		_, err := decide(t, when(condition), `{"address": {"city": "Oslo"}}`)
		assert.ErrorContains(t, err, "the policy at p.cedar:1 is refused")
		assert.ErrorContains(t, err, reason)
	}
}

func TestWarnings(t *testing.T) {
	for condition, want := range map[string]string{
		`when { resource.a > 1 }`:                               "reads resource.a with no `has`",
		`when { resource has a || resource.a > 1 }`:             "reads resource.a with",
		`when { resource.a > 1 && resource has a }`:             "reads resource.a with",
		`when { resource has a && resource.a > principal.max }`: "reads principal.max with",
		`when { principal in team::"a" }`:                       "nothing but itself",
		`when { resource in corpus::"a" }`:                      "what the resource is in",

		`when { resource has a && resource.a == principal.id }`:    "",
		`when { resource has a } unless { resource.a > 1 }`:        "",
		`when { !(resource has a) || resource.a > 1 }`:             "",
		`when { if resource has a then resource.a > 1 else true }`: "",
	} {
		text := when("resource.b") + "\nforbid (principal, action, resource) " + condition + ";"
		policies, err := Parse("p.cedar", []byte(text), "id")
		require.NoError(t, err)
		if want == "" {
			assert.Empty(t, policies.Warnings, condition)
		} else if assert.Len(t, policies.Warnings, 1, condition) {
			assert.Contains(t, policies.Warnings[0], want)
			assert.Contains(t, policies.Warnings[0], "p.cedar:2")
		}
	}
}

func TestARedactionWithholdsWhenInDoubtAndHidesNoRow(t *testing.T) {
	const forbid = `forbid (principal, action == Action::"redact", resource)`
	text := permit + `;
		@redact("salary, bonus") ` + forbid + ` unless { principal.hr };
		@redact("notes") ` + forbid + ` when { principal has guest && resource.secret };`
	for attributes, want := range map[string][]string{
		`{"hr": true}`:                {},
		`{"hr": false}`:               {"bonus", "salary"},
		`{}`:                          {"bonus", "salary"},
		`{"hr": true, "guest": true}`: {"notes"},
	} {
		decision, err := decide(t, text, attributes)
		require.NoError(t, err)
		assert.Equal(t, want, decision.Redact, attributes)
		assert.True(t, decision.Residual.IsTrue())
	}
}

func TestAnAttributeThatCedarCannotHoldIsRefusedIfAPolicyReadsIt(t *testing.T) {
	text := permit + "; forbid (principal, action, resource) when { principal.risk > 1 };"
	for _, attributes := range []string{
		`{"risk": 2.5}`, `{"risk": 9223372036854775808}`, `{"risk": 1e999999999}`,
		`{"risk": [null]}`, `{"risk": 1e-999999999}`, `{"risk": 0, "risk": 2}`, `[]`,
		`{"risk": ` + strings.Repeat("[", 40) + strings.Repeat("]", 40) + `}`,
	} {
		_, err := decide(t, text, attributes)
		assert.ErrorAs(t, err, new(*residual.InputError), attributes)
	}
	decision, err := decide(t, text, `{"risk": 2.0, "height": 1.8}`)
	require.NoError(t, err)
	assert.True(t, decision.Residual.IsFalse())
}
