package model_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/app/modelfile"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

func TestBustFollowsEveryKindOfRewrite(t *testing.T) {
	m, err := modelfile.Parse([]byte(`model
  schema 1.1
type user
type group
  relations
    define member: [user, group#member]
type folder
  relations
    define parent: [folder]
    define banned: [group#member]
    define note: [user:*]
    define viewer: [user:*] or viewer from parent
type doc
  relations
    define folder: [folder]
    define cleared: [user]
    define viewer: (viewer from folder and cleared) but not banned from folder
`))
	require.NoError(t, err)
	for text, want := range map[string]string{
		"user:a member group:g":          "user:a /",
		"group:h#member member group:g":  "/ doc folder group",
		"group:g#member banned folder:f": "/ doc folder",
		"folder:p parent folder:f":       "/ doc folder",
		"user:* note folder:f":           "/ folder",
		"folder:f folder doc:d":          "/ doc",
	} {
		words := strings.Fields(text)
		bust := m.Bust([]tuple.Key{{User: words[0], Relation: words[1], Object: words[2]}})
		assert.Equal(t, want, strings.Join(append(append(bust.Subjects, "/"), bust.Types...), " "), text)
	}
}
