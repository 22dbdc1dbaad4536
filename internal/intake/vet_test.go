package intake

import (
	"encoding/json"
	"testing"

	openfga "github.com/openfga/go-sdk"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/model"
)

// usersReadAgents is a model that allows one kind of tuple.
const usersReadAgents = `{"id": "M", "schema_version": "1.1", "type_definitions": [
	{"type": "user"},
	{"type": "agent", "relations": {"reader": {"this": {}}}, "metadata": {"relations": {
		"reader": {"directly_related_user_types": [{"type": "user"}]}
	}}}
]}`

func TestARejectionBlamesTheFieldAtFault(t *testing.T) {
	var source openfga.AuthorizationModel
	require.NoError(t, json.Unmarshal([]byte(usersReadAgents), &source))
	r, m := newScene(t).view.Rules, model.New(source)
	eventOf := func(data events.Data) events.Event {
		return events.Event{ID: "1", Source: "test", Time: arrival, Data: data}
	}

	good := reader("user:anne", events.ActionGrant)
	good.Resource = "agent:a"
	facts, err := Vet(r, m, eventOf(good))
	require.NoError(t, err)
	assert.Len(t, facts, 1)

	type grant = events.GrantChanged
	for field, spoil := range map[string]func(*grant){
		"data.subject":   func(g *grant) { g.Subject = "agent:b" },
		"data.relation":  func(g *grant) { g.Relation = "pilot" },
		"data.resource":  func(g *grant) { g.Resource = "ship:a" },
		"data.condition": func(g *grant) { g.Condition = &events.Condition{Name: "until"} },
		"data.action":    func(g *grant) { g.Action = "give" },
	} {
		bad := good
		spoil(&bad)
		_, err := Vet(r, m, eventOf(bad))
		var invalid *events.InvalidError
		require.ErrorAs(t, err, &invalid, field)
		assert.Equal(t, field, invalid.Field)
	}
}
