package commands

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/app/terminal"
)

const documentsModel = `model
  schema 1.1
type employee
type document
  relations
    define can_view: [employee]
`

func savedModel(t *testing.T, text string) string {
	// No ledger is found at this address, and none is looked for at any other.
	t.Setenv("NATS_URL", "nats://%")
	path := filepath.Join(t.TempDir(), "model.fga")
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func TestAModelOfOnesOwnNeedsNoRulesFile(t *testing.T) {
	path := savedModel(t, documentsModel)
	code, stdout, _ := run(t, "model", "check", path)
	assert.Equal(t, terminal.ExitDone, code)
	assert.Contains(t, stdout, "Using the rules plain, since --rules is not given")
	assert.Contains(t, stdout, "TUPLESYNC_RULES=plain")

	_, stdout, _ = run(t, "model", "check", "sample")
	assert.Contains(t, stdout, "Using the rules caipe, since")

	t.Setenv("TUPLESYNC_RULES", "caipe")
	code, stdout, _ = run(t, "model", "check", path)
	assert.Equal(t, terminal.ExitFailed, code)
	assert.Contains(t, stdout, "no type knowledge_base): set TUPLESYNC_RULES to plain")
}

func TestAnInvalidModelFailsInTextAndInJSON(t *testing.T) {
	path := savedModel(t, documentsModel+"    define can_edit: owner\n")
	code, stdout, stderr := run(t, "model", "check", "--output", "json", path)
	assert.Equal(t, terminal.ExitFailed, code)
	assert.Contains(t, stderr, path+":7:22: ")
	var report struct {
		OK       bool
		Findings []struct{ Says string }
	}
	require.NoError(t, json.Unmarshal([]byte(stdout), &report))
	assert.False(t, report.OK)
	require.Len(t, report.Findings, 1)
	assert.Contains(t, report.Findings[0].Says, "'document#owner' relation is undefined")
}

func TestHelpAndTheVersionTakeTheirUsualSpellings(t *testing.T) {
	for spelling, standard := range map[string]string{
		"help":              "--help",
		"help publish":      "publish --help",
		"help model check":  "model check --help",
		"dlq help":          "dlq --help",
		"help help":         "--help",
		"--version":         "version",
		"--version -o json": "version -o json",
	} {
		code, stdout, _ := run(t, strings.Fields(spelling)...)
		_, want, _ := run(t, strings.Fields(standard)...)
		assert.Equal(t, terminal.ExitDone, code, spelling)
		assert.Equal(t, want, stdout, spelling)
	}
	code, _, stderr := run(t, "help", "pubish")
	assert.Equal(t, terminal.ExitUsage, code)
	assert.Contains(t, stderr, "pubish")

	code, _, stderr = run(t, "rules", "help")
	assert.Equal(t, terminal.ExitFailed, code)
	assert.Contains(t, stderr, `"help" are neither a file nor a preset`)
}
