package mapping_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/core/mapping"
)

func TestAFilesTestsAreComparedStrictly(t *testing.T) {
	const (
		anne = `{type: grant-changed, data: {subject: "user:anne", relation: viewer, ` +
			`resource: "document:plan", action: GRANT}}`
		body = "body: " + shared + ", "
	)
	bob := strings.Replace(anne, "anne", "bob", 1)
	stating := func(keys string) string { return "emits: [" + anne + ", {" + keys + bob[1:] + "]" }
	for test, want := range map[string]string{
		body + stating(""): "",
		body + stating("source: docs, time: 2026-03-01T10:00:00Z, "): "",
		body + stating("time: 2026-03-01T10:00:01Z, "):               "events differ",
		body + stating("source: other, "):                            "events differ",
		body + stating("id: other, "):                                "events differ",
		body + "emits: [" + bob + ", " + anne + "]":                  "another order",
		body + "emits: " + anne:                                      "events differ",
		body + "emits: []":                                           "events differ",
		body + "emits: [{type: grant-changed, data: {}}]":            "is not valid",
		body + "error: true":                                         "an error was expected",
		"body: {type: other}, emits: [" + anne + "]":                 "events differ",
		"body: {}, emits: []":                                        "was refused",
		"body: {}, error: true":                                      "",
		"body: {}, error: entry 2":                                   "the error lacks",
		`body: '{"type": 1, "type": 2}', error: duplicate`:           "",
	} {
		test = strings.ReplaceAll(test, "\n\t", " ")
		m, err := mapping.Parse("m.yaml", []byte(contractFile+"  - {"+test+"}\n"))
		require.NoError(t, err)
		result := m.Test()[1]
		assert.Equal(t, 19, result.Line)
		assert.Equal(t, want == "", result.Passed, "%s: %s", test, result.Problem)
		assert.Contains(t, result.Problem, want, test)
	}
}

func TestATestGivesHeadersAndASubject(t *testing.T) {
	m, err := mapping.Parse("m.yaml", []byte(`inputs:
  app:
    stream: APP
    map:
      - emit: {type: resource-deleted, data: {resource: "${headers.kind}:${subject}-${body}"}}
tests:
  - headers: {Kind: doc}
    subject: a.b
    body: 123456789012345678901
    emits: [{type: resource-deleted, data: {resource: "doc:a.b-123456789012345678901"}}]
`))
	require.NoError(t, err)
	assert.Empty(t, m.Test()[0].Problem)
}
