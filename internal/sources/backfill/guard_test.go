package backfill_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/sources/backfill"
)

func load(t *testing.T, preset string) *rules.Rules {
	r, err := rules.Load(preset)
	require.NoError(t, err)
	return r
}

func factsOf(t *testing.T, r *rules.Rules, data events.Data, at fact.Time) (facts []fact.Fact) {
	statements, err := projection.Translate(r, events.Event{ID: "e", Source: "s", Data: data}, at)
	require.NoError(t, err)
	for _, s := range statements {
		facts = append(facts, s.Fact)
	}
	return facts
}

func reader(action events.Action, resource string) events.Data {
	return events.GrantChanged{Subject: "team:t", Relation: "reader", Resource: resource, Action: action}
}

func TestARowUndoesNoRemovalUnderEarlierRules(t *testing.T) {
	first, second := load(t, "caipe"), load(t, "caipe-0.6")
	timeline := projection.NewTimeline([]projection.Stage{{Rules: first}, {Since: 3, Rules: second}})
	v := projection.View{Facts: fact.NewIndex(), Rules: second, Timeline: timeline}.
		With(factsOf(t, first, events.DatasourceCreated{DatasourceID: "x", Owner: events.HeldBy("team:t")}, 1)).
		With(factsOf(t, first, events.DatasourceCreated{DatasourceID: "x", Owner: events.Nobody()}, 2))
	_, undoes := backfill.Undoes(v, factsOf(t, second, reader(events.ActionGrant, "knowledge_base:x"), 0))
	assert.True(t, undoes)
}

func TestARowUndoesNoRevokeOfAMirroredCopy(t *testing.T) {
	r := load(t, "caipe-mirror")
	v := projection.View{Facts: fact.NewIndex(), Rules: r}.With(factsOf(t, r, reader(events.ActionRevoke, "data_source:x"), 1))
	_, undoes := backfill.Undoes(v, factsOf(t, r, reader(events.ActionGrant, "knowledge_base:x"), 0))
	assert.True(t, undoes)
}
