package integration

import (
	"encoding/json"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
	"github.com/tuplesync/tuplesync/internal/testkit/standin"
)

const deleteRoles = fromKeycloak + " --delete-roles"

// cleanUp returns the roles to delete, and the reason for each that is kept.
func cleanUp(r *rig.Rig, flags ...string) (deleted []string, kept map[string]string) {
	r.T.Helper()
	var plan struct {
		Delete, Keep []struct{ Role, Reason string }
	}
	save := []string{"--save", filepath.Join(r.T.TempDir(), "roles.json")}
	r.JSON(&plan, 0, deleteRoles, slices.Concat(save, flags)...)
	kept = map[string]string{}
	for _, verdict := range plan.Keep {
		kept[verdict.Role] = verdict.Reason
	}
	for _, verdict := range plan.Delete {
		deleted = append(deleted, verdict.Role)
	}
	return deleted, kept
}

func TestARoleIsDeletedOnlyOnceNobodyNeedsIt(t *testing.T) {
	r := newRig(t)
	realm := standin.NewRealm("kb_admin", "caipe_admin")
	realm.Composite("default-roles-caipe", "chat_user", "offline_access")
	realm.Composite("admin", "chat_user", "offline_access")
	realm.Composite("admin_user", "grafana_admin")
	realm.Composite("agent_admin:top", "agent_admin:middle")
	realm.Composite("agent_admin:middle", "agent_user:*", "agent_admin:top")
	realm.ClientRole("grafana", "admin")
	realm.Add("anne", "admin", "default-roles-caipe", "kb_reader:a/b", "team_admin:demoted")
	realm.Add("bob", "admin_user", "agent_admin:top", "agent_user:lost", "team_member:listed")
	realm.Add("carl", "agent_user:revoked", "agent_user:by-okta", "agent_user:deleted")
	realm.Add("dora", "skill_user:s", "team_member").Enabled = false
	realm.Add("emil", "skill_user:suspended")
	realm.Add("service-account-bot", "team_member:ops")
	server := standin.Start(t, realm, standin.Options{PageCap: 4})
	before := server.RoleNames()

	deleted, _ := cleanUp(r, server.Flags()...)
	assert.Equal(t, []string{"kb_admin", "skill_user:s"}, deleted, "before the backfill")

	r.Start()
	byOkta := rig.Revoke("user:carl user agent:by-okta")
	byOkta.Origin = "okta"
	r.Apply(byOkta, events.TeamMembershipChanged{
		Team:     "listed",
		Members:  []events.Member{},
		Complete: true,
	})
	r.Exits(0, fromKeycloak, server.Flags("--apply")...)
	r.Apply(
		rig.Revoke("user:carl user agent:revoked"),
		rig.Roles("demoted", events.RoleMember, "user:anne"),
		events.ResourceDeleted{Resource: "agent:deleted"},
		events.SubjectStatusChanged{Subject: "user:emil", Status: events.StatusSuspended},
	)
	r.Drained()
	r.Delete("user:bob user agent:lost")
	tuples := r.Tuples()

	planned, _ := cleanUp(r, server.Flags()...)
	assert.Equal(t, before, server.RoleNames())
	deleted, kept := cleanUp(r, server.Flags("--apply")...)
	assert.Equal(t, planned, deleted)
	assert.Equal(t, []string{
		"admin", "agent_user:by-okta", "agent_user:deleted", "agent_user:revoked", "chat_user",
		"kb_admin", "kb_reader:a/b", "skill_user:s", "team_admin:demoted", "team_member:listed",
	}, deleted)
	for role, says := range map[string]string{
		"admin_user":           "it gives grafana_admin",
		"agent_admin:middle":   "it gives agent_user:*",
		"agent_admin:top":      "it gives agent_admin:middle",
		"agent_user:*":         "no safe equivalent",
		"agent_user:lost":      "does not confirm the access of bob",
		"skill_user:suspended": "does not confirm the access of emil",
		"team_member":          "held by dora",
		"team_member:ops":      "held by service-account-bot",
	} {
		assert.Contains(t, kept[role], says, role)
	}
	others := []string{"caipe_admin", "default-roles-caipe", "grafana_admin", "offline_access"}
	assert.ElementsMatch(t, slices.AppendSeq(others, maps.Keys(kept)), server.RoleNames())
	server.Change(func(realm *standin.Realm) { assert.Len(t, realm.Roles.Client["grafana"], 1) })
	r.Holds(tuples...)

	deleted, _ = cleanUp(r, server.Flags("--apply")...)
	assert.Empty(t, deleted)
}

