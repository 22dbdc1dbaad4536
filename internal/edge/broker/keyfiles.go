package broker

import (
	"errors"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nkeys"

	"github.com/tuplesync/tuplesync/internal/base/usertext"
)

// The client's own options for these files take only UTF-8 with no byte-order mark. Like them,
// the ones here read the file for each connection, so that renewed credentials are picked up.

const maxKeyFileBytes = 1 << 20

// credsOption signs in with the JWT and the seed of a credentials file.
func credsOption(path string) (nats.Option, error) {
	readJWT := func() (string, error) {
		text, err := usertext.Read(path, maxKeyFileBytes)
		if err != nil {
			return "", err
		}
		return nkeys.ParseDecoratedJWT(text)
	}
	if _, err := readJWT(); err != nil {
		return nil, err
	}
	return nats.UserJWT(readJWT, signerOf(path)), nil
}

// seedOption signs in as the user whose seed is in a file.
func seedOption(path string) (nats.Option, error) {
	key, err := readSeed(path)
	if err != nil {
		return nil, err
	}
	defer key.Wipe()
	public, err := key.PublicKey()
	if err != nil {
		return nil, err
	}
	if !nkeys.IsValidPublicUserKey(public) {
		return nil, errors.New("the seed is not a user's")
	}
	return nats.Nkey(public, signerOf(path)), nil
}

func signerOf(path string) nats.SignatureHandler {
	return func(nonce []byte) ([]byte, error) {
		key, err := readSeed(path)
		if err != nil {
			return nil, err
		}
		defer key.Wipe()
		return key.Sign(nonce)
	}
}

func readSeed(path string) (nkeys.KeyPair, error) {
	text, err := usertext.Read(path, maxKeyFileBytes)
	if err != nil {
		return nil, err
	}
	return nkeys.ParseDecoratedNKey(text)
}
