package visibility

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/core/residual"
	"github.com/tuplesync/tuplesync/internal/query/scope"
)

func asking(more string) string {
	return `{"subject": "user:a", "type": "dataset", "relation": "viewer"` + more + "}"
}

func TestABadQuestionIsRefusedWithoutItsValues(t *testing.T) {
	deep := strings.Repeat(`{"a":`, maxDepth+1) + "1" + strings.Repeat("}", maxDepth+1)
	for text, says := range map[string]string{
		"":                                    "not a JSON object",
		"null":                                "not a JSON object",
		asking("") + "{}":                     "not valid JSON",
		`{"subject": "user:a"}`:               "relation is missing",
		`{"subject": ["secret"]}`:             "subject is missing, empty or not text",
		asking(`, "Tenant": "a"`):             `"Tenant" is unknown`,
		asking(`, "type": "corpus"`):          `"/type" comes twice`,
		asking(`, "tenant": ""`):              "tenant is empty",
		asking(`, "tenant": " "`):             "tenant is empty",
		asking(`, "tenant": null`):            "tenant is empty",
		asking(`, "tenant": 7`):               "not text",
		asking(`, "tenant": "a\u0000"`):       "control character",
		asking(`, "attributes": "secret"`):    "attributes is not a JSON object",
		asking(`, "attributes": {"a": secr}`): "not valid JSON after byte",
		asking(`, "context": ` + deep):        "more than 32 levels",

		asking(`, "attributes": {"a": "secret", "\u0061": 1}`): `"/attributes/a" comes twice`,
	} {
		_, err := parse([]byte(text))
		require.ErrorContains(t, err, says, text)
		assert.NotContains(t, err.Error(), "secr", text)
	}
}

func TestTheKeyIsOfAllThatWasAskedAndNotOfItsSpelling(t *testing.T) {
	key := func(more string) digest {
		request, err := parse([]byte(asking(more)))
		require.NoError(t, err)
		return Question{Request: request}.digest()
	}
	assert.Equal(t,
		key(`, "attributes": {"a": {"x": 1, "y": "é"}, "b": 2}`),
		key(`, "context": null, "attributes":{"b":2,"a":{"y":"\u00e9","x":1}}`))

	seen := map[digest]string{}
	for _, more := range []string{
		"",
		`, "tenant": "{}"`,
		`, "attributes": {}`,
		`, "context": {}`,
		`, "attributes": {"n": 9007199254740992}`,
		`, "attributes": {"n": 9007199254740993}`,
		`, "attributes": {"n": "9007199254740993"}`,
		`, "context": {"n": 9007199254740993}`,
	} {
		assert.NotContains(t, seen, key(more), more)
		seen[key(more)] = more
	}
}

func TestAnAnswerIsKeptForAMinuteAtMost(t *testing.T) {
	for ttl, want := range map[time.Duration]time.Duration{time.Hour: time.Minute, 0: 0} {
		r := NewResolver(nil, residual.Fields{}, scope.Settings{TTL: ttl})
		assert.Equal(t, want, r.cache.TTL)
	}
}
