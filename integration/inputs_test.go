package integration

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

// sharingEntries is the entries of an input whose messages are those of share.
const sharingEntries = `
    map:
      - when: body.type in ["grant", "revoke"]
        each: body.users
        emit:
          type: grant-changed
          data:
            subject: "user:${item}"
            relation: reader
            resource: "agent:a"
            action: "${body.type}"
      - when: body.type == "own"
        emit:
          type: grant-changed
          data: {subject: "user:z", relation: "${body.as}", resource: "agent:a", action: grant}
`

// sharingInput is an input of a mapping file, with some lines before its entries.
func sharingInput(name string, lines ...string) string {
	return "  " + name + ":\n    " + strings.Join(lines, "\n    ") + sharingEntries
}

func mappingFile(t *testing.T, inputs ...string) string {
	return writeFile(t, "mapping.yaml", "inputs:\n"+strings.Join(inputs, ""))
}

// share is an application's message that grants or revokes. Its id is made of what it says.
func share(action string, users ...string) string {
	return fmt.Sprintf(`{"id": "%s-%s", "type": %[1]q, "users": ["%[3]s"]}`,
		action, users[0], strings.Join(users, `", "`))
}

func readerOfA(user string) string { return "user:" + user + " reader agent:a" }

// deliver posts to an input, and holds the reply against the OpenAPI document.
func deliver(t *testing.T, status int, address, message string, header ...string) string {
	t.Helper()
	got, text, replyHeader := rig.Do(http.MethodPost, address, message, header...)
	require.Equal(t, status, got, text)
	response := []string{"paths", "/v1/inputs/{name}", "post", "responses", fmt.Sprint(status)}
	requireDocumented(t, response, replyHeader.Get("Content-Type"), text)
	return text
}

func TestAnInputOverHTTP(t *testing.T) {
	r := newRig(t)
	file := mappingFile(t, sharingInput("app", "id: body.id"), sharingInput("bare"))
	a := startAPI(t, r, "--mapping", file)
	post := func(status int, token, target, message string) string {
		t.Helper()
		return deliver(t, status, a.URL+"/v1/inputs/"+target, message,
			"Authorization", "Bearer "+token)
	}
	grant := share("grant", "anne", "bob")

	assert.Equal(t, post(401, "reader", "app", grant), post(401, "reader", "missing", grant))
	post(404, "ui", "missing", grant)
	post(403, "ingestor", "app", grant)
	post(400, "ui", "app?dryrun=true", grant)
	post(204, "ui", "app?wait=1s", `{"type": "other"}`)
	post(413, "ui", "app", `"`+strings.Repeat("x", events.MaxBytes)+`"`)
	assert.Contains(t, post(400, "ui", "bare", grant), "neither id nor time")
	assert.Regexp(t, "entry 1.*each.*users", post(400, "ui", "app", `{"id": "1", "type": "grant"}`))
	assert.Regexp(t, "entry 1.*data.subject", post(400, "ui", "app", share("grant", "anne", "*")))
	const computed = `{"id": "1", "type": "own", "as": "can_read"}`
	assert.Contains(t, post(400, "ui", "app", computed), "can_read")
	assert.Contains(t, post(200, "ui", "app?dry_run=true", grant), `"user":"user:bob"`)
	assert.Empty(t, r.Stream(r.Broker.EventStream()))

	assert.JSONEq(t, `{"stored": 2}`, post(202, "ui", "app", grant))
	post(200, "ui", "app?wait=1m", share("revoke", "anne"))
	assert.Contains(t, post(200, "ui", "app?wait=1m", grant), "superseded", "a retry")
	r.Holds(bob)
	post(422, "ui", "app?wait=1m&fail_on=warning", share("revoke", "nobody"))
	const ignored = `tuplesync_input_messages_total{input="app",outcome="ignored"}`
	assert.EqualValues(t, 1, a.Metric(ignored))
}

