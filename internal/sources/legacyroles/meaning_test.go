package legacyroles

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/tuplesync/tuplesync/internal/edge/keycloak"
	"github.com/tuplesync/tuplesync/internal/edge/mongosource"
)

const (
	opsID     = "65f0c0ffee0123456789abcd"
	hexSlug   = "aaaaaaaaaaaaaaaaaaaaaaaa"
	contested = "bbbbbbbbbbbbbbbbbbbbbbbb"
)

func translator() Translator {
	teams := mongosource.Teams{BySlug: map[string]mongosource.Team{}}
	slugs := map[string]string{opsID: "ops", "1": hexSlug, "2": contested, contested: "x"}
	for id, slug := range slugs {
		teams.BySlug[slug] = mongosource.Team{Row: mongosource.Row{ID: id}, Slug: slug}
	}
	return Translator{OrgKey: "acme", Teams: &teams}
}

func isLegacy(client, name string) bool {
	return IsLegacy(&keycloak.Role{RoleName: keycloak.RoleName{Client: client, Name: name}})
}

func TestWhatEachRoleGives(t *testing.T) {
	for role, want := range map[string]string{
		"admin":                  "admin member organization:acme",
		"admin_user":             "admin member organization:acme",
		"chat_user":              "member organization:acme",
		"team_member:ops":        "member team:ops",
		"team_admin:" + opsID:    "admin team:ops",
		"team_member:" + hexSlug: "member team:" + hexSlug,
		"kb_reader:a/b*":         "reader knowledge_base:a/b*",
		"kb_ingestor:k":          "ingestor knowledge_base:k",
		"kb_admin:k":             "manager knowledge_base:k",
		"agent_user:a":           "user agent:a",
		"agent_admin:a":          "manager agent:a",
		"task_user:a":            "user task:a",
		"task_admin:a":           "manager task:a",
		"skill_user:a":           "user skill:a",
		"skill_admin:a":          "manager skill:a",
		"tool_user:jira_*":       "caller tool:jira/*",
		"tool_user:my_jira_*":    "caller tool:my_jira/*",
	} {
		m := translator().meaningOf(role)
		assert.True(t, isLegacy("", role), role)
		assert.Equal(t, want, strings.Join(m.relations, " ")+" "+m.object, role)
	}
}

func TestRolesWithNoSafeEquivalentGiveNothing(t *testing.T) {
	for _, role := range []string{
		"team_member", "kb_admin", "kb_ingestor", "kb_reader:", "kb_reader:*", "team_admin:*",
		"tool_user:*", "tool_user:_*", "tool_user:*_*", "tool_user:jira_search", "tool_user:jira*",
		"team_member:" + contested, "team_member:cccccccccccccccccccccccc",
	} {
		m := translator().meaningOf(role)
		assert.True(t, isLegacy("", role), role)
		assert.NotEmpty(t, m.unsafe, role)
		assert.Empty(t, m.relations, role)
	}
	assert.Contains(t, Translator{}.meaningOf("team_member:"+opsID).unsafe, "MONGODB_URI")
}

func TestOtherRolesAreNotLegacy(t *testing.T) {
	for _, role := range []string{
		"default-roles-caipe", "offline_access", "uma_authorization", "caipe_admin", "Admin",
		"admin:x", "kb_reader", "kb_writer:k", "my_kb_reader:k", "",
	} {
		assert.False(t, isLegacy("", role), role)
	}
	assert.False(t, isLegacy("grafana", "admin"))
}
