package fga

import (
	"encoding/json"
	"strings"
	"testing"

	openfga "github.com/openfga/go-sdk"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/core/model"
)

func modelWithParameters(t *testing.T) *model.Model {
	var source openfga.AuthorizationModel
	require.NoError(t, json.Unmarshal([]byte(`{"conditions": {"c": {"parameters": {
		"id":    {"type_name": "TYPE_NAME_INT"},
		"ids":   {"type_name": "TYPE_NAME_LIST",
			"generic_types": [{"type_name": "TYPE_NAME_UINT"}]},
		"ratio": {"type_name": "TYPE_NAME_DOUBLE"},
		"other": {"type_name": "TYPE_NAME_ANY"}}}}}`), &source))
	return model.New(source)
}

func TestAContextKeepsItsNumbersExact(t *testing.T) {
	for given, sent := range map[string]string{
		`{"id": 7, "text": "a\"b"}`:          `{"id":7,"text":"a\"b"}`,
		`{"id": -9007199254740993}`:          `{"id":"-9007199254740993"}`,
		`{"ids": [1, 18446744073709551615]}`: `{"ids":[1,"18446744073709551615"]}`,
		`{"ratio": 1e300}`:                   `{"ratio":1e300}`,
		`{"other": 9007199254740992}`:        `{"other":9007199254740992}`,
		` {}`:                                `{}`,
		``:                                   ``,
	} {
		parsed, err := ParseContext(given, modelWithParameters(t))
		require.NoError(t, err, given)
		assert.Equal(t, sent, strings.TrimSpace(parsed.object))
	}
}

func TestWhatIsNoContextIsRefused(t *testing.T) {
	deep := strings.Repeat(`{"a":`, 40) + "1" + strings.Repeat("}", 40)
	for says, texts := range map[string][]string{
		"not a JSON object": {"null", "[]", "7", "{", "{} {}", `{"a":1,"a":2}`, "{\"\xff\":1}"},
		"past the limit":    {`{"a":"` + strings.Repeat("a", maxContextBytes) + `"}`},
		"levels":            {deep},
		"out of range":      {`{"id": 1e999999999}`},
		"would round":       {`{"other": {"n": 9007199254740993}}`},
	} {
		for _, text := range texts {
			_, err := ParseContext(text, modelWithParameters(t))
			assert.ErrorContains(t, err, says, "%.40s", text)
		}
	}
}
