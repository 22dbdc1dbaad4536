package mapping_test

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/mapping"
)

func idsOf(emitted []events.Event) (ids []string) {
	for _, event := range emitted {
		ids = append(ids, event.ID)
	}
	return ids
}

// These ids are in ledgers. With others, a copy of an old message would count as a later one.
func TestIDsNeverChange(t *testing.T) {
	twice := strings.Replace(shared, `"bob"`, `"bob", "anne"`, 1)
	want := []string{"m1/b6b25b5d", "m1/477780f0", "m1/b6b25b5d-2"}
	assert.Equal(t, want, idsOf(mapped(t, load(t, contractFile), twice)))
}

func TestACopyKeepsItsIDsWhenTheMappingIsMended(t *testing.T) {
	before := idsOf(mapped(t, load(t, contractFile), shared))
	mended := strings.Replace(contractFile, "    map:\n", `    map:
      - emit:
          type: grant-changed
          data: {subject: "user:root", relation: viewer, resource: "document:plan", action: grant}
`, 1)
	mended = strings.Replace(mended, " action: grant}\ntests",
		" action: grant, expires_at: 2030-01-01T00:00:00Z}\ntests", 1)
	after := idsOf(mapped(t, load(t, mended), shared))
	require.Len(t, after, 3)
	assert.Equal(t, before, after[1:])
	assert.NotContains(t, before, after[0])
}

func TestWithOnlyATimeIDsTellMessagesApart(t *testing.T) {
	in := load(t, `inputs:
  app:
    time: body.at
    map:
    - emit:
        type: grant-changed
        data: {subject: "u:a", relation: r, resource: "d:a", action: "${body.do}"}`)
	id := func(body string) string {
		emitted, err := in.Map(mapping.Message{Body: []byte(body)})
		require.NoError(t, err)
		return emitted[0].ID
	}
	grant := id(`{"at": "2026-03-01T10:00:00Z", "do": "grant"}`)
	assert.Equal(t, grant, id(`{"do": "grant", "attempt": 2, "at": "2026-03-01T11:00:00+01:00"}`))
	assert.NotEqual(t, grant, id(`{"at": "2026-03-01T10:00:00Z", "do": "revoke"}`))
	assert.NotEqual(t, grant, id(`{"at": "2026-03-01T10:00:01Z", "do": "grant"}`))
}

func TestDefaultsCountOnlyWhereTheInputSaysNothing(t *testing.T) {
	stored := time.Date(2026, 5, 1, 0, 0, 0, 0, time.UTC)
	message := mapping.Message{Body: []byte(shared), DefaultID: "APP-7", DefaultTime: stored}
	emitted, err := load(t, contractFile).Map(message)
	require.NoError(t, err)
	assert.Regexp(t, "^m1/", emitted[0].ID)
	assert.True(t, emitted[0].Time.Before(stored))

	bare := emitting(t, "resource-deleted", `{resource: "d:a"}`)
	emitted, err = bare.Map(message)
	require.NoError(t, err)
	assert.Regexp(t, "^APP-7/", emitted[0].ID)
	assert.Equal(t, stored, emitted[0].Time)

	assert.ErrorContains(t, bare.CheckIdentified(), "neither id nor time")
	_, err = bare.Map(mapping.Message{Body: []byte(shared)})
	assert.ErrorContains(t, err, "neither id nor time")
}
