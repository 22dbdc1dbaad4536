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
	return events.GrantChanged{
		Subject:  "team:t",
		Relation: "reader",
		Resource: resource,
		Action:   action,
	}
}

func ownedBy(owner events.Holder) events.Data {
	return events.DatasourceCreated{DatasourceID: "x", Owner: owner}
}

func TestARowUndoesNoRemovalUnderEarlierRules(t *testing.T) {
	first, second := load(t, "caipe"), load(t, "caipe-0.6")
	stages := []projection.Stage{{Rules: first}, {Since: 3, Rules: second}}
	timeline := projection.NewTimeline(stages)
	v := projection.View{Facts: fact.NewIndex(), Rules: second, Timeline: timeline}.
		With(factsOf(t, first, ownedBy(events.HeldBy("team:t")), 1)).
		With(factsOf(t, first, ownedBy(events.Nobody()), 2))
	row := factsOf(t, second, reader(events.ActionGrant, "knowledge_base:x"), 0)
	_, undoes := backfill.Undoes(v, row)
	assert.True(t, undoes)
}

func TestARowUndoesNoRevokeOfAMirroredCopy(t *testing.T) {
	r := load(t, "caipe-mirror")
	v := projection.View{Facts: fact.NewIndex(), Rules: r}.
		With(factsOf(t, r, reader(events.ActionRevoke, "data_source:x"), 1))
	row := factsOf(t, r, reader(events.ActionGrant, "knowledge_base:x"), 0)
	_, undoes := backfill.Undoes(v, row)
	assert.True(t, undoes)
}

func TestARowIsNewsOnlyWhereTheLedgerHasNoWord(t *testing.T) {
	r := load(t, "caipe")
	grant := reader(events.ActionGrant, "agent:a")
	owner := ownedBy(events.HeldBy("team:t"))
	for name, c := range map[string]struct {
		held, row events.Data
		at        fact.Time
		news      bool
	}{
		"another grant":       {reader(events.ActionGrant, "agent:b"), grant, 1, true},
		"a revoke":            {reader(events.ActionRevoke, "agent:a"), grant, 1, false},
		"an earlier backfill": {grant, grant, 0, false},
		"a deletion":          {events.ResourceDeleted{Resource: "agent:a"}, grant, 1, false},
		"no owner yet":        {events.DatasourceCreated{DatasourceID: "x"}, owner, 1, true},
		"a tie of owners":     {ownedBy(events.HeldBy("team:a")), owner, 0, false},
	} {
		v := projection.View{Facts: fact.NewIndex(), Rules: r}.With(factsOf(t, r, c.held, c.at))
		assert.Equal(t, c.news, backfill.IsNews(v, factsOf(t, r, c.row, 0)), name)
	}
}

func TestABackfillWaitsForAChangeOfRules(t *testing.T) {
	v := projection.View{Rules: load(t, "caipe")}
	require.NoError(t, backfill.Ready(v))
	v.Former = []*rules.Rules{load(t, "caipe-mirror")}
	assert.EqualError(t, backfill.Ready(v),
		"a change of rules is under way: finish it first, with `tuplesync repair --apply`")
}
