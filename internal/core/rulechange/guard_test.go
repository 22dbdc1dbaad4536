package rulechange_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/app/modelfile"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/rulechange"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/testkit/machine"
	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
)

// stopped takes presets' names and events in order of time, and returns the tuples that a change to the last preset stops.
func stopped(t *testing.T, steps ...any) (all []string) {
	v := projection.View{Facts: fact.NewIndex()}
	var stages []projection.Stage
	for i, step := range steps[:len(steps)-1] {
		at := fact.At(oracle.Start.Add(time.Duration(i)))
		if name, isPreset := step.(string); isPreset {
			v.Rules = load(t, name)
			stages = append(stages, projection.Stage{Since: at, Rules: v.Rules})
			v.Timeline = projection.NewTimeline(stages)
			continue
		}
		statements, err := projection.Translate(v.Rules, events.Event{ID: "e", Source: "s", Data: step.(events.Data)}, at)
		require.NoError(t, err)
		for _, s := range statements {
			v.Facts.Merge(s.Fact)
		}
	}
	file, err := modelfile.Parse([]byte(oracle.Model{}.DSL()))
	require.NoError(t, err)
	target := v.Toward(load(t, steps[len(steps)-1].(string)))
	before, after := machine.Wanted(v), machine.Wanted(target)
	change := rulechange.Change{
		View: func(read func(projection.View)) { read(target) }, Model: file.Model,
		Add: without(after, before), Remove: without(before, after),
	}
	for _, key := range before {
		change.Stored = append(change.Stored, tuple.Stored{Key: key, At: oracle.Start})
	}
	effects := change.Effects()
	for _, found := range slices.Concat(effects.Withheld, effects.Blocked) {
		all = append(all, found.Tuple.String())
	}
	return all
}

func load(t *testing.T, preset string) *rules.Rules {
	r, err := rules.Load(preset)
	require.NoError(t, err)
	return r
}

func without(keys, others []tuple.Key) []tuple.Key {
	return slices.DeleteFunc(slices.Clone(keys), func(key tuple.Key) bool { return slices.Contains(others, key) })
}

func change(action events.Action, text string) events.Data {
	words := strings.Fields(text)
	return events.GrantChanged{Subject: words[0], Relation: words[1], Resource: words[2], Action: action}
}

func TestWhatAChangeOfRulesMustNotGiveBack(t *testing.T) {
	const owner, reader = "user:a owner knowledge_base:x", "user:a reader knowledge_base:x"
	var (
		created = events.DatasourceCreated{DatasourceID: "x", Creator: events.HeldBy("user:a")}
		public  = change(events.ActionGrant, "public reader knowledge_base:x")
		cut     = events.TupleAdopted{
			User: "knowledge_base:x", Relation: "parent_kb", Object: "data_source:x", Action: events.ActionRevoke,
		}
	)
	for name, c := range map[string]struct {
		steps []any
		tuple string
	}{
		"a deletion of one part, which swept tuples that left no fact": {
			[]any{"tenant-corpus", created, events.ResourceDeleted{Resource: "data_source:x"}, "caipe"}, owner,
		},
		"a removal that only earlier rules show": {
			[]any{
				"caipe", events.DatasourceCreated{DatasourceID: "x", Owner: events.HeldBy("user:a")},
				"caipe-0.6", events.DatasourceCreated{DatasourceID: "x", Creator: events.HeldBy("user:a")},
				events.DatasourceCreated{DatasourceID: "x", Owner: events.Nobody()}, "tenant-corpus", "caipe",
			}, owner,
		},
		"what a wildcard gives for now": {
			[]any{"caipe-0.6", created, change(events.ActionRevoke, reader), public, "caipe"}, owner,
		},
		"what the old link passes on until the change is done": {
			[]any{"caipe-0.6", created, change(events.ActionRevoke, "user:a reader data_source:x"), "caipe-mirror"}, owner,
		},
		"what a parent gives to a userset that lost its own grant": {
			[]any{
				"tenant-corpus", events.DatasourceCreated{DatasourceID: "x", Owner: events.HeldBy("tenant:t")},
				"caipe", change(events.ActionRevoke, "tenant:t#member viewer corpus:x"), "tenant-corpus",
			}, "tenant:t owner_tenant corpus:x",
		},
		"what a link passed on until its removal was adopted": {
			[]any{"caipe", change(events.ActionGrant, reader), "tenant-corpus", cut, "caipe"}, reader,
		},
	} {
		assert.Contains(t, stopped(t, c.steps...), c.tuple, name)
	}
	assert.Empty(t, stopped(t, "caipe-0.6", change(events.ActionRevoke, reader), created, "caipe"), "a later event gives it")
}
