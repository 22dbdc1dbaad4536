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
		NotAfter: time.Now().Add(time.Hour), IsCA: true, BasicConstraintsValid: true, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		KeyUsage: x509.KeyUsageDigitalSignature | x509.KeyUsageCertSign, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	}
	template.Subject.CommonName = "test"
	encode := func(kind string, der []byte) string {
		return writeFile(t, "file.pem", string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der})))
	}
	return encode("CERTIFICATE", must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))),
		encode("PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(key)))
}

func operatorMode(t *testing.T) (config, credsFile string) {
	operator, system, account, user := must(nkeys.CreateOperator()), must(nkeys.CreateAccount()), must(nkeys.CreateAccount()), must(nkeys.CreateUser())
	claims := natsjwt.NewAccountClaims(must(account.PublicKey()))
	claims.Limits.DiskStorage, claims.Limits.MemoryStorage = -1, -1
	config = fmt.Sprintf("operator: %q\nsystem_account: %s\nresolver: MEMORY\nresolver_preload {\n%s: %q\n%s: %q\n}",
		must(natsjwt.NewOperatorClaims(must(operator.PublicKey())).Encode(operator)), must(system.PublicKey()),
		must(system.PublicKey()), must(natsjwt.NewAccountClaims(must(system.PublicKey())).Encode(operator)),
		claims.Subject, must(claims.Encode(operator)))
	creds := must(natsjwt.FormatUserConfig(must(natsjwt.NewUserClaims(must(user.PublicKey())).Encode(account)), must(user.Seed())))
	return config, writeFile(t, "user.creds", string(creds))
}

func TestNATSCredentials(t *testing.T) {
	t.Parallel()
	cert, key := selfSigned(t)
	user := must(nkeys.CreateUser())
	operatorConfig, creds := operatorMode(t)
	for name, c := range map[string]struct {
		config, remedy string
		flags          []string
	}{
		"token": {`authorization {token: "s3cret-token"}`, "NATS_TOKEN", []string{"--nats-token-file", writeFile(t, "token", "\ufeffs3cret-token\r\n")}},
		"nkey": {
			fmt.Sprintf("authorization {users: [{nkey: %s}]}", must(user.PublicKey())), "NATS_NKEY",
			[]string{"--nats-nkey", writeFile(t, "user.nk", string(must(user.Seed())))},
		},
		"credentials file": {operatorConfig, "NATS_CREDS", []string{"--nats-creds", creds}},
		"mutual TLS": {
			fmt.Sprintf("tls {cert_file: %q, key_file: %q, ca_file: %q, verify: true}", cert, key, cert), "NATS_CA",
			[]string{"--nats-ca", cert, "--nats-cert", cert, "--nats-key", key},
		},
	} {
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
	settings.URL, settings.StoreName, settings.MaxTuplesPerWrite, settings.Concurrency = r.OpenFGA, r.Namespace, 100, 1
	client := must(fga.New(settings))
	t.Cleanup(client.Close)
	r.Store = must(client.CreateStore(t.Context()))
	r.WriteModel(modelfile.Sample)
}

func TestOpenFGAPresharedKeyAndCustomCA(t *testing.T) {
	t.Parallel()
	cert, key := selfSigned(t)
	server := ownOpenFGA(t, servers.OpenFGA{Flags: []string{
		"--authn-method", "preshared", "--authn-preshared-keys", "s3cret-key", "--http-tls-enabled", "--http-tls-cert", cert, "--http-tls-key", key,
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

func TestOpenFGAClientCredentials(t *testing.T) {
	t.Parallel()
	key := must(rsa.GenerateKey(rand.Reader, 2048))
	issuer := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		self := "http://" + r.Host
		w.Header().Set("Content-Type", "application/json")
		reply := map[string]any{"issuer": self, "jwks_uri": self + "/keys"}
		switch _, secret, _ := r.BasicAuth(); {
		case r.URL.Path == "/keys":
			reply = map[string]any{"keys": []any{map[string]string{"kty": "RSA", "kid": "1", "alg": "RS256", "e": "AQAB", "n": base64.RawURLEncoding.EncodeToString(key.N.Bytes())}}}
		case r.URL.Path == "/token" && secret == "s3cret":
			token := jwt.NewWithClaims(jwt.SigningMethodRS256, jwt.MapClaims{"iss": self, "sub": "worker", "aud": r.FormValue("audience"), "exp": time.Now().Add(time.Hour).Unix()})
			token.Header["kid"] = "1"
			reply = map[string]any{"access_token": must(token.SignedString(key)), "token_type": "Bearer", "expires_in": 3600}
		case r.URL.Path == "/token":
			w.WriteHeader(http.StatusUnauthorized)
			reply = map[string]any{"error": "invalid_client", "error_description": "not " + secret + r.FormValue("client_secret")}
		}
		assert.NoError(t, json.NewEncoder(w).Encode(reply))
	}))
	t.Cleanup(issuer.Close)
	server := ownOpenFGA(t, servers.OpenFGA{Flags: []string{"--authn-method", "oidc", "--authn-oidc-issuer", issuer.URL, "--authn-oidc-audience", "openfga"}})
	r := rig.Bare(t, sharedNATS, server.URL)
	seedProtectedStore(t, r, fga.Settings{TokenURL: issuer.URL + "/token", ClientID: "worker", ClientSecret: "s3cret", Audience: "openfga"})

	flags := []string{"--openfga-token-url", issuer.URL + "/token", "--openfga-client-id", "worker", "--openfga-audience", "openfga", "--openfga-client-secret"}
	r.Start(append(flags, "s3cret")...)
	require.Zero(t, r.Run(oneEvent, "publish --wait").Code)
	r.Holds(link("wiki"))
	refused := r.Exits(1, "status", append(flags, "s3cret-but-wrong")...).Err
	assert.Contains(t, refused, "invalid_client")
	assert.NotContains(t, refused, "s3cret")
}
