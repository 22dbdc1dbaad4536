package inputs

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"mime"
	"net/http"
	"net/url"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/tuplesync/tuplesync/internal/base/secrets"
	"github.com/tuplesync/tuplesync/internal/core/mapping"
)

const (
	githubSignature   = "X-Hub-Signature-256"
	standardSignature = "Webhook-Signature"
	// window is how far a Standard Webhooks timestamp may be from the present, either way.
	window = 5 * time.Minute
)

// ErrUnsigned says that a request has no valid signature. It is the same for an input that does
// not exist, so that it tells a stranger nothing.
var ErrUnsigned = errors.New("the request has no valid signature")

// verifier checks the signature of one input.
type verifier func(header http.Header, body []byte, now time.Time) error

// keyring has one key, or several while a secret is being replaced.
type keyring [][]byte

func newVerifier(signature mapping.Signature) (verifier, error) {
	name := signature.SecretEnv
	text, err := secrets.Secret(name, os.Getenv(name), os.Getenv(name+"_FILE"))
	switch {
	case err != nil:
		return nil, err
	case text == "":
		return nil, fmt.Errorf("%s is unset or empty: set it to the webhook's secret", name)
	}
	var keys keyring
	for line := range strings.Lines(text) {
		if secret := strings.TrimSpace(line); secret != "" {
			keys = append(keys, []byte(secret))
		}
	}
	if signature.Scheme == mapping.SchemeGitHub {
		return keys.verifyGitHub, nil
	}
	for i, secret := range keys {
		encoded := strings.TrimRight(strings.TrimPrefix(string(secret), "whsec_"), "=")
		keys[i], err = base64.RawStdEncoding.DecodeString(encoded)
		if err != nil || len(keys[i]) == 0 {
			return nil, fmt.Errorf("%s is no Standard Webhooks secret: "+
				"give whsec_ and then the key in base64, as the sender shows it", name)
		}
	}
	return keys.verifyStandard, nil
}

// signed reports whether any of some signatures is that of a prefix and a body, by any key.
func (k keyring) signed(prefix string, body []byte, signatures ...[]byte) (valid bool) {
	for _, key := range k {
		mac := hmac.New(sha256.New, key)
		mac.Write([]byte(prefix))
		mac.Write(body)
		expected := mac.Sum(nil)
		for _, signature := range signatures {
			valid = hmac.Equal(signature, expected) || valid
		}
	}
	return valid
}

func (k keyring) verifyGitHub(header http.Header, body []byte, _ time.Time) error {
	digits, isSHA256 := strings.CutPrefix(header.Get(githubSignature), "sha256=")
	signature, err := hex.DecodeString(digits)
	if !isSHA256 || err != nil || !k.signed("", body, signature) {
		return ErrUnsigned
	}
	return nil
}

func (k keyring) verifyStandard(header http.Header, body []byte, now time.Time) error {
	// A second value would not be signed, and an expression would see it.
	ids, timestamps := header.Values("Webhook-Id"), header.Values("Webhook-Timestamp")
	if len(ids) != 1 || len(timestamps) != 1 || ids[0] == "" {
		return ErrUnsigned
	}
	var signatures [][]byte
	for entry := range strings.FieldsSeq(strings.Join(header.Values(standardSignature), " ")) {
		encoded, isHMAC := strings.CutPrefix(entry, "v1,")
		if signature, err := base64.StdEncoding.DecodeString(encoded); isHMAC && err == nil {
			signatures = append(signatures, signature)
		}
	}
	seconds, err := strconv.ParseInt(timestamps[0], 10, 64)
	if err != nil || !k.signed(ids[0]+"."+timestamps[0]+".", body, signatures...) {
		return ErrUnsigned
	}
	if seconds < now.Add(-window).Unix() || seconds > now.Add(window).Unix() {
		return errors.New("webhook-timestamp is more than five minutes from the worker's clock: " +
			"sign each attempt anew, with the time in seconds, and check both clocks")
	}
	return nil
}

// TakesSignatures reports whether any input does.
func (s Set) TakesSignatures() bool { return len(s.verifiers) > 0 }

// HasSignature reports whether a request claims a signature of either scheme.
func HasSignature(header http.Header) bool {
	return header.Get(githubSignature) != "" || header.Get(standardSignature) != ""
}

// Verify checks a request to an input against that input's secret. body is the bytes as they came.
func (s Set) Verify(input string, header http.Header, body []byte, now time.Time) error {
	verify, takesOne := s.verifiers[input]
	if !takesOne {
		return ErrUnsigned
	}
	return verify(header, body, now)
}

func isFromGitHub(input *mapping.Input) bool {
	return input.Signature != nil && input.Signature.Scheme == mapping.SchemeGitHub
}

// IsPing reports whether a request is the one with which GitHub tries a webhook. It has none of
// the fields that the input's expressions read.
func IsPing(input *mapping.Input, header http.Header) bool {
	return isFromGitHub(input) && header.Get("X-Github-Event") == "ping"
}

// Payload returns the message in a request's body. GitHub can send it as a field of a form.
func Payload(input *mapping.Input, header http.Header, body []byte) ([]byte, error) {
	// curl gives JSON the content type of a form too, so the body must also look like one.
	if !isFromGitHub(input) || !bytes.HasPrefix(body, []byte("payload=")) {
		return body, nil
	}
	contentType, _, _ := mime.ParseMediaType(header.Get("Content-Type"))
	form, err := url.ParseQuery(string(body))
	if err != nil || contentType != "application/x-www-form-urlencoded" {
		return nil, errors.New("the body is neither JSON nor a valid form: " +
			"set the webhook's content type to application/json")
	}
	return []byte(form.Get("payload")), nil
}
