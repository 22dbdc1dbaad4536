package commands

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/app/terminal"
)

// referenceMapping writes the first example of the reference, with some texts replaced.
func referenceMapping(t *testing.T, oldNew ...string) string {
	page, err := os.ReadFile("../../../docs/mappings.md")
	require.NoError(t, err)
	_, text, _ := strings.Cut(string(page), "```yaml\n")
	text, _, _ = strings.Cut(text, "```")
	path := filepath.Join(t.TempDir(), "m.yaml")
	text = strings.NewReplacer(oldNew...).Replace(text)
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func TestMappingTestPassesWithNoSecret(t *testing.T) {
	const signed = "signature: {scheme: github, secret_env: NOT_SET}\n    map:"
	code, stdout, stderr := run(t, "mapping", "test", referenceMapping(t, "map:", signed))
	assert.Equal(t, terminal.ExitDone, code, stderr)
	assert.Contains(t, stdout, "2 tests: 2 passed, 0 failed")
}

func TestMappingTestShowsWhatDiffers(t *testing.T) {
	path := referenceMapping(t, "folder: b}", "folder: c}")
	code, stdout, _ := run(t, "mapping", "test", path)
	assert.Equal(t, terminal.ExitFailed, code)
	assert.Equal(t, `FAIL  test 1, of the input docs
      `+path+`:20: the events differ (- expected, + emitted)
      - grants-set {"resource":"document:plan","grants":{"parent":["folder:b"]}}
      + grants-set {"resource":"document:plan","grants":{"parent":["folder:c"]}}
ok    test 2, of the input docs
2 tests: 1 passed, 1 failed
`, stdout)

	code, stdout, _ = run(t, "mapping", "test", "--output", "json", path)
	assert.Equal(t, terminal.ExitFailed, code)
	var report mappingReport
	require.NoError(t, json.Unmarshal([]byte(stdout), &report))
	assert.False(t, report.OK)
	assert.Equal(t, "docs", report.Tests[0].Emitted[0].Source)
}

func TestMappingTestListsEveryMistake(t *testing.T) {
	path := referenceMapping(t, "body.at", "bdy.at", "action: grant", "action: give")
	code, _, stderr := run(t, "mapping", "test", path)
	assert.Equal(t, terminal.ExitFailed, code)
	assert.Regexp(t, `m.yaml:4:11: time: .*'bdy'.*\n.*m.yaml:18:21: data.action "give".*\n`+
		`.*has 2 mistakes`, stderr)

	code, stdout, _ := run(t, "mapping", "test", "--output", "json", path)
	assert.Equal(t, terminal.ExitFailed, code)
	assert.Contains(t, stdout, `"line": 18`)
}
