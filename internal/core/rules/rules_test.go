package rules_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

func load(t *testing.T, preset string) *rules.Rules {
	r, err := rules.Load(preset)
	require.NoError(t, err)
	return r
}

func key(text string) tuple.Key {
	words := strings.Fields(text)
	return tuple.Key{User: words[0], Relation: words[1], Object: words[2]}
}

func TestMistakesAreNamed(t *testing.T) {
	caipe := load(t, "caipe").Text
	const link = "link: knowledge_base parent_kb data_source"
	for _, c := range []struct{ right, wrong, want string }{
		{"link:", "lnk:", "line 11: datasource has no key lnk"},
		{"- service_account owner", "- owner", `write it as "subject_type relation`},
		{
			"reader knowledge_base\n\nteam", "reader corpus\n\nteam",
			`is "corpus": use one of datasource`,
		},
		{"link: knowledge_base", "link: knowledge_base#owner", "link two objects, not a userset"},
		{link, "mirror: knowledge_base to data_source", `write it as "one_type onto another_type"`},
		{link, "mirror: data_source onto data_source", `write it as "one_type onto another_type"`},
		{"    admin: [admin, member]\n", "", "list the relations of both member"},
		{"type: team", "type: team\n  grantable: [admin]", "since a role gives it"},
		{"means: team#admin", "means: group#admin", `team.in_grants.means is "group#admin"`},
		{`"user:*"`, "everyone", `public is "everyone"`},
		{"name: caipe", "", `name is ""`},
		{"read: reader", "Read: reader", "write it in lower case"},
		{`["can_*"]`, `["can_["]`, `never_granted is "can_["`},
		{", never: can_read data_source", "", "give it one of gives and never"},
		{"aliases:", "---\naliases:", "a second YAML document"},
		{caipe, " \n", "the file is empty"},
	} {
		_, err := rules.Parse(strings.Replace(caipe, c.right, c.wrong, 1))
		assert.ErrorContains(t, err, c.want)
	}
	_, err := rules.Load("kaipe")
	assert.ErrorContains(t, err, "neither a file nor a preset")
}

func TestLoadReadsAFileByItsPath(t *testing.T) {
	path := filepath.Join(t.TempDir(), "ours.yaml")
	require.NoError(t, os.WriteFile(path, []byte("name: ours\r\n"), 0o600))
	assert.Equal(t, "ours", load(t, path).Name)

	require.NoError(t, os.WriteFile(path, []byte("name: two words"), 0o600))
	_, err := rules.Load(path)
	assert.ErrorContains(t, err, "rules "+path+`: name is "two words"`)
}

func TestOnlyTheMeaningMakesOtherRules(t *testing.T) {
	caipe := load(t, "caipe")
	edits := strings.NewReplacer("name: caipe", "name: ours", "[admin, member]", "[ admin,member ]")
	relaid, err := rules.Parse("# ours\n" + edits.Replace(caipe.Text))
	require.NoError(t, err)
	assert.Equal(t, caipe.Digest, relaid.Digest)
	changed, err := rules.Parse(strings.Replace(caipe.Text, "[admin, member]", "[admin]", 1))
	require.NoError(t, err)
	assert.NotEqual(t, caipe.Digest, changed.Digest)
}

func TestAnAliasDependsOnTheResource(t *testing.T) {
	caipe := load(t, "caipe")
	assert.Equal(t, "reader", caipe.Relation("READ", "agent"))
	assert.Equal(t, "user", caipe.Relation("use", "agent"))
	assert.Equal(t, "reader", caipe.Relation("use", "knowledge_base"))
	assert.Equal(t, "Auditor", caipe.Relation("Auditor", "agent"), "it is no alias")
}

func TestABareTeamMeansTheFirstLineThatMatches(t *testing.T) {
	caipe := load(t, "caipe")
	assert.Equal(t, "team:a#member", caipe.Grantee("team:a", "reader", "agent"))
	assert.Equal(t, "team:a#admin", caipe.Grantee("team:a", "manager", "agent"))
	assert.Equal(t, "team:a#member", caipe.Grantee("team:a", "manager", "admin_surface"))
	assert.Equal(t, "team:a#admin", caipe.Grantee("team:a#admin", "reader", "agent"))
	assert.Equal(t, "user:a", caipe.Grantee("user:a", "reader", "agent"))
	assert.Equal(t, "tenant:a", load(t, "tenant-corpus").Grantee("tenant:a", "parent", "tenant"))
}

func TestComputedRelationsAreNeverGrantedInAnyLetterCase(t *testing.T) {
	caipe := load(t, "caipe")
	assert.True(t, caipe.NeverGranted("CAN_read"))
	assert.False(t, caipe.NeverGranted("scan_read"))
}

func TestATupleHasATwinOnlyAcrossALink(t *testing.T) {
	linked := &load(t, "caipe").Datasource
	original, copied := key("user:a reader knowledge_base:x"), key("user:a reader data_source:x")

	twin, isCopy, exists := linked.Twin(original)
	assert.Equal(t, []any{copied, true, true}, []any{twin, isCopy, exists})
	twin, isCopy, exists = linked.Twin(copied)
	assert.Equal(t, []any{original, false, true}, []any{twin, isCopy, exists})

	_, _, exists = linked.Twin(linked.LinkOf("x"))
	assert.False(t, exists, "the link itself")
	_, _, exists = linked.Twin(key("user:a reader agent:x"))
	assert.False(t, exists, "no part of a datasource")
	_, _, exists = load(t, "caipe-mirror").Datasource.Twin(original)
	assert.False(t, exists, "under a mirror")
}
