package integration

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
	"github.com/tuplesync/tuplesync/internal/testkit/standin"
)

const fromKeycloak = "backfill keycloak"

// rolesPlan is what `backfill keycloak` prints.
type rolesPlan struct {
	Add     []any
	Events  int
	Skipped []struct {
		ID     string `json:"_id"`
		Reason string
	}
}

func (p rolesPlan) reasons() map[string]string {
	reasons := map[string]string{}
	for _, skipped := range p.Skipped {
		reasons[skipped.ID] = skipped.Reason
	}
	return reasons
}

func planRoles(r *rig.Rig, flags ...string) (plan rolesPlan) {
	r.T.Helper()
	r.JSON(&plan, 0, fromKeycloak, flags...)
	return plan
}

func exported(t *testing.T, realm *standin.Realm) string {
	path := filepath.Join(t.TempDir(), "realm.json")
	require.NoError(t, os.WriteFile(path, must(json.Marshal(realm)), 0o600))
	return path
}

func untidyRealm() *standin.Realm {
	realm := standin.NewRealm("kb_admin", "team_member:ops", "caipe_admin")
	realm.Composite("default-roles-caipe", "chat_user", "offline_access")
	realm.Groups = []standin.Group{{
		Name:       "ops",
		RealmRoles: []string{"team_member:ops"},
		SubGroups:  []standin.Group{{Name: "night"}},
	}}
	realm.Add("anne", "admin", "default-roles-caipe", "team_admin:ops", "/ops", "kb_reader:*")
	realm.Add("bob", "/ops/night", "kb_ingestor:a/b", "tool_user:jira_*", "tool_user:jira_search")
	realm.Add("carl", "task_user:t", "agent_user:a b", "team_member:65f0c0ffee0123456789abcd")
	realm.Add("dora", "admin", "kb_reader:*").Enabled = false
	realm.Add("service-account-bot", "default-roles-caipe", "/ops")
	return realm
}

func TestBackfillKeycloak(t *testing.T) {
	for name, flagsFor := range map[string]func(*testing.T) []string{
		"from a file": func(t *testing.T) []string {
			return []string{"--export", exported(t, untidyRealm())}
		},
		"from the API": func(t *testing.T) []string {
			return standin.Start(t, untidyRealm(), standin.Options{PageCap: 3}).Flags()
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			flags := flagsFor(t)
			apply := append(slices.Clone(flags), "--apply")
			lasting := []string{
				"user:anne member organization:caipe",
				"service_account:bot member organization:caipe",
				"user:anne admin team:ops", "user:anne member team:ops",
				"user:bob ingestor knowledge_base:a/b", link("a/b"), "user:bob caller tool:jira/*",
			}
			all := append(slices.Clone(lasting),
				"user:anne admin organization:caipe", "user:bob member team:ops")

			plan := planRoles(r, flags...)
			r.Holds()
			assert.Len(t, plan.Add, len(all))
			reasons := plan.reasons()
			assert.Len(t, reasons, 8)
			for id, says := range map[string]string{
				"kb_admin":                             "held by nobody",
				"kb_reader:*":                          "anne (anne), dora (dora, disabled)",
				"tool_user:jira_search":                "held by bob",
				"task_user:t":                          "held by carl",
				"agent_user:a b":                       "held by carl",
				"team_member:65f0c0ffee0123456789abcd": "MONGODB_URI",
				"team_member:ops":                      "held by service-account-bot (bot)",
				"dora":                                 "not enabled",
			} {
				assert.Contains(t, reasons[id], says, id)
			}

			assert.Equal(t, plan, planRoles(r, apply...))
			r.Holds(all...)
			assert.Zero(t, planRoles(r, apply...).Events)

			r.Start()
			r.Apply(
				rig.Revoke("user:anne admin organization:caipe"),
				rig.Roles("ops", events.RoleNone, "user:bob"),
			)
			assert.Zero(t, planRoles(r, apply...).Events)
			r.Holds(lasting...)
			r.Drained()
			assert.Empty(t, r.DeadLetters())
			assert.EqualValues(t, 1, must(ledger.ReadHeader(t.Context(), r.Broker)).Format)
		})
	}
}

