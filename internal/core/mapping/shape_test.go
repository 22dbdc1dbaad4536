package mapping

import (
	"maps"
	"net/url"
	"slices"
	"testing"

	"cel.dev/cel-go/common/types"
	"github.com/go-json-experiment/json"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/schemas"
)

func TestShapesHaveEveryTypeAndFieldThatAnApplicationSends(t *testing.T) {
	for _, eventType := range events.Types() {
		s := shapes[eventType]
		if eventType == events.TypeTupleAdopted || eventType == events.TypeDeadLetterDropped {
			assert.Nil(t, s, eventType)
			continue
		}
		require.NotNil(t, s, eventType)
		text, err := schemas.Files.ReadFile("events/" + eventType + ".json")
		require.NoError(t, err)
		var schema struct {
			Properties struct {
				Data struct {
					Properties map[string]any `json:"properties"`
				} `json:"data"`
			} `json:"properties"`
		}
		require.NoError(t, json.Unmarshal(text, &schema))
		assert.Equal(t, slices.Sorted(maps.Keys(schema.Properties.Data.Properties)),
			slices.Sorted(maps.Keys(s.members)), eventType)

		event, err := events.Parse(append(appendEnvelope(nil, eventType, ""), s.sample+"}"...))
		require.NoError(t, err, eventType)
		assert.Contains(t, string(appendMatter(nil, event.Data)), " x", "its id needs a tag")
	}
}

func TestEscapeGivesAValidIDThatCanBeReadBack(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		piece := rapid.OneOf(rapid.String(),
			rapid.SampledFrom([]string{"%", "%2A", "*", ":", "#", " ", "\u2028", "\x85", "\xff"}))
		text := piece.Draw(t, "start") + piece.Draw(t, "end") + "a"
		id, err := validID(types.String(escape(text)))
		require.NoError(t, err)
		back, err := url.PathUnescape(id)
		require.NoError(t, err)
		require.Equal(t, text, back)
	})
}
