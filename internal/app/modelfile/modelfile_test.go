package modelfile

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const dsl = `model
  schema 1.1
type user
type team
  relations
    define member: [user]
`

func TestEveryFormGivesTheSameModel(t *testing.T) {
	fromDSL, err := Parse([]byte(dsl))
	require.NoError(t, err)
	assert.True(t, fromDSL.HasType("team"))

	body := string(fromDSL.JSON)
	for name, text := range map[string]string{
		"JSON":       "\n  " + body,
		"wrapped":    `{"authorization_model": ` + body + `}`,
		"with an id": `{"id": "01ARZ3NDEKTSV4RRFFQ69G5FAV", ` + body[1:],
	} {
		file, err := Parse([]byte(text))
		require.NoError(t, err, name)
		assert.JSONEq(t, body, string(file.JSON), name)
	}
}

func TestTheSampleNeedsNoFile(t *testing.T) {
	file, err := Read(Sample)
	require.NoError(t, err)
	assert.True(t, file.HasType("knowledge_base"))
}

func TestWhatIsNotAModelIsRefusedInOneLine(t *testing.T) {
	path := filepath.Join(t.TempDir(), "model.fga")
	for _, text := range []string{"", "{}", "{", "type: user\nother: thing\n"} {
		require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
		_, err := Read(path)
		require.ErrorContains(t, err, path+" is not a model (", "%q", text)
		assert.NotContains(t, err.Error(), "\n")
	}
}

func TestAMissingFileIsNamed(t *testing.T) {
	_, err := Read(filepath.Join(t.TempDir(), "absent.fga"))
	assert.ErrorContains(t, err, "absent.fga")
}
