package usertext_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/base/usertext"
)

const limit = 1 << 10

func TestDecodeReadsWhatEditorsSave(t *testing.T) {
	for name, c := range map[string]struct{ saved, want string }{
		"nothing":                {"", ""},
		"every line end":         {"a\r\nb\rc\n", "a\nb\nc\n"},
		"joined files":           {"\ufeffa\n\ufeffb\n", "a\nb\n"},
		"a DOS end of file":      {"a\n\x1a", "a\n"},
		"UTF-16LE":               {"\xff\xfea\x00\xe9\x00", "aé"},
		"UTF-16BE":               {"\xfe\xff\x00a\x00\xe9", "aé"},
		"UTF-16LE with no mark":  {"a\x00\xe9\x00", "aé"},
		"UTF-16BE with no mark":  {"\x00a\x00\xe9", "aé"},
		"UTF-32LE":               {"\xff\xfe\x00\x00\xe9\x00\x00\x00", "é"},
		"UTF-32BE":               {"\x00\x00\xfe\xff\x00\x00\x00\xe9", "é"},
		"as much as is accepted": {strings.Repeat("a", limit), strings.Repeat("a", limit)},
	} {
		got, err := usertext.Decode("in", strings.NewReader(c.saved), limit)
		require.NoError(t, err, name)
		assert.Equal(t, c.want, string(got), name)
	}
}

func TestDecodeDoesNotGuess(t *testing.T) {
	for name, c := range map[string]struct{ saved, want string }{
		"Latin-1":             {"a\r\ncaf\xe9\nb\xe9", "in:2: the text is not UTF-8"},
		"half a character":    {"\xff\xfea\x00b", "cut short or damaged"},
		"a lone surrogate":    {"\xff\xfe\x00\xd8a\x00", "cut short or damaged"},
		"a byte past the end": {strings.Repeat("a", limit+1), "larger than the limit of 1 KiB"},
	} {
		_, err := usertext.Decode("in", strings.NewReader(c.saved), limit)
		assert.ErrorContains(t, err, c.want, name)
	}
}

func TestRead(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	_, err := usertext.Read(path, limit)
	require.ErrorIs(t, err, os.ErrNotExist)

	require.NoError(t, os.WriteFile(path, []byte("a\r\n"), 0o600))
	text, err := usertext.Read(path, limit)
	require.NoError(t, err)
	assert.Equal(t, "a\n", string(text))

	_, err = usertext.Read(path, 2)
	assert.ErrorContains(t, err, path+" is larger than the limit")
}

func TestPrintableEscapesOnlyWhatATerminalWouldActOn(t *testing.T) {
	assert.Equal(t, `é "a" 'b'`, usertext.Printable(`é "a" 'b'`))
	assert.Equal(t, `a\n\x1b[2J\u202e`, usertext.Printable("a\n\x1b[2J\u202e"))
}

func TestIsWord(t *testing.T) {
	assert.True(t, usertext.IsWord("user:é"))
	for _, text := range []string{"a b", "a\u00a0b", "a\x00", "caf\xe9"} {
		assert.False(t, usertext.IsWord(text), "%q", text)
	}
}
