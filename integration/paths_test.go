package integration

import (
	"context"
	"encoding/json"
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/paths"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/query/access"
	"github.com/tuplesync/tuplesync/internal/query/explain"
	"github.com/tuplesync/tuplesync/internal/query/walk"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
	"github.com/tuplesync/tuplesync/internal/testkit/samplestores"
	"github.com/tuplesync/tuplesync/internal/testkit/scene"
)

// trial holds explain and access against OpenFGA's Check, which it calls by itself.
type trial struct {
	t *testing.T
	// full has the tuples. empty has only the model, and takes a path as contextual tuples.
	full, empty *rig.Rig
	values      map[string]any
	records     explain.Records
}

// fixedView is a ledger that never changes.
type fixedView projection.View

func (v fixedView) Read(read func(projection.View)) { read(projection.View(v)) }

func newTrial(t *testing.T, full *rig.Rig, model string) trial {
	return trial{
		t:       t,
		full:    full,
		empty:   rig.New(t, sharedNATS, sharedOpenFGA, model),
		records: explain.Loaded{Ledger: fixedView(scene.Under(t, "plain"))},
	}
}

func (tr trial) settings() walk.Settings {
	settings := walk.Settings{Store: tr.full.Store, Retry: retry.Policy{Patience: rig.Patience}}
	if tr.values != nil {
		settings.Context = string(must(json.Marshal(tr.values)))
	}
	return settings
}

// sentTuple is one as OpenFGA's API takes it.
type sentTuple struct {
	tuple.Key
	Condition *events.Condition `json:"condition,omitempty"`
}

// check returns nil where OpenFGA has no answer.
func (tr trial) check(r *rig.Rig, question tuple.Key, contextual ...sentTuple) *bool {
	body := must(json.Marshal(map[string]any{
		"tuple_key":         question,
		"context":           tr.values,
		"contextual_tuples": map[string]any{"tuple_keys": contextual},
	}))
	url := sharedOpenFGA + "/stores/" + r.Store.ID + "/check"
	for range 5 {
		status, text, _ := rig.Do(http.MethodPost, url, string(body))
		if status == http.StatusOK {
			return new(strings.Contains(text, `"allowed":true`))
		}
		if !strings.Contains(text, "deadline_exceeded") {
			require.Regexp(tr.t, "relationship condition|too_complex", text, question)
			return nil
		}
	}
	tr.t.Skipf("OpenFGA runs out of time on %s, as it can among many cycles", question)
	return nil
}

// isFirm is false where OpenFGA itself answers one way and then another, by the plan that it picks:
// under a block with a cycle, and beside a condition that lacks a parameter.
func (tr trial) isFirm(question tuple.Key) bool {
	session := must(walk.Begin(context.Background(), tr.settings()))
	found := must(session.Walk().Ask(question))
	_, circular := found.Circle()
	return !circular && found.Verdict != paths.Maybe
}

func (tr trial) requireEnough(question tuple.Key, path explain.Path) {
	var alone []sentTuple
	for _, step := range path {
		alone = append(alone, sentTuple{step.Key, step.Condition})
		assert.True(tr.t, step.Foreign)
	}
	if allowed := tr.check(tr.empty, question, alone...); allowed == nil || !*allowed {
		assert.False(tr.t, tr.isFirm(question), "%s is not enough for %s", path, question)
	}
}

func (tr trial) explains(question tuple.Key) explain.Explanation {
	e, err := explain.Ask(context.Background(), tr.settings(), tr.records, question)
	require.NoError(tr.t, err)
	want := tr.check(tr.full, question)
	if want != nil && e.Allowed != nil && *want != *e.Allowed {
		assert.False(tr.t, tr.isFirm(question), "%s: %s", question, e.Answer)
	}
	allowed := e.Allowed != nil && *e.Allowed
	assert.Equal(tr.t, allowed, len(e.Paths) > 0, "%s: %s", question, e.Answer)
	if e.Allowed == nil {
		assert.NotEmpty(tr.t, e.MissingParameters, "%s: %s", question, e.Answer)
	}
	for _, path := range e.Paths {
		tr.requireEnough(question, path)
	}
	return e
}

