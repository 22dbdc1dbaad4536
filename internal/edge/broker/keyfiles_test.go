package broker

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nkeys"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
)

const credsFile = `-----BEGIN NATS USER JWT-----
the.users.jwt
------END NATS USER JWT------

-----BEGIN USER NKEY SEED-----
THE_SEED
------END USER NKEY SEED------
`

func saveOnWindows(t *testing.T, as encoding.Encoding, text string) string {
	saved, err := as.NewEncoder().String(strings.ReplaceAll(text, "\n", "\r\n"))
	require.NoError(t, err)
	path := filepath.Join(t.TempDir(), "file")
	require.NoError(t, os.WriteFile(path, []byte(saved), 0o600))
	return path
}

// signingOptions returns the options that settings give, once they have signed for user.
func signingOptions(t *testing.T, settings Settings, user nkeys.KeyPair) (all nats.Options) {
	options, err := settings.credentials()
	require.NoError(t, err)
	for _, option := range options {
		require.NoError(t, option(&all))
	}
	nonce := []byte("nonce")
	signature, err := all.SignatureCB(nonce)
	require.NoError(t, err)
	assert.NoError(t, user.Verify(nonce, signature))
	return all
}

func TestKeyFilesAreReadAsWindowsSavesThem(t *testing.T) {
	user, err := nkeys.CreateUser()
	require.NoError(t, err)
	seed, err := user.Seed()
	require.NoError(t, err)
	public, err := user.PublicKey()
	require.NoError(t, err)

	for name, as := range map[string]encoding.Encoding{
		"UTF-8":            unicode.UTF8,
		"UTF-8 with a BOM": unicode.UTF8BOM,
		"UTF-16":           unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
	} {
		t.Run("a seed in "+name, func(t *testing.T) {
			settings := Settings{NKeyFile: saveOnWindows(t, as, string(seed)+"\n")}
			assert.Equal(t, public, signingOptions(t, settings, user).Nkey)
		})
		t.Run("credentials in "+name, func(t *testing.T) {
			text := strings.Replace(credsFile, "THE_SEED", string(seed), 1)
			settings := Settings{CredsFile: saveOnWindows(t, as, text)}
			jwt, err := signingOptions(t, settings, user).UserJWT()
			require.NoError(t, err)
			assert.Equal(t, "the.users.jwt", jwt)
		})
	}
}

func TestOnlyAUsersSeedIsTaken(t *testing.T) {
	account, err := nkeys.CreateAccount()
	require.NoError(t, err)
	seed, err := account.Seed()
	require.NoError(t, err)

	_, err = Settings{NKeyFile: saveOnWindows(t, unicode.UTF8, string(seed))}.credentials()
	require.ErrorContains(t, err, "give a file that holds a user's seed")
	assert.NotContains(t, err.Error(), string(seed))
}