func TestRolesAreSavedFirstAndARunCutShortCanBeRepeated(t *testing.T) {
	r := newRig(t)
	realm := standin.NewRealm("chat_user")
	realm.Composite("admin", "chat_user")
	realm.Role("admin").Attributes = map[string][]string{"note": {"old"}}
	realm.ClientRole("ui", "boss", "admin")
	realm.Groups = []standin.Group{{Name: "g", RealmRoles: []string{"admin"}}}
	realm.Add("anne", "/g")
	realm.Add("dora", "admin").Enabled = false
	path := filepath.Join(t.TempDir(), "roles.json")
	var (
		deletions int
		saved     []byte
	)
	intercept := func(w http.ResponseWriter, request *http.Request, _ *standin.Realm) bool {
		if request.Method != http.MethodDelete {
			return false
		}
		deletions++
		switch deletions {
		case 1:
			saved, _ = os.ReadFile(path)
		case 2:
			w.WriteHeader(http.StatusForbidden)
		}
		return deletions == 2
	}
	server := standin.Start(t, realm, standin.Options{Intercept: intercept})
	r.Exits(0, fromKeycloak, server.Flags("--apply")...)

	nowhere := server.Flags("--apply", "--save", filepath.Join(path, "below"))
	assert.Contains(t, r.Exits(1, deleteRoles, nowhere...).Err, "none is deleted")
	flags := server.Flags("--apply", "--save", path)
	assert.Contains(t, r.Exits(1, deleteRoles, flags...).Err, "manage-realm")
	assert.Contains(t, r.Exits(1, deleteRoles, flags...).Err, "name a new file")
	require.Equal(t, []string{"chat_user"}, server.RoleNames())

	assert.Equal(t, saved, must(os.ReadFile(path)))
	assert.EqualValues(t, 0o600, must(os.Stat(path)).Mode())
	assert.NotContains(t, string(saved), standin.Secret)
	var file struct{ Roles []json.RawMessage }
	require.NoError(t, json.Unmarshal(saved, &file))
	require.Len(t, file.Roles, 2)
	const dora = `{"id": "dora", "username": "dora", "enabled": false}`
	assert.JSONEq(t, `{
		"id": "`+standin.RoleID("admin")+`", "name": "admin", "attributes": {"note": ["old"]},
		"gives": [{"name": "chat_user"}], "given_by": [{"client": "ui", "name": "boss"}],
		"users": [`+dora+`], "groups": [{"id": "2f67", "path": "/g"}],
		"holders": [{"id": "anne", "username": "anne", "enabled": true}, `+dora+`]
	}`, string(file.Roles[0]))

	cleanUp(r, server.Flags("--apply")...)
	assert.Empty(t, server.RoleNames())
}

func TestARoleThatChangesDuringTheCleanUpIsKept(t *testing.T) {
	r := newRig(t)
	realm := standin.NewRealm("agent_user:a", "agent_user:joined", "agent_user:given",
		"agent_user:grown", "agent_user:nested", "agent_user:untouched", "other")
	realm.Groups = []standin.Group{{Name: "g", RealmRoles: []string{"agent_user:joined"}}}
	realm.Add("dora", "agent_user:woken").Enabled = false
	path := filepath.Join(t.TempDir(), "roles.json")
	var nested bool
	intercept := func(_ http.ResponseWriter, request *http.Request, realm *standin.Realm) bool {
		if _, err := os.Stat(path); err == nil && !nested {
			nested = true
			realm.Composite("other", "agent_user:nested")
		}
		if request.Method == http.MethodDelete &&
			strings.HasSuffix(request.URL.Path, standin.RoleID("agent_user:a")) {
			realm.Users[0].Enabled = true
			realm.Add("anne", "agent_user:given", "/g")
			realm.Composite("agent_user:grown", "other")
		}
		return false
	}
	server := standin.Start(t, realm, standin.Options{Intercept: intercept})
	deleted, kept := cleanUp(r, server.Flags("--apply", "--save", path)...)
	assert.Equal(t, []string{"agent_user:a", "agent_user:untouched"}, deleted)
	for role, says := range map[string]string{
		"agent_user:given":  "anne (anne) got it meanwhile",
		"agent_user:joined": "anne (anne) got it meanwhile",
		"agent_user:grown":  "made to give other",
		"agent_user:nested": "put in the composite other",
		"agent_user:woken":  "dora (dora) was enabled",
	} {
		assert.Contains(t, kept[role], says, role)
		assert.Contains(t, server.RoleNames(), role)
	}
}

func TestTheCleanUpRefusesAFileAndTheMasterRealm(t *testing.T) {
	r := newRig(t)
	server := standin.Start(t, untidyRealm(), standin.Options{})
	fromFile := server.Flags("--apply", "--export", exported(t, untidyRealm()))
	assert.Contains(t, r.Exits(2, deleteRoles, fromFile...).Err, "needs the Admin API")
	master := server.Flags("--apply", "--keycloak-realm", "master")
	assert.Contains(t, r.Exits(2, deleteRoles, master...).Err, "master realm")
	assert.Zero(t, server.Counts().Requests)
}