func TestASignatureOpensItsOwnInputAlone(t *testing.T) {
	r := newRig(t)
	const secret, key = "GitHub's secret", "twenty-four bytes of key"
	file := mappingFile(t,
		sharingInput("hub", `id: headers["x-github-delivery"]`,
			"signature: {scheme: github, secret_env: HUB}"),
		sharingInput("std", `id: headers["webhook-id"]`,
			"signature: {scheme: standard-webhooks, secret_env: STD}"),
		sharingInput("plain", "id: body.id"))
	assert.Contains(t, r.Exits(2, "run", "--mapping", file).Err, "HUB is unset or empty")
	env := []string{
		"TUPLESYNC_MAPPING=" + file,
		"HUB=" + secret,
		"STD=whsec_" + base64.StdEncoding.EncodeToString([]byte(key)),
	}
	worker := startBinary(t, env, append([]string{"run"}, r.Flags()...)...)
	inputs := worker.URL + "/v1/inputs/"
	fromGitHub := func(status int, target, message string, header ...string) string {
		t.Helper()
		header = append(header, "X-GitHub-Delivery", message)
		return deliver(t, status, inputs+target, message,
			append(header, rig.GitHubSignature(secret, message)...)...)
	}
	grant := share("grant", "anne")

	refusal := deliver(t, 401, inputs+"hub", grant)
	mistyped := rig.GitHubSignature("another secret", grant)
	assert.Equal(t, refusal, deliver(t, 401, inputs+"hub", grant, mistyped...))
	for _, other := range []string{"std", "plain", "missing?wait=never"} {
		assert.Equal(t, refusal, fromGitHub(401, other, grant))
	}
	stale := rig.StandardSignature(key, "m1", time.Now().Add(-time.Hour), grant)
	assert.Contains(t, deliver(t, 401, inputs+"std", grant, stale...), "five minutes")
	fromGitHub(204, "hub", `{"zen": "Keep it simple."}`, "X-GitHub-Event", "ping")
	assert.Empty(t, r.Stream(r.Broker.EventStream()))

	fromGitHub(200, "hub?wait=1m", grant)
	fromGitHub(200, "hub?wait=1m", "payload="+url.QueryEscape(share("grant", "bob")),
		"Content-Type", "application/x-www-form-urlencoded")
	r.Holds(anne, bob)
	revoke := "\ufeff" + share("revoke", "anne") + "\r\n"
	fresh := rig.StandardSignature(key, "m2", time.Now(), revoke)
	deliver(t, 200, inputs+"std?wait=1m", revoke, fresh...)
	fromGitHub(200, "hub?wait=1m", grant)
	r.Holds(bob)
	for _, event := range r.Stream(r.Broker.EventStream()) {
		assert.NotEmpty(t, event.Header.Get(events.HeaderDiscreet))
	}
	assert.NotContains(t, worker.Log.String(), secret)
}

func TestPublishTakesAnInputsMessages(t *testing.T) {
	r := newRig(t)
	r.Start()
	file := mappingFile(t,
		sharingInput("app", "id: body.id"),
		sharingInput("bare"),
		sharingInput("headed", `id: headers["x-run"] + subject + string(body.n + 1)`))
	publish := func(code int, input, name, text string, flags ...string) rig.Result {
		t.Helper()
		flags = append(flags, "--mapping", file, "--input", input, writeFile(t, name, text))
		return r.Exits(code, "publish", flags...)
	}
	grant := share("grant", "anne", "bob")

	assert.Contains(t, r.Exits(2, "publish --input app -").Err, "--mapping")
	assert.Contains(t, publish(2, "missing", "m.json", grant).Err, "headed")
	broken := grant + "\r\n\r\n" + `{"id": "2", "type": "grant"}`
	assert.Regexp(t, `m.jsonl:3: .*entry 1`, publish(1, "app", "m.jsonl", broken).Err)
	assert.Contains(t, publish(0, "app", "m.json", grant, "--dry-run").Out, "+ "+bob)
	assert.Contains(t, publish(0, "app", "m.json", `{"type": "x"}`, "--wait").Out, "published 0")
	assert.Empty(t, r.Stream(r.Broker.EventStream()))

	publish(0, "app", "m.json", "["+grant+","+share("revoke", "anne")+"]", "--wait")
	publish(0, "app", "m.json", grant, "--wait")
	publish(0, "bare", "m.json", grant, "--wait", "--time", "2020-01-01T00:00:00Z")
	r.Holds(bob)
	publish(1, "app", "m.json", share("revoke", "nobody"), "--strict")
	publish(0, "bare", "m.jsonl", share("revoke", "bob")+share("grant", "bob", "cy"), "--wait")
	out := publish(0, "headed", "m.yaml", "- {n: 6, type: revoke, users: [cy]}",
		"--wait", "--header", "X-Run: a,b", "--subject", "s", "--output", "json").Out
	assert.Contains(t, out, `"a,bs7/`)
	r.Holds(bob)
}

func TestACopyKeepsTheTimeThatPublishGaveItsMessage(t *testing.T) {
	r := newRig(t)
	r.Start()
	file := mappingFile(t, sharingInput("app", "id: body.id"))
	publish := func(message string, flags ...string) {
		t.Helper()
		flags = append(flags, "--mapping", file, "--input", "app", writeFile(t, "m.json", message))
		r.Exits(0, "publish --wait", flags...)
	}
	grant := share("grant", "anne", "bob")

	publish(grant, "--time", "2020-01-01T00:00:00Z")
	publish(share("revoke", "anne"), "--time", "2020-01-02T00:00:00Z")
	publish(grant, "--time", "2020-01-03T00:00:00Z")
	publish(grant)
	r.Holds(bob)
}

func TestARedriveWithNoWorkerIsJudgedByADryRun(t *testing.T) {
	r := newRig(t)
	w := r.Start()
	const dashboard = "user:a reader dashboard:x"
	r.Send(rig.Now(rig.Grant(dashboard)))
	w.Stop()

	assert.Regexp(t, "rejected again: .*dashboard", r.Exits(1, "dlq redrive --all").Err)
	require.Len(t, r.DeadLetters(), 1)
	r.WriteModel(withDashboards(t))
	result := r.Exits(0, "dlq redrive --all --output json")
	assert.JSONEq(t, `{"redriven": 1}`, result.Out)
	assert.Contains(t, result.Err, "no worker is running")
	r.Start()
	r.Reaches(dashboard)
}
