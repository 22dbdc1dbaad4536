package model_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestBustFollowsEveryKindOfRewrite(t *testing.T) {
	m := parse(t, `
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
`)
	for text, want := range map[string]string{
		"user:a member group:g":          "user:a /",
		"group:h#member member group:g":  "/ doc folder group",
		"group:g#member banned folder:f": "/ doc folder",
		"folder:p parent folder:f":       "/ doc folder",
		"user:* note folder:f":           "/ folder",
		"folder:f folder doc:d":          "/ doc",
	} {
		bust := m.Bust(keys(text))
		subjectsAndTypes := slices.Concat(bust.Subjects, []string{"/"}, bust.Types)
		assert.Equal(t, want, strings.Join(subjectsAndTypes, " "), text)
	}
}

func TestAConditionReachesWhatIsComputedFromItsRelation(t *testing.T) {
	m := parse(t, docs)
	assert.True(t, m.Conditional("doc", "guest"))
	assert.True(t, m.Conditional("doc", "can_read"))
	assert.False(t, m.Conditional("doc", "can_sign"))
}
