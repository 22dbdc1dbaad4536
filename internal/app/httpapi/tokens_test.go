package httpapi

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
)

func TestATokenMayPublishWhatItsLineAllows(t *testing.T) {
	tokens, err := loadTokens(publishToken, `
		# a comment
		all
		sources datasource-*
		two grant-changed, resource-deleted
		twice grant-changed
		twice resource-deleted`, "")
	require.NoError(t, err)
	pair := []string{events.TypeGrantChanged, events.TypeResourceDeleted}
	for token, want := range map[string][]string{
		"all":     applicationTypes(),
		"sources": {events.TypeDatasourceCreated, events.TypeDatasourceDeleted},
		"two":     pair,
		"twice":   pair,
	} {
		types, ok := tokens.check("Bearer " + token)
		assert.True(t, ok, token)
		assert.ElementsMatch(t, want, types, token)
		assert.Equal(t, token != "all", isLimited(types), token)
	}
}

func TestNoTokenMayPublishTuplesyncsOwnTypes(t *testing.T) {
	for _, own := range []string{events.TypeTupleAdopted, events.TypeDeadLetterDropped} {
		for _, patterns := range [][]string{nil, {"*"}, {own}} {
			types, _ := typesOf(patterns)
			assert.NotContains(t, types, own)
		}
	}
}

func TestOnlyAWholeBearerTokenIsAccepted(t *testing.T) {
	tokens, err := loadTokens(readToken, "secret\n#comment", "")
	require.NoError(t, err)
	for header, want := range map[string]bool{
		"Bearer secret":   true,
		"bearer  secret ": true,
		"":                false,
		"Bearer":          false,
		"secret":          false,
		"Basic secret":    false,
		"Bearer secre":    false,
		"Bearer SECRET":   false,
		"Bearer #comment": false,
	} {
		_, ok := tokens.check(header)
		assert.Equal(t, want, ok, "%q", header)
	}
}

func TestABadLineIsRefusedWithoutShowingIt(t *testing.T) {
	for _, c := range []struct{ variable, line string }{
		{publishToken, "hunter2 no-such-type"},
		{publishToken, "hunter2 grant-changed no-such-type"},
		{publishToken, "hunter2 ["},
		{publishToken, "hunter2 ,"},
		{readToken, "hunter2 grant-changed"},
	} {
		_, err := loadTokens(c.variable, "good\n"+c.line, "")
		require.ErrorContains(t, err, c.variable+", line 2:", c.line)
		assert.NotContains(t, err.Error(), "hunter2")
	}
}

func TestTokensCanComeFromAFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "tokens")
	require.NoError(t, os.WriteFile(path, []byte("old\r\nnew\r\n"), 0o600))
	tokens, err := loadTokens(readToken, "", path)
	require.NoError(t, err)
	for _, token := range []string{"old", "new"} {
		_, ok := tokens.check("Bearer " + token)
		assert.True(t, ok, token)
	}
}
