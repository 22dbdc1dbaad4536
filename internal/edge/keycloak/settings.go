package keycloak

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/tuplesync/tuplesync/internal/base/secrets"
)

const defaultRealm = "caipe"

// Settings says how to reach the Admin API.
type Settings struct {
	URL              string `name:"keycloak-url" env:"KEYCLOAK_URL" help:"The server, with its base path if it has one, such as https://sso.example.com/auth."`
	Realm            string `name:"keycloak-realm" env:"KEYCLOAK_REALM" help:"The application's realm: caipe unless named, or a realm file's only one."`
	ClientID         string `name:"keycloak-client-id" env:"KEYCLOAK_ADMIN_CLIENT_ID" help:"The client to sign in as. With a password, admin-cli unless named."`
	ClientSecret     string `name:"keycloak-client-secret" env:"KEYCLOAK_ADMIN_CLIENT_SECRET" help:"That client's secret."`
	ClientSecretFile string `name:"keycloak-client-secret-file" env:"KEYCLOAK_ADMIN_CLIENT_SECRET_FILE" help:"A file that holds the secret."`
	Admin            string `name:"keycloak-admin" env:"KEYCLOAK_ADMIN" help:"An administrator to sign in as, where no client has a secret."`
	Password         string `name:"keycloak-password" env:"KEYCLOAK_ADMIN_PASSWORD" help:"That administrator's password."`
	PasswordFile     string `name:"keycloak-password-file" env:"KEYCLOAK_ADMIN_PASSWORD_FILE" help:"A file that holds the password."`
	LoginRealm       string `name:"keycloak-login-realm" env:"KEYCLOAK_LOGIN_REALM" help:"Where to sign in. Unless named, the application's realm for a client, and master for an administrator."`
	CAFile           string `name:"keycloak-ca-file" env:"KEYCLOAK_CA_FILE" help:"A PEM file of authorities to trust, besides the system's."`
}

func (s Settings) baseURL() (string, error) {
	if s.URL == "" {
		return "", errors.New("KEYCLOAK_URL is not set: give the server's address, " +
			"or a realm file with --export")
	}
	parsed, err := url.Parse(strings.TrimSpace(s.URL))
	usable := err == nil && (parsed.Scheme == "http" || parsed.Scheme == "https") &&
		parsed.Host != "" && parsed.User == nil && !strings.ContainsAny(s.URL, "?#@")
	if !usable {
		return "", fmt.Errorf("KEYCLOAK_URL is %q: give an address such as "+
			"https://sso.example.com, with no credentials or query", secrets.Address(s.URL))
	}
	return strings.TrimRight(parsed.String(), "/"), nil
}

func (s Settings) realm() (string, error) {
	name := cmp.Or(strings.TrimSpace(s.Realm), defaultRealm)
	switch {
	case isMaster(name):
		return "", errMaster
	case !isSegment(name):
		return "", fmt.Errorf("KEYCLOAK_REALM is %q: give only the realm's name", name)
	}
	return name, nil
}

// login returns the form that gets a token, and the realm that takes it.
func (s Settings) login(realm string) (form url.Values, loginRealm string, err error) {
	secret, err := secrets.Secret("KEYCLOAK_ADMIN_CLIENT_SECRET",
		s.ClientSecret, s.ClientSecretFile)
	if err != nil {
		return nil, "", err
	}
	password, err := secrets.Secret("KEYCLOAK_ADMIN_PASSWORD", s.Password, s.PasswordFile)
	if err != nil {
		return nil, "", err
	}
	form = url.Values{"client_id": {cmp.Or(s.ClientID, "admin-cli")}}
	switch {
	case s.ClientID != "" && secret != "":
		form.Set("grant_type", "client_credentials")
		form.Set("client_secret", secret)
		return form, cmp.Or(s.LoginRealm, realm), nil
	case s.Admin != "" && password != "":
		form.Set("grant_type", "password")
		form.Set("username", s.Admin)
		form.Set("password", password)
		return form, cmp.Or(s.LoginRealm, masterRealm), nil
	}
	return nil, "", errors.New("there is no way to sign in to Keycloak: set " +
		"KEYCLOAK_ADMIN_CLIENT_ID and KEYCLOAK_ADMIN_CLIENT_SECRET, " +
		"or KEYCLOAK_ADMIN and KEYCLOAK_ADMIN_PASSWORD")
}

// isSegment reports whether a name stays one segment of a path, whoever decodes it on the way.
// Otherwise a call could reach another thing than the one it names.
func isSegment(name string) bool {
	return !strings.ContainsAny(name, `/\;%`) && strings.Trim(name, ".") != ""
}
