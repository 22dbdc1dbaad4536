package status

import (
	"strings"
	"testing"

	"github.com/go-json-experiment/json"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/observe/audit"
	"github.com/tuplesync/tuplesync/internal/observe/health"
)

func TestAnAnswerThatIsTooLargeLosesOnlyDetails(t *testing.T) {
	problem := health.Problem{Step: "write", Error: strings.Repeat("x", 2000)}
	whole := Replica{ID: "a", Recent: make([]audit.Entry, 100), Problems: []health.Problem{problem}}
	within := func(room int) (read Replica) {
		body, err := whole.encode(room)
		require.NoError(t, err)
		assert.LessOrEqual(t, len(body), room)
		require.NoError(t, json.Unmarshal(body, &read))
		assert.Equal(t, "a", read.ID)
		return read
	}
	assert.Len(t, within(1<<20).Recent, 100)
	assert.Equal(t, problem.Error, within(3000).Problems[0].Error)
	assert.Equal(t, "write", within(1000).Problems[0].Step)
}
