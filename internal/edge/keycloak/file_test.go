package keycloak

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"

	"github.com/tuplesync/tuplesync/internal/testkit/standin"
)

const realmFile = "caipe-realm.json"

// saved writes files to a directory of their own, and returns the path that realmFile has there.
func saved(t *testing.T, files map[string]string) string {
	dir := t.TempDir()
	for name, text := range files {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	return filepath.Join(dir, realmFile)
}

func encoded(t *testing.T, value any) string {
	text, err := json.MarshalIndent(value, "", " ")
	require.NoError(t, err)
	return string(text)
}

func TestEveryFormOfAFileGivesTheSameHolders(t *testing.T) {
	realm := tangled("goal")
	plain := encoded(t, realm)
	windows := strings.ReplaceAll(plain, "\n", "\r\n")
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(windows)
	require.NoError(t, err)
	users := func(some []standin.User) string {
		return encoded(t, map[string]any{"realm": "caipe", "users": some})
	}
	bare := *realm
	bare.Users = nil
	for name, files := range map[string]map[string]string{
		"plain":  {realmFile: plain},
		"BOM":    {realmFile: "\ufeff" + windows},
		"UTF-16": {realmFile: wide},
		"array":  {realmFile: `[{"realm": "master"}, ` + plain + "]"},
		"split": {
			realmFile:             encoded(t, bare),
			"caipe-users-0.json":  users(realm.Users[:4]),
			"caipe-users-1.json":  users(realm.Users[4:]),
			"master-users-0.json": `{"realm": "master", "users": [{"realmRoles": ["goal"]}]}`,
		},
	} {
		read, err := ReadFile(saved(t, files), "")
		require.NoError(t, err, name)
		assert.Equal(t, tangledHolders, holdersOf(read, "goal"), name)
		assert.Empty(t, read.Gaps, name)
	}
}

func TestAFileThatCannotBeUsedIsRefused(t *testing.T) {
	const users = `"users": [{"id": "a"}]`
	for _, c := range []struct{ text, realm, want string }{
		{`{"realm": "master", ` + users + `}`, "", "master realm"},
		{`[{"realm": "master"}, {"realm": "a"}]`, "master", "master realm"},
		{`{"roles": {"realm": [{"name": "default-roles-master"}]}, ` + users + `}`, "", "master"},
		{`[{"realm": "a"}, {"realm": "b"}]`, "", "KEYCLOAK_REALM"},
		{`{"realm": "a", ` + users + `}`, "b", "KEYCLOAK_REALM"},
		{`[]`, "", "no realm"},
		{`{"realm": "caipe", "roles": {}}`, "", "has no users"},
		{`{"realm": "caipe", "users": []}`, "", "has no users"},
		{"{\n\"secret\": hunter2}", "", "line 2"},
		{`{"users": [{"enabled": "hunter2"}]}`, "", "/users/0/enabled"},
		{`{"users": [{"enabled": false, "enabled": true}]}`, "", "repeats a key"},
		{"", "", "not a realm file"},
	} {
		_, err := ReadFile(saved(t, map[string]string{realmFile: c.text}), c.realm)
		require.ErrorContains(t, err, c.want, c.text)
		assert.NotContains(t, err.Error(), "hunter2")
	}

	part := `{"realm": "caipe", ` + users + `}`
	path := saved(t, map[string]string{realmFile: `{"realm": "caipe"}`, "caipe-users-1.json": part})
	_, err := ReadFile(path, "")
	require.ErrorContains(t, err, "caipe-users-0.json")
	_, err = ReadFile(filepath.Dir(path), "")
	require.ErrorContains(t, err, "name the REALM-realm.json")
	_, err = ReadFile(filepath.Join(filepath.Dir(path), "caipe-users-1.json"), "")
	assert.ErrorContains(t, err, "name caipe-realm.json")
}

func TestWhatAFileLeavesOutIsNoted(t *testing.T) {
	for want, rest := range map[string]string{
		"service accounts":        `"roles": {}, "users": [{"username": "service-account-a"}]`,
		"defines no roles":        `"users": [{"username": "a"}]`,
		"federatedUsers":          `"roles": {}, "users": [{}], "federatedUsers": [{"id": "f"}]`,
		"0 groups have that path": `"roles": {}, "users": [{"groups": ["/gone"]}]`,
		"2 groups have that path": `"roles": {}, "users": [{"groups": ["/a/b"]}],
			"groups": [{"name": "a/b"}, {"name": "a", "subGroups": [{"name": "b"}]}]`,
	} {
		realm, err := ReadFile(saved(t, map[string]string{realmFile: "{" + rest + "}"}), "")
		require.NoError(t, err)
		require.Len(t, realm.Gaps, 1, want)
		assert.Contains(t, realm.Gaps[0], want)
	}
}

func TestAnImportFileIsReadAsKeycloakWould(t *testing.T) {
	realm, err := ReadFile(saved(t, map[string]string{realmFile: `{
		"realm": "Caipe", "defaultRoles": ["goal"],
		"groups": [{"name": "g", "realmRoles": ["goal"]}],
		"users": [
			{"username": "A", "enabled": true, "realmRoles": ["default-roles-caipe"]},
			{"username": "b", "id": "${B_ID}", "enabled": true, "groups": ["g"]},
			{"username": "c", "id": "3", "realmRoles": ["goal"]},
			{"username": "d", "id": "4", "enabled": true, "realmRoles": ["goal"]},
			{"username": "d", "id": "4", "enabled": false}
		]}`}), "")
	require.NoError(t, err)
	assert.Equal(t, []*User{
		{Username: "a", Enabled: true},
		{Username: "b", Enabled: true},
		{Username: "c", ID: "3"},
		{Username: "d", ID: "4"},
	}, realm.Role(RoleName{Name: "goal"}).Holders())
}
