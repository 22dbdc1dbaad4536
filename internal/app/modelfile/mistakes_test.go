package modelfile

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// folders has 9 lines, and ends inside the type doc.
const folders = `model
  schema 1.1
type user
type folder
  relations
    define viewer: [user] # and no editor
type doc
  relations
    define parent: [folder]
`

const (
	modText    = "schema: '1.2'\ncontents:\n  - core.fga\n  - parts/wiki.fga\n"
	coreModule = "module core\ntype user\ntype team\n  relations\n    define member: [user]\n"
	wikiModule = "module wiki\nextend type team\n  relations\n    define writer: member\n"
)

// write takes names and texts in turn, and returns the path of the first.
func write(t *testing.T, namesAndTexts ...string) string {
	dir := t.TempDir()
	for i := 0; i < len(namesAndTexts); i += 2 {
		path := filepath.Join(dir, namesAndTexts[i])
		require.NoError(t, os.MkdirAll(filepath.Dir(path), 0o700))
		require.NoError(t, os.WriteFile(path, []byte(namesAndTexts[i+1]), 0o600))
	}
	return filepath.Join(dir, namesAndTexts[0])
}

func inline(model string) string {
	return "name: Docs\nmodel: |\n   " + strings.ReplaceAll(model, "\n", "\n   ") + "\ntuples: []\n"
}

func TestWhatOpenFGARefusesIsRefusedAtItsPlace(t *testing.T) {
	for _, c := range []struct {
		added        string
		line, column int
		says         string
	}{
		{"    define a [user]", 10, 14, "':'"},
		{"    define a: [user] or editor", 10, 25, "'doc#editor' relation is undefined"},
		{"    define a: b\n    define b: editor", 11, 15, "doc#editor"},
		{"    define a: viewer from parent\n    define b: viewer", 11, 15, "doc#viewer"},
		{"    define a: [user, robot]", 10, 22, "'robot'"},
		{"    define a: [folder#owner]", 10, 16, "folder#owner"},
		{"    define a: b\n    define b: [folder#owner]", 11, 16, "folder#owner"},
		{"    define a: b\n    define b: a", 10, 12, "loop"},
		{"    define a: viewer from owner", 10, 27, "doc#owner"},
		{"    define a: viewer from parent\n    define b: viewer from c\n    define c: [user]",
			11, 15, "viewer does not appear"},
		{"    define a: parent\n    define b: viewer from a", 11, 27, "must be a direct relation"},
		{"    define a: [folder:*]\n    define b: viewer from a", 10, 16, "is not valid"},
		{"    define a: [user with open]", 10, 26, "condition open is undefined"},
		{"    define self: [user]", 10, 12, "reserved"},
		{"    define " + strings.Repeat("a", 51) + ": [user]", 10, 12, "does not match"},
		{"type folder", 10, 6, "duplicate types"},
		{"condition open(hour: int) {\n  minute < 5\n}", 10, 11, "minute"},
		{"condition open(hour: int) {\n  hour + 5\n}", 10, 11, "bool"},
	} {
		text := folders + c.added + "\n"
		_, err := Read(write(t, "model.fga", text))
		assert.ErrorContains(t, err, fmt.Sprintf("model.fga:%d:%d: ", c.line, c.column), c.added)
		assert.ErrorContains(t, err, c.says, c.added)

		_, err = Read(write(t, "store.fga.yaml", inline(text)))
		assert.ErrorContains(t, err, fmt.Sprintf("yaml:%d:%d: ", c.line+2, c.column+3), c.added)
	}
}

func TestAMistakeNamesTheFileThatHasIt(t *testing.T) {
	modular := func(wiki string) []string {
		return []string{"store.fga.yaml", "model_file: ./m/fga.mod\n",
			"m/fga.mod", modText, "m/core.fga", coreModule, "m/parts/wiki.fga", wiki}
	}
	invalid, err := Parse([]byte(folders + "    define a: editor\n"))
	require.NoError(t, err)
	for says, files := range map[string][]string{
		"wiki.fga:5:14: ":                modular(wikiModule + "    define a [user]\n"),
		"wiki.fga:5:15: OpenFGA would":   modular(wikiModule + "    define a: editor\n"),
		"wiki.fga:5:6: duplicate type":   modular(wikiModule + "type user\n"),
		"wiki.fga:1:1: a file that":      modular(folders),
		"fga.mod:4:5: open ":             {"fga.mod", modText, "core.fga", coreModule},
		"fga.mod:1:9: unsupported":       {"fga.mod", "schema: '1.1'\ncontents: []\n"},
		"core.fga is one module":         {"core.fga", coreModule},
		"s.yaml:2:13: open ":             {"s.yaml", "name: a\nmodel_file: gone.fga\n"},
		"s.yaml is not a model":          {"s.yaml", "model_file: s.yaml\n"},
		"s.yaml:2:13: the store has":     {"s.yaml", "model: a\nmodel_file: b\n"},
		"s.yaml:2: this is not the":      {"s.yaml", "name: a\n\tmodel: b\n"},
		"s.yaml:1:8: in line 10 of":      {"s.yaml", fmt.Sprintf("model: %q", folders+"type doc")},
		"m.json:2:8: invalid character":  {"m.json", "{\n  \"a\": ,\n}"},
		"m.json: OpenFGA would refuse":   {"m.json", string(invalid.JSON)},
		"m.fga:2:10: OpenFGA would refu": {"m.fga", strings.Replace(folders, "1.1", "1.0", 1)},
	} {
		_, err := Read(write(t, files...))
		assert.ErrorContains(t, err, says)
	}
}

func TestModulesAndStoreFilesReadHoweverTheyAreSaved(t *testing.T) {
	windows := func(text string) string { return "\ufeff" + strings.ReplaceAll(text, "\n", "\r\n") }
	wide := func(text string) string {
		var saved []byte
		for _, unit := range utf16.Encode([]rune(windows(text))) {
			saved = append(saved, byte(unit), byte(unit>>8))
		}
		return string(saved)
	}
	for _, save := range []func(string) string{strings.Clone, windows, wide} {
		file, err := Read(write(t, "store", save("model_file: fga.mod\n"), "fga.mod", save(modText),
			"core.fga", save(coreModule), "parts/wiki.fga", save(wikiModule)))
		require.NoError(t, err)
		assert.True(t, file.HasRelation("team", "writer"))

		file, err = Read(write(t, "store.fga.yaml", save(inline(folders))))
		require.NoError(t, err)
		assert.True(t, file.HasRelation("doc", "parent"))
	}
}

func TestAModelThatIsCutShortNeverPanics(t *testing.T) {
	text := folders + "    define a: ([user with c] or viewer from parent) but not parent\n" +
		"condition c(n: list<int>) {\n  1 in n\n}\n"
	for end := range len(text) {
		if _, err := Parse([]byte(text[:end])); err != nil {
			assert.NotContains(t, err.Error(), "cannot make sense", "%q", text[:end])
		}
	}
}

func TestAModelPastADefaultLimitGetsAWarning(t *testing.T) {
	var more strings.Builder
	for i := range defaultMaxTypes {
		fmt.Fprintf(&more, "type t%d\n", i)
	}
	file, err := Read(write(t, "model.fga", folders+more.String()))
	require.NoError(t, err)
	require.Len(t, file.Warnings, 1)
	assert.Contains(t, file.Warnings[0], "103 types")
}
