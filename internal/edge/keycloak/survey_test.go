package keycloak

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/testkit/standin"
)

// tangled has a holder of "goal" by each way that there is, and some who only come close.
func tangled(goal string) *standin.Realm {
	realm := standin.NewRealm(goal, "other")
	realm.Composite("default-roles-caipe", "outer")
	realm.Composite("outer", "inner")
	realm.Composite("inner", goal, "outer")
	realm.Composite(goal, "below")
	realm.ClientRole("ui", "editor", goal)
	realm.ClientRole("ui", goal)
	realm.Composite("staff")
	realm.Role("staff").Composites.Client = map[string][]string{"ui": {"editor"}}
	team := standin.Group{Name: "eng", RealmRoles: []string{goal}}
	for i := range 12 {
		child := standin.Group{Name: fmt.Sprint(i), SubGroups: []standin.Group{{Name: "deep"}}}
		team.SubGroups = append(team.SubGroups, child)
	}
	realm.Groups = []standin.Group{
		{Name: "all", SubGroups: []standin.Group{team}},
		{Name: "editors", ClientRoles: map[string][]string{"ui": {"editor"}}},
	}
	realm.Add("by-client-role").ClientRoles = map[string][]string{"ui": {"editor"}}
	realm.Add("by-client-group", "/editors")
	realm.Add("by-composite-of-client-role", "staff")
	realm.Add("by-default", "default-roles-caipe")
	realm.Add("by-group", "/all/eng")
	realm.Add("by-parent", "/all/eng/11/deep")
	realm.Add("direct", goal)
	realm.Add("disabled", goal).Enabled = false
	realm.Add("service-account-direct-bot", goal)
	realm.Add("service-account-group-bot", "/all/eng/0")
	realm.Add("not-above", "/all", "other")
	realm.Add("not-below", "below")
	realm.Add("not-namesake").ClientRoles = map[string][]string{"ui": {goal}}
	return realm
}

var tangledHolders = []string{
	"by-client-group", "by-client-role", "by-composite-of-client-role", "by-default", "by-group",
	"by-parent", "direct", "disabled", "service-account-direct-bot", "service-account-group-bot",
}

func holdersOf(realm *Realm, role string) (names []string) {
	for _, user := range realm.Role(RoleName{Name: role}).Holders() {
		names = append(names, user.Username)
	}
	return names
}

func settingsFor(server *standin.Server) Settings {
	return Settings{
		URL:          server.URL,
		CAFile:       server.CAFile,
		ClientID:     standin.ClientID,
		ClientSecret: standin.Secret,
	}
}

func survey(t *testing.T, settings Settings, role string) (*Survey, error) {
	client, err := New(settings, retry.Policy{Patience: time.Minute})
	require.NoError(t, err)
	t.Cleanup(client.Close)
	wanted := func(r *Role) bool { return r.RoleName == RoleName{Name: role} }
	return client.Survey(t.Context(), wanted)
}

func findsAll(t *testing.T, settings Settings, role string) {
	t.Helper()
	found, err := survey(t, settings, role)
	require.NoError(t, err)
	assert.Equal(t, tangledHolders, holdersOf(found.Realm, role))
}

func TestASurveyFindsEveryHolder(t *testing.T) {
	for _, role := range []string{"goal", "kb_reader:a/b", "kb_reader:é +?#*,", "a%2Fb", ".."} {
		t.Run(role, func(t *testing.T) {
			server := standin.Start(t, tangled(role), standin.Options{PageCap: 2})
			findsAll(t, settingsFor(server), role)
		})
	}
}

func TestAnAdministratorSignsInOverTLSBelowABasePath(t *testing.T) {
	server := standin.Start(t, tangled("goal"), standin.Options{TLS: true, BasePath: "/auth"})
	file := filepath.Join(t.TempDir(), "password")
	require.NoError(t, os.WriteFile(file, []byte("\ufeff"+standin.Secret+"\r\n"), 0o600))
	settings := Settings{URL: server.URL + "/", Admin: standin.Admin, PasswordFile: file}
	_, err := survey(t, settings, "goal")
	require.ErrorContains(t, err, "KEYCLOAK_CA_FILE")

	settings.CAFile = server.CAFile
	findsAll(t, settings, "goal")
	settings.URL = strings.TrimSuffix(server.URL, "/auth")
	_, err = survey(t, settings, "goal")
	assert.ErrorContains(t, err, "/auth")
}

func TestFaultsAreRiddenOut(t *testing.T) {
	t.Parallel()
	var (
		seen   int
		paused string
		until  time.Time
	)
	intercept := func(w http.ResponseWriter, r *http.Request, _ *standin.Realm) bool {
		seen++
		if r.URL.String() == paused {
			assert.False(t, time.Now().Before(until), "it came back before Retry-After")
		}
		switch {
		case seen == 3:
			paused = r.URL.String()
			until = time.Now().Add(time.Second)
			w.Header().Set("Retry-After", "1")
			w.WriteHeader(http.StatusTooManyRequests)
		case seen == 1 || seen%13 == 0:
			w.WriteHeader(http.StatusBadGateway)
		case seen%17 == 0:
			// The connection ends in the middle of the reply.
			w.Header().Set("Content-Length", "100")
			_, _ = w.Write([]byte("[]"))
		case seen%31 == 0:
			r.Header.Set("Authorization", "Bearer of-an-ended-session")
			return false
		default:
			return false
		}
		return true
	}
	server := standin.Start(t, tangled("goal"), standin.Options{Intercept: intercept})
	findsAll(t, settingsFor(server), "goal")
	assert.Positive(t, server.Counts().Unauthorized)
}

