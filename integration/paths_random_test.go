package integration

import (
	"encoding/json"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/app/modelfile"
	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/query/explain"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

const defaultPathSeeds = 6

var pathSeeds = flag.Int("paths.seeds", defaultPathSeeds,
	"how many random models explain and access are held against OpenFGA on")

var (
	drawnTypes     = []string{"group", "doc"}
	drawnRelations = []string{"a", "b", "c", "d"}
	drawnUsers     = []string{"user:1", "user:2", "user:3"}
	drawnObjects   = []string{"group:1", "group:2", "group:3", "doc:1", "doc:2", "doc:3"}
	drawnForms     = []string{
		"user", "user:*", "user with above", "user:* with above", "group#a", "group#b", "doc#a",
		"doc#c", "group#a with above",
	}
	drawnParents = []string{"group", "doc", "doc with above"}
)

// drawing makes random models and tuples.
type drawing struct{ *rand.Rand }

func (d drawing) one(of []string) string { return of[d.IntN(len(of))] }

func (d drawing) some(of []string) string {
	chosen := []string{of[0]}
	for _, item := range of[1:] {
		if d.IntN(3) == 0 {
			chosen = append(chosen, item)
		}
	}
	return "[" + strings.Join(chosen, ", ") + "]"
}

// rewrite draws the definition of the nth relation. Only its first operand may take tuples.
func (d drawing) rewrite(n, depth int, first bool) string {
	switch choice := d.IntN(10); {
	case depth > 0 && choice < 7:
		operator := d.one([]string{" or ", " or ", " or ", " and ", " but not ", " but not "})
		return "(" + d.rewrite(n, depth-1, first) + operator + d.rewrite(n, depth-1, false) + ")"
	case first && (n == 0 || d.IntN(4) > 0):
		return d.some(drawnForms)
	case n > 0 && d.IntN(3) > 0:
		return d.one(drawnRelations[:n])
	}
	return d.one(drawnRelations) + " from parent"
}

func modelText(parents func() string, relation func(n int) string) string {
	text := "model\n  schema 1.1\ntype user\n"
	for _, objectType := range drawnTypes {
		text += "type " + objectType + "\n  relations\n    define parent: " + parents() + "\n"
		for n, name := range drawnRelations {
			text += "    define " + name + ": " + relation(n) + "\n"
		}
	}
	return text + "condition above(x: int, least: int) {\n  x > least\n}\n"
}

// model draws until it has one that is valid.
func (d drawing) model(t *testing.T) (path string, drawn *model.Model) {
	for {
		path = writeFile(t, "drawn.fga", modelText(
			func() string { return d.some(drawnParents) },
			func(n int) string { return d.rewrite(n, min(n, 1)+d.IntN(2), true) },
		))
		if file, err := modelfile.Read(path); err == nil {
			return path, file.Model
		}
	}
}

// tuples draws some that a model allows, and a few that only an earlier one did.
func (d drawing) tuples(drawn *model.Model) (all []string, allowed []sentTuple) {
	seen := map[tuple.Key]bool{}
	for count := 15 + d.IntN(30); len(all) < count; {
		key := tuple.Key{Relation: d.one(drawnRelations), Object: d.one(drawnObjects)}
		form := d.one(slices.Concat(drawnForms, []string{"user", "user", "user"}))
		if d.IntN(6) == 0 {
			key.Relation, form = "parent", d.one(drawnParents)
		}
		form, conditional := strings.CutSuffix(form, " with above")
		key.User = form
		if userType, userset, _ := strings.Cut(form, "#"); !tuple.IsWildcard(form) {
			key.User = fmt.Sprintf("%s:%d#%s", userType, 1+d.IntN(3), userset)
			key.User = strings.TrimSuffix(key.User, "#")
		}
		text, condition := key.String(), tuple.Condition("")
		if conditional {
			values := map[string]any{"least": d.IntN(3)}
			condition = tuple.NewCondition(&events.Condition{Name: "above", Context: values})
			text += " with " + string(condition)
		}
		forbidden := drawn.Forbids(key, condition) != nil
		if seen[key] || key.User == key.Object+"#"+key.Relation || (forbidden && d.IntN(10) > 0) {
			continue
		}
		seen[key] = true
		all = append(all, text)
		if !forbidden {
			allowed = append(allowed, sentTuple{key, condition.Decode()})
		}
	}
	return all, allowed
}

func TestPathsAgreeWithOpenFGAOnRandomModels(t *testing.T) {
	t.Parallel()
	everything := func(forms []string) string { return "[" + strings.Join(forms, ", ") + "]" }
	earlier := writeFile(t, "earlier.fga", modelText(
		func() string { return everything(drawnParents) },
		func(int) string { return everything(drawnForms) },
	))
	for seed := range *pathSeeds {
		t.Run(strconv.Itoa(seed), func(t *testing.T) {
			d := drawing{rand.New(rand.NewPCG(uint64(seed), 17))}
			path, drawn := d.model(t)
			tuples, allowed := d.tuples(drawn)
			t.Cleanup(func() {
				if t.Failed() {
					t.Log(readText(path), strings.Join(slices.Sorted(slices.Values(tuples)), "\n"))
				}
			})
			full := rig.New(t, sharedNATS, sharedOpenFGA, earlier)
			full.Write(tuples...)
			full.WriteModel(path)
			tr := newTrial(t, full, path)
			if seed%3 > 0 {
				tr.values = map[string]any{"x": seed % 3}
			}

			subjects := slices.Concat(drawnUsers, []string{"user:*", "group:1#a", "doc:2#c"})
			questions := tr.questionsOf(subjects, drawnObjects)
			for range 20 {
				tr.requireEnded(tr.explains(questions[d.IntN(len(questions))]), allowed)
			}
			for _, subject := range []string{d.one(drawnUsers), d.one(subjects[3:])} {
				tr.listsFor(subject, drawnObjects)
			}
			everyone := slices.Concat(drawnUsers, drawnObjects, []string{"user:*", "user:other"})
			for range 2 {
				tr.listsOn(d.one(drawnObjects), everyone)
			}
		})
	}
}

// requireEnded checks that, in any context, the tuples give nothing without those that e revokes.
func (tr trial) requireEnded(e explain.Explanation, tuples []sentTuple) {
	if len(e.Paths) == 0 || len(e.Paths[0]) == 0 {
		return
	}
	left := slices.Clone(tuples)
	for _, event := range e.Ends {
		var revoke events.GrantChanged
		require.NoError(tr.t, json.Unmarshal(event.Data, &revoke))
		subject := strings.Replace(revoke.Subject, "public", "user:*", 1)
		key := tuple.Key{User: subject, Relation: revoke.Relation, Object: revoke.Resource}
		left = slices.DeleteFunc(left, func(t sentTuple) bool { return t.Key == key })
	}
	if len(e.Ends) == 0 {
		// Only a userset can have a relation with no tuple, here once its blocks are gone.
		assert.Contains(tr.t, e.Tuple.User, "#")
		return
	}
	for x := range 4 {
		tr.values = map[string]any{"x": x}
		assert.False(tr.t, *tr.check(tr.empty, e.Tuple, left...), "%s after %s", e.Tuple, e.Ends)
	}
}