// lists holds the rows of a question against a Check of every candidate.
func (tr trial) lists(q access.Question, candidates []tuple.Key) {
	report, err := access.List(context.Background(), tr.settings(), tr.records, q)
	require.NoError(tr.t, err)
	rows := map[tuple.Key]access.Row{}
	for _, row := range report.Access {
		key := tuple.Key{User: row.Subject, Relation: row.Relation, Object: row.Object}
		require.Contains(tr.t, candidates, key)
		require.NotContains(tr.t, rows, key)
		rows[key] = row
		if len(row.MissingParameters) == 0 {
			tr.requireEnough(key, row.Path)
		}
	}
	for _, key := range candidates {
		row, listed := rows[key]
		if !listed && q.Resource != "" {
			everyone := key
			everyone.User = paths.Wildcard(key.User)
			row, listed = rows[everyone]
			listed = listed && !slices.Contains(row.Except, key.User)
		}
		want := tr.check(tr.full, key)
		if want != nil && *want != listed && len(row.MissingParameters) == 0 {
			assert.False(tr.t, tr.isFirm(key), "%+v: OpenFGA says %t to %s", q, *want, key)
		}
	}
}

func (tr trial) listsFor(subject string, objects []string) {
	tr.lists(access.Question{Subject: subject}, tr.questionsOf([]string{subject}, objects))
}

func (tr trial) listsOn(object string, subjects []string) {
	tr.lists(access.Question{Resource: object}, tr.questionsOf(subjects, []string{object}))
}

// questionsOf pairs each subject with each relation of each object.
func (tr trial) questionsOf(subjects, objects []string) (all []tuple.Key) {
	for _, subject := range subjects {
		for _, object := range objects {
			for _, relation := range tr.full.Store.Model().Relations(tuple.Type(object)) {
				all = append(all, tuple.Key{User: subject, Relation: relation, Object: object})
			}
		}
	}
	return all
}

// namesIn returns the objects and the wildcards that some tuples name.
func namesIn(tuples []string) (objects, wildcards []string) {
	named := map[string]bool{}
	for _, text := range tuples {
		key := rig.Key(text)
		subject, _ := tuple.SplitUser(key.User)
		named[subject], named[key.Object] = true, true
	}
	for _, name := range slices.Sorted(maps.Keys(named)) {
		if tuple.IsWildcard(name) {
			wildcards = append(wildcards, name)
		} else {
			objects = append(objects, name)
		}
	}
	return objects, wildcards
}

func TestPathsAgreeWithOpenFGAOnTheSampleStores(t *testing.T) {
	t.Parallel()
	for _, store := range samplestores.All(t) {
		t.Run(store.Name, func(t *testing.T) {
			tr := newTrial(t, rig.New(t, sharedNATS, sharedOpenFGA, store.Path), store.Path)
			shared := tuplesAsText(store.Tuples)
			tr.full.Write(shared...)
			for i, test := range store.Tests {
				own := slices.DeleteFunc(tuplesAsText(test.Tuples), func(text string) bool {
					return slices.Contains(shared, text)
				})
				tr.full.Write(own...)
				tr.runSampleTest(test, slices.Concat(shared, own), i == 0)
				tr.full.Delete(own...)
			}
		})
	}
}

func tuplesAsText(tuples []samplestores.Tuple) (texts []string) {
	for _, t := range tuples {
		texts = append(texts, t.String())
	}
	return texts
}

// runSampleTest explains each of a test's checks. It lists access for a store's first check, or
// with more -paths.seeds for all.
func (tr trial) runSampleTest(test samplestores.Test, tuples []string, isFirst bool) {
	objects, wildcards := namesIn(tuples)
	for i, check := range test.Check {
		tr.values = check.Context
		for relation, want := range check.Assertions {
			e := tr.explains(tuple.Key{User: check.User, Relation: relation, Object: check.Object})
			assert.Equal(tr.t, &want, e.Allowed, "%s: %s", e.Tuple, e.Answer)
		}
		if (isFirst && i == 0) || *pathSeeds > defaultPathSeeds {
			tr.listsFor(check.User, objects)
			tr.listsOn(check.Object, slices.Concat(objects, wildcards))
		}
	}
}
