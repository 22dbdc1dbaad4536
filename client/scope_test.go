package client_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/client"
)

func TestAnEmptyScopeMatchesNothingAndANameIsNeverAQuery(t *testing.T) {
	predicate, parameters, err := client.Scope{}.Cypher("n")
	require.NoError(t, err)
	assert.Equal(t, "n._datasource_id IN $allowed_ids", predicate)
	assert.Equal(t, map[string]any{"allowed_ids": []string{}}, parameters)
	nothing := map[string]any{"f": map[string]any{"$in": []string{}}}
	assert.Equal(t, nothing, client.Scope{}.Vector("f"))

	predicate, _, err = client.Scope{All: true}.Cypher("n", "true OR m")
	require.Error(t, err)
	assert.Equal(t, "false", predicate)
}

func TestAnIDOfAStarIsNotAnAdministrator(t *testing.T) {
	assert.Equal(t, "%2A", client.Scope{IDs: []string{"*"}}.Header())
}

func TestAnIDThatIsNotUTF8AllowsNothingInPostgres(t *testing.T) {
	assert.Empty(t, client.Scope{IDs: []string{"a", "\xff"}}.PostgresSetting())
}

func TestAColumnIsNeverAQuery(t *testing.T) {
	predicate, _, err := client.Scope{All: true}.Postgres("true OR id", 1)
	require.Error(t, err)
	assert.Equal(t, "false", predicate)

	policy, err := client.PostgresPolicy("true OR id")
	require.Error(t, err)
	assert.Equal(t, "false", policy)
}

func TestThePolicyReadsTheSetting(t *testing.T) {
	const setting = "NULLIF(current_setting('tuplesync.scope', true), '')::jsonb"
	policy, err := client.PostgresPolicy("docs.id")
	require.NoError(t, err)
	want := "((" + setting + " ->> 'all')::boolean OR " +
		"docs.id IN (SELECT jsonb_array_elements_text(" + setting + " -> 'ids')))"
	assert.Equal(t, want, policy)
}
