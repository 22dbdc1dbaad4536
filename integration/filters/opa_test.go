package filters

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/core/residual"
	"github.com/tuplesync/tuplesync/internal/edge/policy"
)

func TestRegoThatIsRefusedByName(t *testing.T) {
	t.Parallel()
	rego := startRego(t)
	for text, reason := range map[string]string{
		`permit := true`: "no such rule",
		`allow := "no" if input.resource.level == 1`:      "true or false",
		`allow contains "x" if input.resource.level == 1`: "true or false",
		`allow.inner := false`:                            "true or false",
		`allow := input.principal.id`:                     "not true for every row",
		`allow if lower(input.resource.region) == "eu"`:   "authz.rego:2",
		`allow if "a" in input.resource.tags`:             "authz.rego:2",
		`allow if input.resource.public`:                  "!= false",
		`allow if input.resource.meta.region == "EU"`:     "invalid ref",

		`allow if input.resource.region in input.resource.tags`:            "another field",
		`allow if startswith(input.resource.region, input.resource.order)`: "another field",
		`allow if input.resource.serial == 9007199254740993`:               "2^53",
		`allow if input.resource.tags in [["a"]]`:                          "an array",
		`allow if input.resource["a\" OR true --"] == 1`:                   "cannot name a field",

		`allow if { r := input.resource; v := r.level; not v == 1; r.a == 1 }`: "lack",

		`allow := input.principal.id if input.resource.level == 1`: "is not true",

		"allow if { some k; input.resource[k] == 1 }": "named fields",

		"# METADATA\n# compile:\n#   mask_rule: masks\nallow := true": "no mask rule",
		"# METADATA\n# compile:\n#   mask_rule: masks\nallow := true\ndefault masks := {}\n" +
			`masks := {"resource": {"a": true}} if input.resource.level == 1`: "each field",
	} {
		_, err := decide(t, rego.load(t, text), example{})
		var refusal *residual.PolicyError
		if assert.ErrorAs(t, err, &refusal, text) {
			assert.Equal(t, "authz/allow", refusal.Policy)
			assert.Contains(t, refusal.Reason, reason, text)
		}
	}

	engine, err := policy.Open(rego.load(t, `allow if count(input.resource.tags) > 1`))
	require.NoError(t, err)
	defer engine.Close()
	_, err = engine.Check(t.Context())
	assert.ErrorContains(t, err, "authz/allow is refused")
}

// OPA fails on a row for which a rule has two values, and its filter would select that row.
func TestARuleThatMayHaveTwoValuesIsRefused(t *testing.T) {
	t.Parallel()
	const (
		inEU    = "allow if input.resource.region == \"EU\"\n"
		limited = "allow if input.resource.level <= limit\n"
		lowInEU = limited + "limit := 1 if input.resource.region == \"EU\"\n"
	)
	rego := startRego(t)
	for text, rule := range map[string]string{
		inEU + `allow := false if input.resource.level > 2`:     "authz/allow",
		inEU + `allow := false if input.principal.id != ""`:     "authz/allow",
		lowInEU + `limit := 5 if input.resource.public == true`: "authz/limit",
		lowInEU + `limit := 5 if "EU" == input.resource.region`: "authz/limit",
	} {
		_, err := decide(t, rego.load(t, text), example{})
		assert.ErrorContains(t, err, rule+" may have two values", text)
	}
	for _, text := range []string{
		inEU + "default allow := false\nallow if input.resource.level == 1",
		"allow := seen\nseen if input.resource.level == 1",
		lowInEU + `limit := 5 if "US" == input.resource.region`,
		lowInEU + `limit := 5 if not input.resource.region == "EU"`,
		limited + "limit := 1 if input.principal.guest\nlimit := 5 if input.principal.id",
	} {
		_, err := decide(t, rego.load(t, text), example{})
		assert.NoError(t, err, text)
	}
}

func TestMasksBecomeRedactions(t *testing.T) {
	t.Parallel()
	const masks = `
hidden := {"replace": {"value": "***"}}
secret if input.resource.level > 2
masks.resource.always := hidden
masks.resource.salary.replace.value := null if not input.principal.hr
default masks.resource.notes := {"replace": {"value": ""}}
masks.resource.notes := {} if input.principal.hr
masks.resource.by_row.replace.value := "" if secret
default masks.resource.by_row_or_default := {}
masks.resource.by_row_or_default := hidden if input.resource.region == "EU"
default masks.resource.by_row_unless := {"replace": {"value": ""}}
masks.resource.by_row_unless := {} if not input.resource.level == 3
masks.resource.by_row_for_guests := hidden if { input.principal.guest; secret }
`
	const allow = "allow if input.resource.region == \"EU\"\n"
	rego := startRego(t)
	for name, setup := range map[string]struct{ annotation, maskRule string }{
		"an annotation": {annotation: "# METADATA\n# compile:\n#   mask_rule: masks\n"},
		"on one line":   {annotation: "# METADATA\n# compile: {mask_rule: 'data.authz.masks'}\n"},
		"on a later definition": {
			annotation: "default allow := false\n# METADATA\n# compile:\n#   mask_rule: masks\n",
		},
		"in the setting": {maskRule: "authz/masks"},
		"by its name":    {},
	} {
		settings := rego.load(t, setup.annotation+allow+masks)
		settings.OPAMaskRule = setup.maskRule
		decision, err := decide(t, settings, example{attributes: map[string]any{"hr": true}})
		require.NoError(t, err, name)
		assert.Equal(t, []string{"always", "by_row", "by_row_or_default", "by_row_unless"},
			decision.Redact, name)

		decision, err = decide(t, settings, example{attributes: map[string]any{"guest": true}})
		require.NoError(t, err, name)
		assert.Equal(t, []string{
			"always", "by_row", "by_row_for_guests", "by_row_or_default", "by_row_unless",
			"notes", "salary",
		}, decision.Redact, name)
	}
}