func TestBackfillKeycloakGivesNothingThatWasTakenOrIsInDoubt(t *testing.T) {
	r := newRig(t)
	realm := standin.NewRealm()
	realm.Add("anne", "agent_user:revoked", "agent_user:by-okta", "agent_user:deleted")
	realm.Add("deleted", "chat_user")
	realm.Add("unlisted", "team_admin:listed")
	realm.Add("no-id", "admin").ID = ""
	realm.Add("userset", "admin").ID = "a#member"
	realm.Add("wildcard", "agent_user:a").ID = "*"
	realm.Add("promoted", "team_member:ops")
	r.Start()
	byOkta := rig.Revoke("user:anne user agent:by-okta")
	byOkta.Origin = "okta"
	r.Apply(
		rig.Revoke("user:anne user agent:revoked"), byOkta,
		events.ResourceDeleted{Resource: "agent:deleted"},
		events.ResourceDeleted{Resource: "user:deleted"},
		events.TeamMembershipChanged{Team: "listed", Members: []events.Member{}, Complete: true},
	)
	reasons := planRoles(r, "--export", exported(t, realm), "--apply").reasons()
	r.Holds("user:promoted member team:ops")
	assert.Contains(t, reasons["no-id"], "no id")
	assert.Contains(t, reasons["admin"], "held by userset")
	assert.Contains(t, reasons["agent_user:a"], "held by wildcard")
	assert.Contains(t, reasons["agent_user:by-okta of anne"], "revoked")

	realm.Add("promoted", "team_admin:ops")
	reasons = planRoles(r, "--export", exported(t, realm), "--apply").reasons()
	assert.Contains(t, reasons["team_admin:ops of promoted"], "an earlier backfill")
}

func TestBackfillKeycloakOnCAIPEsModelWithTeamsFromMongoDB(t *testing.T) {
	t.Parallel()
	r := rig.New(t, sharedNATS, sharedOpenFGA, oracle.Shared(t, "models/caipe-parent-kb.json"))
	db := newDatabase(t, r)
	gone := "team_member:" + db.team("gone", "deleted")
	realm := standin.NewRealm()
	realm.Add("anne", "team_admin:"+db.team("ops", nil), "team_member:ops", gone,
		"task_admin:t", "skill_admin:s")
	flags := standin.Start(t, realm, standin.Options{}).Flags(db.flagsAnd("--apply")...)
	assert.Contains(t, planRoles(r, flags...).reasons()[gone], "held by anne")
	r.Holds("user:anne admin team:ops", "user:anne member team:ops",
		"user:anne manager task:t", "user:anne manager skill:s")
	deleted, kept := cleanUp(r, flags...)
	assert.Len(t, deleted, 4)
	assert.Contains(t, kept, gone)
}

func TestBackfillKeycloakWithTenThousandUsers(t *testing.T) {
	r := newRig(t)
	realm := standin.NewRealm("team_member:ops")
	realm.Composite("default-roles-caipe", "chat_user")
	realm.Groups = []standin.Group{{Name: "ops", RealmRoles: []string{"team_member:ops"}}}
	var want []string
	for i := range 10_000 {
		user := realm.Add(fmt.Sprint("u", i), "default-roles-caipe")
		user.Enabled = i%100 != 1
		if user.Enabled {
			want = append(want, "user:"+user.ID+" member organization:caipe")
		}
		if i%10 == 0 {
			user.Groups = []string{"/ops"}
			want = append(want, "user:"+user.ID+" member team:ops")
		}
	}
	seen := 0
	flaky := func(w http.ResponseWriter, _ *http.Request, _ *standin.Realm) bool {
		seen++
		switch {
		case seen == 30:
			// The token expires during this pause.
			w.Header().Set("Retry-After", "1")
			w.WriteHeader(http.StatusTooManyRequests)
		case seen%25 == 0:
			w.WriteHeader(http.StatusServiceUnavailable)
		default:
			return false
		}
		return true
	}
	options := standin.Options{PageCap: 200, TokenLife: time.Second, Intercept: flaky}
	server := standin.Start(t, realm, options)

	result := r.Exits(0, fromKeycloak, server.Flags("--apply", "--log-level", "debug")...)
	r.Holds(want...)
	assert.False(t, strings.Contains(result.Out+result.Err, standin.Secret))
	assert.False(t, strings.Contains(result.Out+result.Err, standin.TokenPrefix))
	counts := server.Counts()
	assert.Less(t, counts.Requests, 150)
	assert.Greater(t, counts.SignIns, 1)

	r.Delete("user:u9999 member organization:caipe")
	deleted, kept := cleanUp(r, server.Flags("--apply")...)
	assert.Equal(t, []string{"team_member:ops"}, deleted)
	assert.Contains(t, kept["chat_user"], "the access of u9999 (u9999):")
}
