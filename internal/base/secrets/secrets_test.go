package secrets_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"math/big"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"

	"github.com/tuplesync/tuplesync/internal/base/secrets"
)

func TestAddressHidesCredentials(t *testing.T) {
	for address, want := range map[string]string{
		"nats://host:4222":                  "nats://host:4222",
		"nats://token@host":                 "nats://***@host",
		"mongodb://h/db?password=p@ssword":  "mongodb://***",
		"mongodb://u:p?ss@host/db":          "mongodb://***",
		"user:p://ss@host":                  "***@host",
		"nats://u:p@a,nats://u:p%zz@b":      "nats://***@b",
		"mongodb://u:p@ss@host/db?secret=1": "mongodb://***@host/db",
	} {
		assert.Equal(t, want, secrets.Address(address))
	}
}

func TestScrubHidesASecretPlainOrEncoded(t *testing.T) {
	got := secrets.Scrub("refused a/b c, sent as a%2Fb+c", "", "a/b c")
	assert.Equal(t, "refused ***, sent as ***", got)
}

func write(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "file")
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func TestASecretComesFromItsVariableOrItsFile(t *testing.T) {
	secret, err := secrets.Secret("TOKEN", " in-variable\n", "")
	require.NoError(t, err)
	assert.Equal(t, "in-variable", secret)

	secret, err = secrets.Secret("TOKEN", "", write(t, "\ufeffin-file\r\n"))
	require.NoError(t, err)
	assert.Equal(t, "in-file", secret)

	_, err = secrets.Secret("TOKEN", "one", write(t, "another"))
	assert.EqualError(t, err, "both TOKEN and TOKEN_FILE are set: keep one")
	_, err = secrets.Secret("TOKEN", "", write(t, " \n"))
	assert.ErrorContains(t, err, "which is empty")
	_, err = secrets.Secret("TOKEN", "", filepath.Join(t.TempDir(), "absent"))
	assert.ErrorIs(t, err, os.ErrNotExist)
}

// writeKeyPair writes a new self-signed certificate and its key, and returns the certificate.
func writeKeyPair(t *testing.T, certFile, keyFile string) []byte {
	public, private, err := ed25519.GenerateKey(nil)
	require.NoError(t, err)
	template := &x509.Certificate{SerialNumber: big.NewInt(1), NotAfter: time.Now().Add(time.Hour)}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	require.NoError(t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	require.NoError(t, err)
	for path, block := range map[string]*pem.Block{
		certFile: {Type: "CERTIFICATE", Bytes: cert},
		keyFile:  {Type: "PRIVATE KEY", Bytes: key},
	} {
		require.NoError(t, os.WriteFile(path, pem.EncodeToMemory(block), 0o600))
	}
	return cert
}

func TestKeyPairPicksUpARenewal(t *testing.T) {
	certFile, keyFile := write(t, ""), write(t, "")
	_, err := secrets.KeyPair(certFile, keyFile)
	require.ErrorContains(t, err, "give both, as PEM files")

	writeKeyPair(t, certFile, keyFile)
	load, err := secrets.KeyPair(certFile, keyFile)
	require.NoError(t, err)
	renewed := writeKeyPair(t, certFile, keyFile)
	pair, err := load()
	require.NoError(t, err)
	assert.Equal(t, [][]byte{renewed}, pair.Certificate)
}

func TestClientTLSTrustsTheAuthorityInAFile(t *testing.T) {
	config, err := secrets.ClientTLS("")
	require.NoError(t, err)
	assert.Nil(t, config.RootCAs, "nil is the system's authorities")

	caFile := write(t, "no PEM")
	_, err = secrets.ClientTLS(caFile)
	require.ErrorContains(t, err, "holds no certificate")

	cert, err := x509.ParseCertificate(writeKeyPair(t, caFile, write(t, "")))
	require.NoError(t, err)
	config, err = secrets.ClientTLS(caFile)
	require.NoError(t, err)
	_, err = cert.Verify(x509.VerifyOptions{Roots: config.RootCAs})
	assert.NoError(t, err)
}

func TestKeyPairReadsFilesAsWindowsSavesThem(t *testing.T) {
	for name, saved := range map[string]encoding.Encoding{
		"UTF-8 with a BOM": unicode.UTF8BOM,
		"UTF-16":           unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
	} {
		certFile, keyFile := write(t, ""), write(t, "")
		cert := writeKeyPair(t, certFile, keyFile)
		saveAgain := func(path string) string {
			clean, err := os.ReadFile(path)
			require.NoError(t, err)
			text, err := saved.NewEncoder().String(strings.ReplaceAll(string(clean), "\n", "\r\n"))
			require.NoError(t, err)
			return write(t, text)
		}

		load, err := secrets.KeyPair(saveAgain(certFile), saveAgain(keyFile))
		require.NoError(t, err, name)
		pair, err := load()
		require.NoError(t, err, name)
		assert.Equal(t, [][]byte{cert}, pair.Certificate, name)
	}
}
