// Package secrets loads certificates and secrets, and keeps secrets out of messages.
package secrets

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net/url"
	"strings"

	"github.com/tuplesync/tuplesync/internal/base/usertext"
)

const (
	maxFileBytes = 4 << 20
	hidden       = "***"
)

// ClientTLS trusts the system's authorities and those in caFile, which may be "".
func ClientTLS(caFile string) (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if caFile == "" {
		return config, nil
	}
	pem, err := usertext.Read(caFile, maxFileBytes)
	if err != nil {
		return nil, err
	}
	config.RootCAs, err = x509.SystemCertPool()
	if err != nil {
		// A system with no authorities of its own can still trust those in the file.
		config.RootCAs = x509.NewCertPool()
	}
	if !config.RootCAs.AppendCertsFromPEM(pem) {
		return nil, fmt.Errorf("%s holds no certificate: give a PEM file", caFile)
	}
	return config, nil
}

// KeyPair returns a function that reads a certificate and its key anew each time, so that a
// renewed pair is picked up.
func KeyPair(certFile, keyFile string) (func() (*tls.Certificate, error), error) {
	load := func() (*tls.Certificate, error) {
		cert, err := usertext.Read(certFile, maxFileBytes)
		if err != nil {
			return nil, err
		}
		key, err := usertext.Read(keyFile, maxFileBytes)
		if err != nil {
			return nil, err
		}
		pair, err := tls.X509KeyPair(cert, key)
		return &pair, err
	}
	if _, err := load(); err != nil {
		return nil, fmt.Errorf("%w: give both, as PEM files", err)
	}
	return load, nil
}

// Secret returns the secret of the variable name. value is what that variable holds, and file is
// what name_FILE holds. At most one of them may be set.
func Secret(name, value, file string) (string, error) {
	switch {
	case file == "":
		return strings.TrimSpace(value), nil
	case value != "":
		return "", fmt.Errorf("both %s and %s_FILE are set: keep one", name, name)
	}
	text, err := usertext.Read(file, maxFileBytes)
	if err != nil {
		return "", fmt.Errorf("%s_FILE: %w", name, err)
	}
	secret := strings.TrimSpace(string(text))
	if secret == "" {
		return "", fmt.Errorf("%s_FILE names %s, which is empty: put the secret in it", name, file)
	}
	return secret, nil
}

// Address returns a URL, or a list of them, without credentials or a query. It
// does not parse, because a URL that cannot be parsed holds secrets too.
func Address(address string) string {
	scheme, rest := cutScheme(address)
	if at := strings.LastIndex(rest, "@"); at >= 0 {
		if strings.Contains(rest[:at], "?") {
			// Either a password holds the ?, or a secret in the query holds the @.
			return scheme + hidden
		}
		rest = hidden + rest[at:]
	}
	rest, _, _ = strings.Cut(rest, "?")
	return scheme + rest
}

// cutScheme splits an address after its "://". If what comes before that could be credentials or
// an earlier address of a list, there is no scheme.
func cutScheme(address string) (scheme, rest string) {
	name, rest, found := strings.Cut(address, "://")
	if !found || strings.ContainsAny(name, "@,:") {
		return "", address
	}
	return name + "://", rest
}

// Scrub removes secrets, plain or URL-encoded, from text that a server wrote.
func Scrub(text string, secrets ...string) string {
	for _, secret := range secrets {
		if secret != "" {
			hider := strings.NewReplacer(secret, hidden, url.QueryEscape(secret), hidden)
			text = hider.Replace(text)
		}
	}
	return text
}
