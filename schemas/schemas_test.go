package schemas_test

import (
	"bytes"
	"encoding/json"
	"maps"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.yaml.in/yaml/v3"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
	"github.com/tuplesync/tuplesync/schemas"
)

func compile(t *testing.T, name string) *jsonschema.Schema {
	compiler := jsonschema.NewCompiler()
	compiler.AssertFormat()
	schema, err := compiler.Compile("events/" + name + ".json")
	require.NoError(t, err)
	return schema
}

func encode(t *testing.T, value any) []byte {
	body, err := json.Marshal(value)
	require.NoError(t, err)
	return body
}

func validate(t *testing.T, schema *jsonschema.Schema, value any) error {
	instance, err := jsonschema.UnmarshalJSON(bytes.NewReader(encode(t, value)))
	require.NoError(t, err)
	return schema.Validate(instance)
}

func assertSameFields(t *testing.T, schema *jsonschema.Schema, value any) {
	var fields []string
	for _, field := range reflect.VisibleFields(reflect.TypeOf(value)) {
		name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
		fields = append(fields, name)
	}
	assert.ElementsMatch(t, fields, slices.Collect(maps.Keys(schema.Properties)), "%T", value)
}

// absent stands for a key that is left out.
type absent struct{}

var mutations = []any{
	absent{}, nil, 7, true,
	"", "*", "x", "a b", "a#b", "a\x1b", "PUBLIC", "Revoke", "NONE",
	"user:a", "user:*", "user:", "team:a#admin", "a:b:c",
	[]any{}, []any{"user:a"}, []any{7}, map[string]any{},
}

func set(tree map[string]any, key string, value any) {
	if value == (absent{}) {
		delete(tree, key)
	} else {
		tree[key] = value
	}
}

// mutate puts each of the mutations in each place of a tree in turn, and calls try.
func mutate(tree map[string]any, try func(place string, value any)) {
	for _, key := range append(slices.Collect(maps.Keys(tree)), "unknown") {
		original, present := tree[key]
		if !present {
			original = absent{}
		}
		for _, value := range mutations {
			set(tree, key, value)
			try(key, value)
		}
		set(tree, key, original)

		if list, ok := original.([]any); ok {
			original = list[0]
		}
		if child, ok := original.(map[string]any); ok {
			mutate(child, try)
		}
	}
}

func TestEventSchemasAgreeWithTheParser(t *testing.T) {
	for _, eventType := range events.Types() {
		schema := compile(t, eventType)
		example := schema.Examples[0].(map[string]any)
		event, err := events.Parse(encode(t, example))
		require.NoError(t, err)
		assert.JSONEq(t, string(encode(t, example)), string(encode(t, event)))
		assertSameFields(t, schema.Properties["data"], event.Data)

		mutate(example["data"].(map[string]any), func(place string, value any) {
			_, parserErr := events.Parse(encode(t, example))
			schemaErr := validate(t, schema, example)
			assert.Equal(t, parserErr == nil, schemaErr == nil,
				"%s with %s = %#v:\n%v\n%v", eventType, place, value, parserErr, schemaErr)
		})
	}
}

func TestWhatGoEncodesIsValid(t *testing.T) {
	compiled := map[string]*jsonschema.Schema{}
	for _, eventType := range events.Types() {
		compiled[eventType] = compile(t, eventType)
	}
	for _, event := range (oracle.World{Things: 3, Instants: 9}).History(oracle.Random(1), 200) {
		require.NoError(t, validate(t, compiled[event.Type()], event))
	}

	bust := compile(t, events.TypeCacheBust)
	assertSameFields(t, bust.Properties["data"], events.Bust{})
	require.NoError(t, validate(t, bust, events.BustEvent{ID: "1", Source: "tuplesync"}))

	receipt := compile(t, "receipt")
	assertSameFields(t, receipt, events.Receipt{})
	for _, outcome := range []events.Outcome{events.Applied, events.Superseded, events.Rejected} {
		require.NoError(t, validate(t, receipt, events.Receipt{Outcome: outcome}))
	}
}

func TestAsyncAPIHasEverySubjectAndNoBrokenReference(t *testing.T) {
	text, err := schemas.Files.ReadFile("asyncapi.yaml")
	require.NoError(t, err)
	var document map[string]any
	require.NoError(t, yaml.Unmarshal(text, &document))
	assert.Equal(t, "3.0.0", document["asyncapi"])

	namespace := events.Namespace("{namespace}")
	want := map[string]any{
		"cache-bust":  namespace.BustSubject(),
		"dead-letter": namespace.DeadLetterSubject(),
		"receipt":     nil,
	}
	for _, eventType := range events.Types() {
		want[eventType] = namespace.EventSubject(eventType)
	}
	got := map[string]any{}
	for name, channel := range document["channels"].(map[string]any) {
		got[name] = channel.(map[string]any)["address"]
	}
	assert.Equal(t, want, got)

	references := regexp.MustCompile(`\$ref: "([#.])/([^"]+)"`)
	for _, match := range references.FindAllStringSubmatch(string(text), -1) {
		inAnotherFile, target := match[1] == ".", match[2]
		if inAnotherFile {
			_, err := schemas.Files.ReadFile(target)
			require.NoError(t, err)
			continue
		}
		node := document
		for part := range strings.SplitSeq(target, "/") {
			require.Contains(t, node, part, match[0])
			node = node[part].(map[string]any)
		}
	}
}
