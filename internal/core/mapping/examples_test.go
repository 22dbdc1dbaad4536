package mapping_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/core/mapping"
)

const examples = "../../../examples/mappings/"

func TestTheExamplesPassTheirTests(t *testing.T) {
	paths, err := filepath.Glob(examples + "*.yaml")
	require.NoError(t, err)
	require.NotEmpty(t, paths)
	for _, path := range paths {
		m, err := mapping.Load(path)
		require.NoError(t, err)
		assert.Empty(t, m.Warnings(), path)
		assert.NotEmpty(t, m.Test(), path)
		for _, result := range m.Test() {
			assert.True(t, result.Passed, "%s:%d: %s\n%s",
				path, result.Line, result.Problem, strings.Join(result.Diff, "\n"))
		}
	}
}

func BenchmarkKeycloak(b *testing.B) {
	text, err := os.ReadFile(examples + "keycloak.yaml")
	require.NoError(b, err)
	in := load(b, string(text))
	message := mapping.Message{Body: []byte(`{"time": 1772359200123, "realmId": "acme",
		"authDetails": {"realmId": "acme", "clientId": "ui", "userId": "1f", "ipAddress": "::1"},
		"resourceType": "GROUP_MEMBERSHIP", "operationType": "CREATE",
		"resourcePath": "users/7d1e/groups/42ab",
		"representation": "{\"id\":\"42ab\",\"name\":\"platform\",\"path\":\"/platform\"}"}`)}
	_, err = in.Map(message)
	require.NoError(b, err)
	b.ReportAllocs()
	for b.Loop() {
		_, _ = in.Map(message)
	}
}
