package integration

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"
	natsjwt "github.com/nats-io/jwt/v2"
	"github.com/nats-io/nkeys"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/app/modelfile"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
	"github.com/tuplesync/tuplesync/internal/testkit/servers"
)

const oneEvent = `{"type": "datasource-created", "data": {"datasource_id": "wiki"}}`

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// selfSigned is its own authority, and serves for both ends of a connection.
func selfSigned(t *testing.T) (certFile, keyFile string) {
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template := &x509.Certificate{
		NotAfter:              time.Now().Add(time.Hour),
		IsCA:                  true,
		BasicConstraintsValid: true,
		IPAddresses:           []net.IP{net.IPv4(127, 0, 0, 1)},
		KeyUsage:              x509.KeyUsageDigitalSignature | x509.KeyUsageCertSign,
		ExtKeyUsage: []x509.ExtKeyUsage{
			x509.ExtKeyUsageServerAuth,
			x509.ExtKeyUsageClientAuth,
		},
	}
	template.Subject.CommonName = "test"
	certDER := must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))
	keyDER := must(x509.MarshalPKCS8PrivateKey(key))
	writePEM := func(kind string, der []byte) string {
		text := pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der})
		return writeFile(t, "file.pem", string(text))
	}
	return writePEM("CERTIFICATE", certDER), writePEM("PRIVATE KEY", keyDER)
}

// operatorMode returns the settings of a NATS that trusts one operator, and a user's credentials.
func operatorMode(t *testing.T) (config, credsFile string) {
	return operatorModeWith(t, func(limits *natsjwt.OperatorLimits) {
		limits.DiskStorage = -1
		limits.MemoryStorage = -1
	})
}

// operatorModeWith is operatorMode with the account's limits left to the caller.
func operatorModeWith(
	t *testing.T, limit func(*natsjwt.OperatorLimits),
) (config, credsFile string) {
	operator := must(nkeys.CreateOperator())
	operatorJWT := must(natsjwt.NewOperatorClaims(must(operator.PublicKey())).Encode(operator))

	systemKey := must(must(nkeys.CreateAccount()).PublicKey())
	systemJWT := must(natsjwt.NewAccountClaims(systemKey).Encode(operator))

	account := must(nkeys.CreateAccount())
	claims := natsjwt.NewAccountClaims(must(account.PublicKey()))
	limit(&claims.Limits)
	accountJWT := must(claims.Encode(operator))

	user := must(nkeys.CreateUser())
	userJWT := must(natsjwt.NewUserClaims(must(user.PublicKey())).Encode(account))
	creds := must(natsjwt.FormatUserConfig(userJWT, must(user.Seed())))

	const layout = "operator: %q\nsystem_account: %s\nresolver: MEMORY\n" +
		"resolver_preload {\n%s: %q\n%s: %q\n}"
	config = fmt.Sprintf(layout,
		operatorJWT, systemKey, systemKey, systemJWT, claims.Subject, accountJWT)
	return config, writeFile(t, "user.creds", string(creds))
}

func TestNATSCredentials(t *testing.T) {
	t.Parallel()
	cert, key := selfSigned(t)
	user := must(nkeys.CreateUser())
	operatorConfig, creds := operatorMode(t)
	const mutualTLS = "tls {cert_file: %q, key_file: %q, ca_file: %q, verify: true}"
	cases := map[string]struct {
		config, remedy string
		flags          []string
	}{
		"token": {
			config: `authorization {token: "s3cret-token"}`,
			remedy: "NATS_TOKEN",
			flags:  []string{"--nats-token-file", writeFile(t, "token", "\ufeffs3cret-token\r\n")},
		},
		"nkey": {
			config: fmt.Sprintf("authorization {users: [{nkey: %s}]}", must(user.PublicKey())),
			remedy: "NATS_NKEY",
			flags:  []string{"--nats-nkey", writeFile(t, "user.nk", string(must(user.Seed())))},
		},
		"credentials file": {
			config: operatorConfig,
			remedy: "NATS_CREDS",
			flags:  []string{"--nats-creds", creds},
		},
		"mutual TLS": {
			config: fmt.Sprintf(mutualTLS, cert, key, cert),
			remedy: "NATS_CA",
			flags:  []string{"--nats-ca", cert, "--nats-cert", cert, "--nats-key", key},
		},
	}
	for name, c := range cases {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.NATS = ownNATS(t, c.config).URL
			w := r.Start(c.flags...)

			assert.Contains(t, r.Exits(1, "status").Err, c.remedy)
			assert.Zero(t, r.Run(oneEvent, "publish --wait", c.flags...).Code)
			r.Holds(link("wiki"))
			assert.NotContains(t, w.Log.String(), "s3cret")
		})
	}
}

