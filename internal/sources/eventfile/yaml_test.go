package eventfile_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
)

func TestMergedKeysYieldToOwnAndEarlierOnes(t *testing.T) {
	const anchors = "type: team-status-changed\n" +
		"a: &a {team: a, status: active}\nb: &b {team: b}\nc: &c {<<: *a, status: archived}\n"
	for data, want := range map[string]events.TeamStatusChanged{
		"{<<: [*b, *a]}":          {Team: "b", Status: events.StatusActive},
		"{<<: [*c, *b]}":          {Team: "a", Status: events.StatusArchived},
		"{team: t, <<: [*b, *c]}": {Team: "t", Status: events.StatusArchived},
	} {
		entries, err := read(anchors + "data: " + data)
		require.NoError(t, err, data)
		assert.Equal(t, want, entries[0].Data, data)
	}
	for data, want := range map[string]string{
		"{<<: *a, <<: *b}":       `"<<" comes again on line 5: merge several with "<<: [`,
		"{<<: [*a, text]}":       "merges something that has no keys",
		"{<<: *a, [team]: text}": "the key on line 5 is not text",
	} {
		_, err := read(anchors + "data: " + data)
		assert.ErrorContains(t, err, want, data)
	}
}

func grantWith(number string) string {
	return "type: grant-changed\ndata: {subject: 'user:a', relation: r, resource: 'doc:d', " +
		"action: grant, condition: {name: c, context: {n: " + number + "}}}"
}

func TestANumberOfAFileKeepsItsValueOrIsRefused(t *testing.T) {
	for number, want := range map[string]any{
		"1_000": 1000.0, "+.5": 0.5, "-5.": -5.0, "007": 7.0, "0x1F": 31.0, "0o17": 15.0,
		"1e3": 1000.0, "!!float 2": 2.0, "'9007199254740993'": "9007199254740993", "1.2.3": "1.2.3",
	} {
		entries, err := read(grantWith(number))
		require.NoError(t, err, number)
		assert.Equal(t, want, entries[0].Data.(events.GrantChanged).Condition.Context["n"], number)
	}
	for number, want := range map[string]string{
		"9007199254740993":               "would change",
		"123456789012345678901234567890": "would change",
		"0xFFFFFFFFFFFFFFFFFF":           "would change",
		"0.12345678901234567890":         "would change",
		"1e-400":                         "would change",
		"1e999":                          "out of range",
		".inf":                           "is not a number that JSON can hold",
		"010":                            "may be octal or decimal",
	} {
		_, err := read(grantWith(number))
		assert.ErrorContains(t, err, want, number)
	}
	_, err := read(`{"type": "grant-changed", "data": {"subject": "user:a", "relation": "r",
		"resource": "doc:d", "action": "grant",
		"condition": {"name": "c", "context": {"n": 9007199254740993}}}}`)
	assert.ErrorContains(t, err, "would change")
}

func TestYAMLsOwnTimesAndBytesAreRead(t *testing.T) {
	entries, err := read("type: datasource-deleted\ntime: 2026-03-01 5:00:00 -5\n" +
		"data_base64: !!binary |\n  eyJkYXRhc291cmNl\n  X2lkIjogIngifQ==\n")
	require.NoError(t, err)
	assert.Equal(t, time.Date(2026, 3, 1, 10, 0, 0, 0, time.UTC), entries[0].Time)
	assert.Equal(t, events.DatasourceDeleted{DatasourceID: "x"}, entries[0].Data)
}
