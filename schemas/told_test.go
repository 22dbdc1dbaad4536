package schemas_test

import (
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
)

func assertMentions(t *testing.T, path string, forms ...string) {
	text, err := os.ReadFile(path)
	require.NoError(t, err)
	for _, form := range forms {
		if strings.Contains(string(text), form) {
			return
		}
	}
	assert.Failf(t, "users are not told", "%s lacks %s", path, forms[0])
}

const (
	nodeTypes  = "../client/node/src/api.d.ts"
	eventsPage = "../docs/events.md"
)

func TestEveryFieldIsInTheExampleTheNodeTypesAndTheManual(t *testing.T) {
	for _, eventType := range events.Types() {
		schema := compile(t, eventType)
		example := schema.Examples[0].(map[string]any)["data"]
		onlyOurs := eventType == events.TypeTupleAdopted ||
			eventType == events.TypeDeadLetterDropped
		for field := range schema.Properties["data"].Properties {
			// The parser is held against the schema only in the fields of this example.
			assert.Contains(t, example, field, "the first example of %s", eventType)
			if !onlyOurs {
				assertMentions(t, nodeTypes, " "+field+": ", " "+field+"?: ")
				assertMentions(t, eventsPage, "`"+field+"`", "`"+field+"?`")
			}
		}
	}
}

func TestEveryWarningIsInTheSchemaTheNodeTypesAndTheManual(t *testing.T) {
	for _, code := range events.WarningCodes() {
		quoted, marked := `"`+string(code)+`"`, "`"+string(code)+"`"
		assertMentions(t, "events/receipt.json", quoted)
		assertMentions(t, nodeTypes, quoted)
		assertMentions(t, eventsPage, marked)
		assertMentions(t, "../docs/runbook.md", marked)
	}
}
