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

// play returns the ledger after some steps, in order of time. A step is an event's data, or the
// name of a preset to change to.
func play(t *testing.T, steps []any) projection.View {
	v := projection.View{Facts: fact.NewIndex()}
	var stages []projection.Stage
	for i, step := range steps {
		at := fact.At(oracle.Start.Add(time.Duration(i)))
		if name, isPreset := step.(string); isPreset {
			v.Rules = load(t, name)
			stages = append(stages, projection.Stage{Since: at, Rules: v.Rules})
			v.Timeline = projection.NewTimeline(stages)
			continue
		}
		event := events.Event{ID: "e", Source: "s", Data: step.(events.Data)}
		statements, err := projection.Translate(v.Rules, event, at)
		require.NoError(t, err)
		for _, s := range statements {
			v.Facts.Merge(s.Fact)
		}
	}
	return v
}

// effectsOf plays all steps but the last, and returns the effects of a change to that preset.
func effectsOf(t *testing.T, steps ...any) rulechange.Effects {
	last := len(steps) - 1
	v := play(t, steps[:last])
	target := v.Toward(load(t, steps[last].(string)))
	file, err := modelfile.Parse([]byte(oracle.Model{}.DSL()))
	require.NoError(t, err)
	before, after := machine.Wanted(v), machine.Wanted(target)
	change := rulechange.Change{
		View:   func(read func(projection.View)) { read(target) },
		Model:  file.Model,
		Add:    without(after, before),
		Remove: without(before, after),
	}
	for _, key := range before {
		change.Stored = append(change.Stored, tuple.Stored{Key: key, At: oracle.Start})
	}
	return change.Effects()
}

// stopped returns the tuples that the change in the last step withholds, or is blocked by.
func stopped(t *testing.T, steps ...any) (all []string) {
	effects := effectsOf(t, steps...)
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
	amongOthers := func(key tuple.Key) bool { return slices.Contains(others, key) }
	return slices.DeleteFunc(slices.Clone(keys), amongOthers)
}

func change(action events.Action, text string) events.Data {
	words := strings.Fields(text)
	return events.GrantChanged{
		Subject:  words[0],
		Relation: words[1],
		Resource: words[2],
		Action:   action,
	}
}

func owned(holder events.Holder) events.Data {
	return events.DatasourceCreated{DatasourceID: "x", Owner: holder}
}

var (
	suspended = events.SubjectStatusChanged{Subject: "user:a", Status: events.StatusSuspended}
	expired   = events.GrantChanged{
		Subject:   "user:a",
		Relation:  "reader",
		Resource:  "knowledge_base:x",
		Action:    events.ActionGrant,
		ExpiresAt: oracle.Start,
	}
)

var created = events.DatasourceCreated{DatasourceID: "x", Creator: events.HeldBy("user:a")}

func TestWhatAChangeOfRulesMustNotGiveBack(t *testing.T) {
	const owner, reader = "user:a owner knowledge_base:x", "user:a reader knowledge_base:x"
	var (
		public        = change(events.ActionGrant, "public reader knowledge_base:x")
		revoked       = change(events.ActionRevoke, reader)
		revokedOnCopy = change(events.ActionRevoke, "user:a reader data_source:x")
		partDeleted   = events.ResourceDeleted{Resource: "data_source:x"}
		cut           = events.TupleAdopted{
			User:     "knowledge_base:x",
			Relation: "parent_kb",
			Object:   "data_source:x",
			Action:   events.ActionRevoke,
		}
	)
	for name, c := range map[string]struct {
		steps []any
		tuple string
	}{
		"a deletion of one part, which swept tuples that left no fact": {
			[]any{"tenant-corpus", created, partDeleted, "caipe"}, owner,
		},
		"a removal that only earlier rules show": {
			[]any{
				"caipe", owned(events.HeldBy("user:a")),
				"caipe-0.6", created, owned(events.Nobody()),
				"tenant-corpus", "caipe",
			}, owner,
		},
		"what a suspended subject would get once it is active": {
			[]any{"caipe-0.6", created, revoked, suspended, "caipe"}, owner,
		},
		"what has expired": {
			[]any{"caipe-0.6", created, expired, "caipe"}, owner,
		},
		"what a wildcard gives for now": {
			[]any{"caipe-0.6", created, revoked, public, "caipe"}, owner,
		},
		"what the old link passes on until the change is done": {
			[]any{"caipe-0.6", created, revokedOnCopy, "caipe-mirror"}, owner,
		},
		"what a parent gives to a userset that lost its own grant": {
			[]any{
				"tenant-corpus", owned(events.HeldBy("tenant:t")),
				"caipe", change(events.ActionRevoke, "tenant:t#member viewer corpus:x"),
				"tenant-corpus",
			}, "tenant:t owner_tenant corpus:x",
		},
		"what a link passed on until its removal was adopted": {
			[]any{"caipe", change(events.ActionGrant, reader), "tenant-corpus", cut, "caipe"},
			reader,
		},
	} {
		assert.Contains(t, stopped(t, c.steps...), c.tuple, name)
	}
	assert.Empty(t, stopped(t, "caipe-0.6", revoked, created, "caipe"), "a later event gives it")
}

func TestWhatAChangeGivesIsWhatTheChangeBackTakes(t *testing.T) {
	there := effectsOf(t, "caipe-0.6", created, "caipe")
	back := effectsOf(t, "caipe", created, "caipe-0.6")
	manages := tuple.Key{User: "user:a", Relation: "can_manage", Object: "knowledge_base:x"}
	assert.Contains(t, there.Gains, manages)
	assert.ElementsMatch(t, there.Gains, back.Losses)
}
