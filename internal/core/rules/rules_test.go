package rules_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/core/rules"
)

func TestMistakesAreNamed(t *testing.T) {
	caipe, err := rules.Load("caipe")
	require.NoError(t, err)
	for want, oldNew := range map[string][2]string{
		"line 11: datasource has no key lnk":    {"link:", "lnk:"},
		`write it as "subject_type relation`:    {"- service_account owner", "- owner"},
		`is "corpus": use one of datasource`:    {"reader knowledge_base\n\nteam", "reader corpus\n\nteam"},
		"list the relations of both member":     {"    admin: [admin, member]\n", ""},
		`team.in_grants.means is "group#admin"`: {"means: team#admin", "means: group#admin"},
		`public is "everyone"`:                  {`"user:*"`, "everyone"},
		`name is ""`:                            {"name: caipe", ""},
		"a second YAML document":                {"aliases:", "---\naliases:"},
	} {
		_, err := rules.Parse(strings.Replace(caipe.Text, oldNew[0], oldNew[1], 1))
		assert.ErrorContains(t, err, want)
	}
	_, err = rules.Load("kaipe")
	assert.ErrorContains(t, err, "neither a file nor a preset")
}

func TestOnlyTheMeaningMakesOtherRules(t *testing.T) {
	caipe, err := rules.Load("caipe")
	require.NoError(t, err)
	relaid, err := rules.Parse("# ours\n" + strings.NewReplacer("name: caipe", "name: ours", "[admin, member]", "[ admin,member ]").Replace(caipe.Text))
	require.NoError(t, err)
	assert.Equal(t, caipe.Digest, relaid.Digest)
	changed, err := rules.Parse(strings.Replace(caipe.Text, "[admin, member]", "[admin]", 1))
	require.NoError(t, err)
	assert.NotEqual(t, caipe.Digest, changed.Digest)
}
