package integration

import (
	"encoding/json"
	"net/http"
	"net/url"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
	"github.com/tuplesync/tuplesync/internal/testkit/samplestores"
)

func TestEverySampleStorePassesItsOwnTestsWhenSentAsEvents(t *testing.T) {
	t.Parallel()
	for _, store := range samplestores.All(t) {
		t.Run(store.Name, func(t *testing.T) {
			t.Parallel()
			r := rig.New(t, sharedNATS, sharedOpenFGA, store.Path)
			assert.Contains(t, r.Exits(0, "model check", store.Path).Out, `the rules "plain" fit`)
			run := sampleRun{Rig: r, t: t, worker: r.Start("--rules", "plain", "--read-token", "r")}
			require.NotEmpty(t, store.Tests)
			for _, test := range store.Tests {
				run.become(slices.Concat(store.Tuples, test.Tuples))
				run.check(test)
				run.listObjects(test)
				run.listUsers(test)
			}
		})
	}
}

// sampleRun is a worker, and the tuples that it was last told to hold.
type sampleRun struct {
	*rig.Rig
	t      *testing.T
	worker *rig.Worker
	held   []samplestores.Tuple
}

// become revokes the last test's tuples and grants the next one's.
func (s *sampleRun) become(wanted []samplestores.Tuple) {
	var (
		all   []events.Data
		texts []string
	)
	for _, held := range s.held {
		revoke := held.Grant()
		revoke.Action = events.ActionRevoke
		revoke.Condition = nil
		all = append(all, revoke)
	}
	for _, next := range wanted {
		all = append(all, next.Grant())
		texts = append(texts, next.String())
	}
	for _, receipt := range s.Send(timedNow(all...)...) {
		require.Empty(s.t, receipt.Error)
	}
	slices.Sort(texts)
	s.Holds(slices.Compact(texts)...)
	s.held = wanted
}

func contextText(context map[string]any) string {
	if context == nil {
		return ""
	}
	return string(must(json.Marshal(context)))
}

func (s *sampleRun) check(test samplestores.Test) {
	for _, c := range test.Check {
		given := must(fga.ParseContext(contextText(c.Context), s.Store.Model()))
		for relation, want := range c.Assertions {
			question := tuple.Key{User: c.User, Relation: relation, Object: c.Object}
			allowed, err := s.Store.CheckWith(s.t.Context(), question, given)
			require.NoError(s.t, err, question)
			assert.Equal(s.t, want, allowed, "%s: %s", test.Name, question)
		}
	}
}

// listObjects asks the worker for a scope, which is OpenFGA's listing.
func (s *sampleRun) listObjects(test samplestores.Test) {
	for _, l := range test.ListObjects {
		for relation, want := range l.Assertions {
			query := url.Values{
				"subject":  {l.User},
				"type":     {l.Type},
				"relation": {relation},
				"context":  {contextText(l.Context)},
			}
			status, text, _ := rig.Do(http.MethodGet, s.worker.URL+"/v1/scope?"+query.Encode(), "",
				"Authorization", "Bearer r")
			var reply struct{ IDs []string }
			if status != http.StatusNoContent {
				require.Equal(s.t, http.StatusOK, status, text)
				require.NoError(s.t, json.Unmarshal([]byte(text), &reply))
			}
			var objects []string
			for _, id := range reply.IDs {
				objects = append(objects, l.Type+":"+id)
			}
			assert.ElementsMatch(s.t, want, objects, "%s: %v", test.Name, query)
		}
	}
}

func (s *sampleRun) listUsers(test samplestores.Test) {
	for _, l := range test.ListUsers {
		objectType, id := tuple.Split(l.Object)
		for relation, want := range l.Assertions {
			body := string(must(json.Marshal(map[string]any{
				"object":       map[string]string{"type": objectType, "id": id},
				"relation":     relation,
				"user_filters": l.UserFilter,
				"context":      l.Context,
			})))
			target := s.OpenFGA + "/stores/" + s.Store.ID + "/list-users"
			status, text, _ := rig.Do(http.MethodPost, target, body)
			require.Equal(s.t, http.StatusOK, status, text)
			assert.ElementsMatch(s.t, want.Users, usersIn(s.t, text), "%s: %s", test.Name, body)
		}
	}
}

// usersIn writes the users of a reply to ListUsers as a store file does.
func usersIn(t *testing.T, text string) (users []string) {
	var reply struct {
		Users []map[string]struct{ Type, ID, Relation string }
	}
	require.NoError(t, json.Unmarshal([]byte(text), &reply))
	for _, listed := range reply.Users {
		for form, user := range listed {
			switch form {
			case "wildcard":
				users = append(users, user.Type+":*")
			case "userset":
				users = append(users, user.Type+":"+user.ID+"#"+user.Relation)
			default:
				users = append(users, user.Type+":"+user.ID)
			}
		}
	}
	return users
}

func TestModelCheckTakesTheLedgersRulesUnlessItIsGivenOthers(t *testing.T) {
	r := newRig(t)
	assert.Contains(t, r.Exits(0, "model check").Out, "caipe, since --rules is not given and there")
	r.Start("--rules", edited(t, "rules/caipe.yaml", "name: caipe", "name: own"))
	for _, command := range []string{"model check", "model check sample"} {
		assert.Contains(t, r.Exits(0, command).Out, "the rules own, which the ledger has")
		assert.Contains(t, r.Exits(0, command, "--rules", "caipe").Out, "the rules caipe, as given")
	}
}
