package integration

import (
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/testkit/rig"
	"github.com/tuplesync/tuplesync/internal/testkit/servers"
)

const (
	notesModel = `model
  schema 1.1
type user
type note
  relations
    define editor: [user]
    define viewer: [user]
`
	notesRules = `name: notes
datasource:
  types: [note]
  owner: [user viewer note]
`
	notesMapping = `inputs:
  app:
    id: body.id
    map:
      - when: body.kind == "shared"
        emit:
          type: grants-set
          data: {resource: "note:${body.note}", grants: {viewer: ["user:${body.with}"]}}
`
	noteMessages = `{"id": "1", "kind": "shared", "note": "a", "with": "anne"}
{"id": "2", "kind": "opened"}
{"id": "3", "kind": "shared", "note": "a", "with": "bob"}
`
)

// readySandbox starts a sandbox on a data directory, and returns what it has printed once it is up.
func readySandbox(t *testing.T, data string, flags ...string) (p *servers.Process, said string) {
	p, _, _ = sandbox(t, append(flags, "--data", data)...)
	require.Eventually(t, func() bool { return strings.Contains(p.Log.String(), " repair\n") },
		rig.Patience, 50*time.Millisecond)
	return p, p.Log.String()
}

func TestTheSandboxFollowsItsFilesWhenTheyAreEdited(t *testing.T) {
	t.Parallel()
	data := t.TempDir()
	model, rules := writeFile(t, "model.fga", notesModel), writeFile(t, "rules.yaml", notesRules)
	created := writeFile(t, "events.json",
		`{"type": "datasource-created", "data": {"datasource_id": "a", "owner": "user:anne"}}`)
	p, said := readySandbox(t, data, "--model", model, "--rules", rules, "--play", created)
	assert.Contains(t, said, "+ user:anne viewer note:a")
	assert.Contains(t, said, "explain user:anne viewer note:wiki")
	assert.NotContains(t, said, "knowledge_base")
	p.Stop()

	// The relation is renamed in both, so that neither old file fits the other's new one.
	for path, text := range map[string]string{model: notesModel, rules: notesRules} {
		renamed := strings.ReplaceAll(text, "viewer", "reader")
		require.NoError(t, os.WriteFile(path, []byte(renamed), 0o600))
	}
	p, said = readySandbox(t, data, "--model", model, "--rules", rules)
	assert.Contains(t, said, "The model has changed")
	assert.Contains(t, said, "+ user:anne reader note:a")
	assert.Contains(t, said, "- user:anne viewer note:a")
	p.Stop()

	_, said = readySandbox(t, data, "--play", created, "--ask", "user:anne reader note:a")
	assert.True(t, strings.HasPrefix(said, "OpenFGA  user:anne reader note:a? YES"), said)
	assert.Contains(t, said, "by  user:anne reader note:a")
	assert.Contains(t, said, "rules    notes")
}

func TestTheSandboxPlaysAnApplicationsOwnMessages(t *testing.T) {
	t.Parallel()
	data := t.TempDir()
	p, said := readySandbox(t, data,
		"--model", writeFile(t, "model.fga", notesModel),
		"--mapping", writeFile(t, "mapping.yaml", notesMapping),
		"--input", "app", "--play", writeFile(t, "messages.jsonl", noteMessages))
	for _, shown := range []string{
		"messages.jsonl:3",
		"means    each relation that is named",
		"+ user:bob viewer note:a",
		"- user:anne viewer note:a",
		"rules    plain",
		"--input app --wait",
		"explain user:anne editor note:wiki",
	} {
		assert.Contains(t, said, shown)
	}

	hint := regexp.MustCompile(`"Authorization: (.+)" .* '(.+)'`).FindStringSubmatch(said)
	require.NotNil(t, hint, said)
	const message = `{"id": "4", "kind": "shared", "note": "b", "with": "carl"}`
	status, text, _ := rig.Do(http.MethodPost, hint[2], message,
		"Authorization", hint[1], "Content-Type", "application/json")
	assert.Equal(t, http.StatusOK, status, text)
	assert.Contains(t, text, "applied")
	p.Stop()

	mended := writeFile(t, "mapping.yaml", strings.ReplaceAll(notesMapping, "viewer", "editor"))
	later := writeFile(t, "later.json", strings.Replace(message, `"4"`, `"5"`, 1))
	_, said = readySandbox(t, data, "--mapping", mended, "--input", "app", "--play", later)
	assert.Contains(t, said, "The mapping has changed")
	assert.Contains(t, said, "+ user:carl editor note:b")
}