func seedProtectedStore(t *testing.T, r *rig.Rig, settings fga.Settings) {
	settings.URL = r.OpenFGA
	settings.StoreName = r.Namespace
	settings.MaxTuplesPerWrite = 100
	settings.Concurrency = 1
	client := must(fga.New(settings))
	t.Cleanup(client.Close)
	r.Store = must(client.CreateStore(t.Context()))
	r.WriteModel(modelfile.Sample)
}

func TestOpenFGAPresharedKeyAndCustomCA(t *testing.T) {
	t.Parallel()
	cert, key := selfSigned(t)
	server := ownOpenFGA(t, servers.OpenFGA{Flags: []string{
		"--authn-method", "preshared",
		"--authn-preshared-keys", "s3cret-key",
		"--http-tls-enabled",
		"--http-tls-cert", cert,
		"--http-tls-key", key,
	}})
	r := rig.Bare(t, sharedNATS, strings.Replace(server.URL, "http:", "https:", 1))
	seedProtectedStore(t, r, fga.Settings{Token: "s3cret-key", CAFile: cert})

	r.Start("--openfga-ca", cert, "--openfga-token", "s3cret-key")
	assert.Zero(t, r.Run(oneEvent, "publish --wait").Code)
	r.Holds(link("wiki"))

	assert.Contains(t, r.Exits(1, "status").Err, "OPENFGA_CA_FILE")
	refused := r.Exits(1, "status", "--openfga-ca", cert, "--openfga-token", "s3cret-but-wrong").Err
	assert.Contains(t, refused, "OPENFGA_API_TOKEN")
	assert.NotContains(t, refused, "s3cret")
}

// issuer is an OIDC provider that gives a token for the client secret "s3cret".
type issuer struct {
	t   *testing.T
	key *rsa.PrivateKey
}

func (i issuer) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	self := "http://" + r.Host
	_, secret, _ := r.BasicAuth()
	w.Header().Set("Content-Type", "application/json")
	var reply map[string]any
	switch {
	case r.URL.Path == "/keys":
		reply = map[string]any{"keys": []any{i.publicKey()}}
	case r.URL.Path == "/token" && secret == "s3cret":
		token := i.token(self, r.FormValue("audience"))
		reply = map[string]any{"access_token": token, "token_type": "Bearer", "expires_in": 3600}
	case r.URL.Path == "/token":
		// The refusal repeats the secret, which tuplesync must not print.
		w.WriteHeader(http.StatusUnauthorized)
		reply = map[string]any{
			"error":             "invalid_client",
			"error_description": "not " + secret + r.FormValue("client_secret"),
		}
	default:
		reply = map[string]any{"issuer": self, "jwks_uri": self + "/keys"}
	}
	assert.NoError(i.t, json.NewEncoder(w).Encode(reply))
}

func (i issuer) publicKey() map[string]string {
	modulus := base64.RawURLEncoding.EncodeToString(i.key.N.Bytes())
	return map[string]string{"kty": "RSA", "kid": "1", "alg": "RS256", "e": "AQAB", "n": modulus}
}

func (i issuer) token(self, audience string) string {
	token := jwt.NewWithClaims(jwt.SigningMethodRS256, jwt.MapClaims{
		"iss": self,
		"sub": "worker",
		"aud": audience,
		"exp": time.Now().Add(time.Hour).Unix(),
	})
	token.Header["kid"] = "1"
	return must(token.SignedString(i.key))
}

func TestOpenFGAClientCredentials(t *testing.T) {
	t.Parallel()
	provider := httptest.NewServer(issuer{t: t, key: must(rsa.GenerateKey(rand.Reader, 2048))})
	t.Cleanup(provider.Close)
	tokenURL := provider.URL + "/token"
	server := ownOpenFGA(t, servers.OpenFGA{Flags: []string{
		"--authn-method", "oidc",
		"--authn-oidc-issuer", provider.URL,
		"--authn-oidc-audience", "openfga",
	}})
	r := rig.Bare(t, sharedNATS, server.URL)
	seedProtectedStore(t, r, fga.Settings{
		TokenURL:     tokenURL,
		ClientID:     "worker",
		ClientSecret: "s3cret",
		Audience:     "openfga",
	})
	withSecret := func(secret string) []string {
		return []string{
			"--openfga-token-url", tokenURL,
			"--openfga-client-id", "worker",
			"--openfga-audience", "openfga",
			"--openfga-client-secret", secret,
		}
	}

	r.Start(withSecret("s3cret")...)
	require.Zero(t, r.Run(oneEvent, "publish --wait").Code)
	r.Holds(link("wiki"))

	refused := r.Exits(1, "status", withSecret("s3cret-but-wrong")...).Err
	assert.Contains(t, refused, "invalid_client")
	assert.NotContains(t, refused, "s3cret")
}
