package inputs

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// The examples that GitHub and Standard Webhooks publish.
const (
	githubSecret  = "It's a Secret to Everybody"
	githubBody    = "Hello, World!"
	githubDigest  = "757107ea0eb2509fc211221cce984b8a37570b6d7586c22c46f4379c8b043e17"
	standardKey   = "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw"
	standardID    = "msg_p5jXN8AQM9LWM0D4loKWxJek"
	standardBody  = `{"test": 2432232314}`
	standardValid = "v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE="
)

var standardTime = time.Unix(1614265330, 0)

const deletes = `id: body.id, map: [{emit: {type: resource-deleted, data: {resource: "agent:a"}}}]`

const signedInputs = `
inputs:
  hub: {signature: {scheme: github, secret_env: TEST_HUB}, ` + deletes + `}
  std: {signature: {scheme: standard-webhooks, secret_env: TEST_STD}, ` + deletes + `}
  plain: {` + deletes + `}
`

func write(t *testing.T, name, text string) string {
	path := filepath.Join(t.TempDir(), name)
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func loadWith(t *testing.T, hub, std string) (Set, error) {
	t.Setenv("TEST_HUB", hub)
	t.Setenv("TEST_STD", std)
	return Load(write(t, "mapping.yaml", signedInputs), "tuplesync")
}

func TestGitHubsSignature(t *testing.T) {
	set, err := loadWith(t, "an earlier secret\r\n"+githubSecret+"\n", standardKey)
	require.NoError(t, err)
	verify := func(input, signature, body string) error {
		header := http.Header{"X-Hub-Signature-256": {signature}}
		return set.Verify(input, header, []byte(body), time.Now())
	}
	const valid = "sha256=" + githubDigest
	require.NoError(t, verify("hub", valid, githubBody))
	assert.ErrorIs(t, verify("hub", valid, githubBody+"\n"), ErrUnsigned)
	for _, wrong := range []string{"", "sha256=", githubDigest, valid[:69], valid + "zz"} {
		assert.ErrorIs(t, verify("hub", wrong, githubBody), ErrUnsigned, wrong)
	}
	for _, other := range []string{"std", "plain", "missing"} {
		assert.ErrorIs(t, verify(other, valid, githubBody), ErrUnsigned, other)
	}
}

func TestAStandardWebhooksSignature(t *testing.T) {
	set, err := loadWith(t, githubSecret, standardKey)
	require.NoError(t, err)
	verify := func(late time.Duration, name string, values ...string) error {
		header := http.Header{
			"Webhook-Id":        {standardID},
			"Webhook-Timestamp": {"1614265330"},
			"Webhook-Signature": {standardValid},
		}
		header[name] = values
		return set.Verify("std", header, []byte(standardBody), standardTime.Add(late))
	}
	assert.NoError(t, verify(0, "Webhook-Signature", "v1,AAAA v1a,?? v1 "+standardValid+" v1,"))
	for _, late := range []time.Duration{0, window, -window} {
		assert.NoError(t, verify(late, "Other"), late)
	}
	for _, late := range []time.Duration{window + time.Second, -window - time.Second} {
		assert.ErrorContains(t, verify(late, "Other"), "five minutes", late)
		assert.ErrorIs(t, verify(late, "Webhook-Id", "other"), ErrUnsigned, "it is not told")
	}
	for _, wrong := range [][]string{
		{"Webhook-Id"},
		{"Webhook-Id", standardID, "other"},
		{"Webhook-Timestamp", "1614265331"},
		{"Webhook-Signature"},
		{"Webhook-Signature", "v1,"},
		{"Webhook-Signature", strings.Replace(standardValid, "v1", "v2", 1)},
	} {
		assert.ErrorIs(t, verify(0, wrong[0], wrong[1:]...), ErrUnsigned, wrong)
	}
}

func TestASecretThatCannotWorkStopsTheStart(t *testing.T) {
	_, err := loadWith(t, " \n", standardKey)
	assert.ErrorContains(t, err, "the input hub: TEST_HUB is unset or empty")
	for _, wrong := range []string{"whsec_", "whsec_not base64!"} {
		_, err = loadWith(t, githubSecret, wrong)
		require.ErrorContains(t, err, "TEST_STD is no Standard Webhooks secret")
		assert.NotContains(t, err.Error(), "not base64!")
	}
	t.Setenv("TEST_HUB_FILE", write(t, "secret", githubSecret))
	_, err = loadWith(t, "", standardKey)
	assert.NoError(t, err)
}

func TestAnInputMayNotBeTuplesyncItself(t *testing.T) {
	for input, says := range map[string]string{
		"loop: {stream: OURS_EVENTS, ":       "OURS_EVENTS is a stream of tuplesync's own",
		"loop: {stream: OURS_DEAD_LETTERS, ": "is a stream of tuplesync's own",
		"tuplesync-drift: {":                 "choose another",
	} {
		_, err := Load(write(t, "m.yaml", "inputs: {"+input+deletes+"}}"), "ours")
		assert.ErrorContains(t, err, says)
	}
}