func TestATokenIsRenewedBeforeItExpires(t *testing.T) {
	t.Parallel()
	server := standin.Start(t, tangled("goal"), standin.Options{TokenLife: time.Second})
	client, err := New(settingsFor(server), retry.Policy{Patience: time.Minute})
	require.NoError(t, err)
	defer client.Close()
	first, err := client.token(t.Context())
	require.NoError(t, err)
	time.Sleep(800 * time.Millisecond)
	second, err := client.token(t.Context())
	require.NoError(t, err)
	assert.NotEqual(t, first, second)
}

func TestARefusalNamesItsRemedyAndNoSecret(t *testing.T) {
	for _, c := range []struct {
		at         string
		status     int
		body, want string
	}{
		{"/token", http.StatusUnauthorized, standin.Secret, "KEYCLOAK_ADMIN_CLIENT_SECRET"},
		{"/token", http.StatusTemporaryRedirect, "", "redirects are not followed"},
		{"/token", http.StatusOK, "{}", "gave no token"},
		{"/caipe/roles", http.StatusFound, "", "redirects are not followed"},
		{"/caipe/roles", http.StatusUnauthorized, standin.Secret, "refuses its own tokens"},
		{"/caipe/roles", http.StatusForbidden, standin.Secret, "view-realm"},
		{"/caipe/roles", http.StatusOK, "<html>" + standin.Secret, "is not Keycloak's"},
		{"/caipe/roles", http.StatusOK, `[{"id": "1", "name": "a"}]`, "repeat"},
		{"/caipe/roles", http.StatusTooManyRequests, "", "later"},
		{"/clients", http.StatusForbidden, "", "view-clients"},
		{"/clients", http.StatusOK, "[]", "view-clients"},
		{"/members", http.StatusForbidden, "", "view-users"},
		{"/members", http.StatusOK, "null\n", "is not Keycloak's"},
		{"/service-account-user", http.StatusOK, `{"id": "1"}`, "whether it is enabled"},
	} {
		t.Run(fmt.Sprint(c.at, c.status), func(t *testing.T) {
			intercept := func(w http.ResponseWriter, r *http.Request, _ *standin.Realm) bool {
				if !strings.HasSuffix(r.URL.Path, c.at) {
					return false
				}
				// The stand-in fails the test if this is followed, since it has no such route.
				w.Header().Set("Location", "/elsewhere")
				if c.status == http.StatusTooManyRequests {
					tooLate := time.Now().Add(time.Hour).UTC()
					w.Header().Set("Retry-After", tooLate.Format(http.TimeFormat))
				}
				w.WriteHeader(c.status)
				_, _ = w.Write([]byte(c.body))
				return true
			}
			server := standin.Start(t, tangled("goal"), standin.Options{Intercept: intercept})
			_, err := survey(t, settingsFor(server), "goal")
			require.ErrorContains(t, err, c.want)
			assert.NotContains(t, err.Error(), standin.Secret)
			assert.NotContains(t, err.Error(), standin.TokenPrefix)
		})
	}
}

func TestAWrongPasswordIsTriedOnce(t *testing.T) {
	server := standin.Start(t, tangled("goal"), standin.Options{})
	settings := Settings{URL: server.URL, Admin: standin.Admin, Password: "hunter2"}
	_, err := survey(t, settings, "goal")
	require.ErrorContains(t, err, "KEYCLOAK_ADMIN_PASSWORD")
	assert.NotContains(t, err.Error(), "hunter2")
	assert.Equal(t, 1, server.Counts().SignIns)
}

func TestHiddenUsersDoNotPassForNoHolders(t *testing.T) {
	server := standin.Start(t, standin.NewRealm("goal"), standin.Options{})
	_, err := survey(t, settingsFor(server), "goal")
	assert.ErrorContains(t, err, "sees no users")
}

func TestBadSettingsAreRefusedBeforeAnyCall(t *testing.T) {
	server := standin.Start(t, tangled("goal"), standin.Options{})
	withSecret := strings.Replace(server.URL, "://", "://a:hunter2@", 1)
	for want, change := range map[string]func(*Settings){
		"master realm":     func(s *Settings) { s.Realm = "Master" },
		"the realm's name": func(s *Settings) { s.Realm = "x/../master" },
		"is not set":       func(s *Settings) { s.URL = "" },
		"no credentials":   func(s *Settings) { s.URL = withSecret },
		"no way to sign":   func(s *Settings) { s.ClientSecret = "" },
		"keep one":         func(s *Settings) { s.ClientSecretFile = "secret.txt" },
	} {
		settings := settingsFor(server)
		change(&settings)
		_, err := New(settings, retry.Once)
		require.ErrorContains(t, err, want)
		assert.NotContains(t, err.Error(), "hunter2")
	}
}

func TestADeletionThatNeverArrivedIsNotTakenForDone(t *testing.T) {
	swallow := func(w http.ResponseWriter, r *http.Request, _ *standin.Realm) bool {
		if r.Method == http.MethodDelete {
			http.NotFound(w, r)
		}
		return r.Method == http.MethodDelete
	}
	server := standin.Start(t, tangled("goal"), standin.Options{Intercept: swallow})
	found, err := survey(t, settingsFor(server), "goal")
	require.NoError(t, err)
	err = found.Delete(t.Context(), found.Role(RoleName{Name: "goal"}))
	assert.ErrorContains(t, err, "still there")
}
