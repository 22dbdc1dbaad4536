package integration

import (
	"encoding/json"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/query/access"
	"github.com/tuplesync/tuplesync/internal/query/explain"
	"github.com/tuplesync/tuplesync/internal/testkit/faults"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

func explanationOf(r *rig.Rig, question string, flags ...string) (e explain.Explanation) {
	r.T.Helper()
	r.JSON(&e, 0, "explain "+question, flags...)
	return e
}

func accessRows(r *rig.Rig, question string, flags ...string) []access.Row {
	r.T.Helper()
	var report access.Report
	r.JSON(&report, 0, "access "+question, flags...)
	return report.Access
}

// withGroupsAndBans is the sample model with teams in teams, and an exclusion.
func withGroupsAndBans(t *testing.T) *rig.Rig {
	t.Parallel()
	return rig.New(t, sharedNATS, sharedOpenFGA, edited(t, "sample.fga",
		"define member: [user]\n", "define member: [user, team#member]\n",
		"define can_use: owner or manager or user\n",
		"define banned: [user, team#member]\n"+
			"    define can_use: (owner or manager or user) but not banned\n",
	))
}

func TestTheQuestionsPageShowsRealOutput(t *testing.T) {
	r := newRig(t)
	r.Start()
	r.Exits(0, "publish --wait ../examples/questions.yaml")
	var commands int
	for _, block := range codeBlock.FindAllStringSubmatch(readText("../docs/questions.md"), -1) {
		if block[1] != "console" {
			continue
		}
		for _, example := range strings.Split(block[2], "$ tuplesync ")[1:] {
			command, want, _ := strings.Cut(example, "\n")
			command = strings.ReplaceAll(command, "'", "")
			if dryRun, isRevoke := strings.CutSuffix(command, "revoke.json"); isRevoke {
				const own = "user:anne read knowledge_base:hr"
				r.Apply(rig.Grant(own))
				revoke := must(json.Marshal(rig.Now(rig.Revoke(own))))
				command = dryRun + writeFile(t, "revoke.json", string(revoke))
			}
			assert.Equal(t, want, strings.ReplaceAll(r.Exits(0, command).Out, "\r", ""), command)
			commands++
		}
	}
	assert.Greater(t, commands, 4)
}

func TestPublishingTheEndsEndsEveryPath(t *testing.T) {
	r := newRig(t)
	r.Start()
	okta := rig.Roles("t0", events.RoleAdmin, "user:anne")
	okta.Origin = "okta"
	history := []events.Data{
		okta,
		ownedBy("hr", "user:anne"),
		createdBy("hr", "user:anne"),
		rig.Grant("public read knowledge_base:hr"),
		rig.Grant("user:anne read data_source:hr"),
		events.TupleAdopted{
			User: "user:anne", Relation: "manager", Object: "data_source:hr", Action: "grant",
		},
	}
	for _, team := range numbered("t%d", 0, 2*explain.MaxPaths) {
		history = append(history,
			rig.Roles(team, events.RoleMember, "user:anne", "user:bob"),
			rig.Grant("team:"+team+" read knowledge_base:hr"))
	}
	r.Apply(history...)
	r.Write("user:anne owner data_source:hr",
		"user:anne admin team:f", "team:f#admin manager knowledge_base:hr")

	// Only the link joins the second to the data source.
	for _, subject := range []string{"user:anne", "knowledge_base:hr#reader"} {
		question := subject + " can_read data_source:hr"
		require.True(t, r.Allows("user:bob can_read data_source:hr"), "others keep their teams")
		e := explanationOf(r, question)
		require.Equal(t, new(true), e.Allowed)
		assert.Equal(t, e.Tuple.User == "user:anne", e.MorePaths)
		published := r.Run(string(must(json.Marshal(e.Ends))), "publish --wait --strict -")
		assert.NotContains(t, published.Out+published.Err, "rejected:")
		assert.False(t, r.Allows(question), "%s", e.Ends)
	}
}

func TestANoSaysWhatEndedIt(t *testing.T) {
	r := withGroupsAndBans(t)
	r.Start()
	expired := rig.Grant("user:expired use agent:a")
	expired.ExpiresAt = time.Date(2020, 1, 2, 0, 0, 0, 0, time.UTC)
	for name := range strings.FieldsSeq("revoked listed archived deleted suspended banned") {
		joins := rig.Roles(name, events.RoleMember, "user:"+name)
		r.Apply(joins, rig.Grant("team:"+name+" use agent:a"))
	}
	r.Write("user:swept user agent:a")
	r.Apply(
		expired,
		rig.Revoke("team:revoked use agent:a"),
		events.TeamMembershipChanged{Team: "listed", Members: []events.Member{}, Complete: true},
		events.TeamStatusChanged{Team: "archived", Status: events.StatusArchived},
		events.ResourceDeleted{Resource: "team:deleted"},
		events.SubjectStatusChanged{Subject: "user:suspended", Status: events.StatusSuspended},
		events.SubjectStatusChanged{Subject: "user:swept", Status: events.StatusSuspended},
		rig.Grant("team:banned banned agent:a"),
	)
	for name, says := range map[string]string{
		"revoked":   "user on agent:a was revoked from team:revoked#member",
		"listed":    "a complete list for team:listed left it out",
		"archived":  "team:archived was archived",
		"deleted":   "team:deleted was deleted",
		"suspended": "user:suspended was suspended",
		"swept":     "user:swept was suspended",
		"expired":   "was granted to user:expired until 2020-01-02T00:00:00Z",
		"banned":    "Blocked: can_use on agent:a subtracts banned",
		"stranger":  "neither the store nor the ledger has a path",
	} {
		out := r.Exits(0, "explain user:"+name+" can_use agent:a").Out
		assert.Contains(t, out, "No: OpenFGA denies it")
		assert.Contains(t, out, says)
	}
}

func TestAWildcardIsOneRowWithItsExceptions(t *testing.T) {
	r := withGroupsAndBans(t)
	api := startAPI(t, r)
	r.Apply(
		rig.Grant("public use agent:a"),
		rig.Grant("user:anne use agent:a"),
		rig.Roles("t", events.RoleMember, "user:bob"),
		rig.Grant("team:t banned agent:a"),
	)
	rows := accessRows(r, "--resource agent:a --relation can_use")
	require.Len(t, rows, 2)
	assert.Equal(t, "user:*", rows[0].Subject)
	assert.Equal(t, []string{"user:bob"}, rows[0].Except)
	assert.Equal(t, "user:anne user agent:a", rows[1].Path.String())
	assert.Equal(t, "test", rows[1].Path[0].Facts[0].Source)
	assert.Len(t, accessRows(r, "public --relation can_use"), 1)
	assert.Len(t, accessRows(r, "team:t --relation banned"), 1)
	assert.Len(t, accessRows(r, "--resource agent:a --type team#member"), 1)

	served, _ := api.expect(200, "reader", "/v1/access?subject=user:anne", "")
	assert.JSONEq(t, r.Exits(0, "access user:anne -o json").Out, served)
	served, _ = api.expect(200, "reader", "/v1/access?resource=agent:a&output=csv", "")
	assert.Equal(t, r.Exits(0, "access --resource agent:a -o csv").Out, served)
	for _, wrong := range []string{
		"", "subject=user:a&resource=agent:a", "subject=anne", "subject=usr:a", "resource=agent:",
		"resource=agent:*", "subject=user:a&relation=raed", "subject=user:a&type=agnet",
		"resource=agent:a&type=team%23x", "subject=user:a&context=[]", "subject=user:a&output=xml",
	} {
		api.expect(400, "reader", "/v1/access?"+wrong, "")
	}
	r.Exits(2, "access")
	r.Exits(2, "explain user:a can#use agent:a")
	r.Exits(2, "access user:a --relation raed")
}

func TestWhereOpenFGAHasNoAnswerThereIsNone(t *testing.T) {
	r := withGroupsAndBans(t)
	api := startAPI(t, r)
	r.Write(`user:anne reader agent:a with ` +
		`{"name":"until","context":{"expires":"2030-01-01T00:00:00Z"}}`)
	const question = "user:anne can_read agent:a"
	e := explanationOf(r, question)
	assert.Nil(t, e.Allowed)
	assert.Equal(t, []string{"now"}, e.MissingParameters)
	e = explanationOf(r, question, "--context", `{"now":"2031-01-01T00:00:00Z"}`)
	assert.Equal(t, new(false), e.Allowed)
	assert.Contains(t, r.Exits(2, "explain "+question, "--context", `{"now":"soon"}`).Err, "now")
	r.Exits(2, "access user:anne", "--context", `{"now":"soon"}`)
	target := "/v1/explain?subject=user:anne&relation=can_read&object=agent:a&context=" +
		url.QueryEscape(`{"now":"2029-01-01T00:00:00Z"}`)
	served, _ := api.expect(200, "reader", target, "")
	assert.Contains(t, served, `"allowed":true`)

	nested := []string{"user:bob member team:0", "team:40#member user agent:a"}
	for i, team := range numbered("team:%d", 1, 40) {
		nested = append(nested, numbered("team:%d#member member ", i, 1)[0]+team)
	}
	r.Write(nested...)
	e = explanationOf(r, "user:bob can_use agent:a")
	if e.Allowed == nil {
		assert.Contains(t, e.Answer, "OPENFGA_RESOLVE_NODE_LIMIT")
	} else {
		assert.True(t, *e.Allowed)
	}
	assert.Len(t, slices.Concat(e.Paths, e.ConditionalPaths)[0], 42)
}

func TestADisagreementIsAnErrorOnceItLasts(t *testing.T) {
	r := newRig(t)
	r.Start()
	r.Apply(rig.Grant("user:anne use agent:a"))
	proxy := faults.NewHTTP(t, r.OpenFGA)
	var lies atomic.Int32
	proxy.Handle(func(c faults.Call) {
		status, _, body := c.Deliver()
		if strings.HasSuffix(c.URL.Path, "check") && lies.Add(-1) >= 0 {
			body = []byte(strings.ReplaceAll(string(body), `"allowed":true`, `"allowed":false`))
		}
		c.Answer(status, string(body))
	})
	for _, command := range []string{"explain user:anne can_use agent:a", "access user:anne"} {
		lies.Store(1)
		mended := r.Exits(0, command, "--openfga-url", proxy.URL)
		assert.Equal(t, r.Exits(0, command).Out, mended.Out)
		lies.Store(1000)
		failed := r.Exits(1, command, "--openfga-url", proxy.URL)
		assert.Contains(t, failed.Err, "disagree")
		assert.Empty(t, failed.Out)
	}
}

func TestALargeTeamIsListedWholeAndNotReadToExplainOneMember(t *testing.T) {
	r := withGroupsAndBans(t)
	r.Start()
	r.Write(numbered("user:%d member team:all", 0, 1050)...)
	r.Write("user:anne member team:inner", "team:inner#member member team:all",
		"team:all#member user agent:a")
	assert.Len(t, accessRows(r, "--resource team:all --relation member"), 1051)

	proxy := faults.NewHTTP(t, r.OpenFGA)
	var read atomic.Int64
	var old atomic.Bool
	proxy.On("read", "", func(c faults.Call) {
		status, _, body := c.Deliver()
		// Before it could filter by a user's type, OpenFGA found nothing for one.
		if old.Load() && c.Is("read", `:#"`) {
			body = []byte("{}")
		}
		read.Add(int64(strings.Count(string(body), "timestamp")))
		c.Answer(status, string(body))
	})
	const question = "user:anne can_use agent:a"
	assert.Len(t, explanationOf(r, question, "--openfga-url", proxy.URL).Paths, 1)
	assert.Less(t, read.Load(), int64(300))
	old.Store(true)
	assert.Len(t, explanationOf(r, question, "--openfga-url", proxy.URL).Paths, 1)
}

func TestARouteRefusesAQuestionThatIsTooLarge(t *testing.T) {
	r := newRig(t)
	proxy := faults.NewHTTP(t, r.OpenFGA)
	api := startAPI(t, r, "--openfga-url", proxy.URL)
	member := `{"key":{"user":"user:a","relation":"member","object":"team:endless"}}`
	members := strings.Repeat(member+",", 999) + member
	page := `{"continuation_token":"more","tuples":[` + members + "]}"
	proxy.On("read", "team:endless", func(c faults.Call) { c.Answer(http.StatusOK, page) })
	problem, _ := api.expect(400, "reader", "/v1/access?resource=team:endless", "")
	assert.Contains(t, problem, "tuplesync access")
}

func TestQuestionsLoadTheLedgerOnlyWhenNoReplicaAnswers(t *testing.T) {
	t.Parallel()
	r := rigOnOwnNATS(t, "max_payload: 16KB")
	worker := r.Start()
	joins, _ := joinOneByOne(longUsers(60))
	r.Send(joins...)
	proxy := faults.NewNATS(t, r.NATS)
	var loads atomic.Int32
	proxy.CutAt(func(subject string, _ []byte) bool {
		if strings.Contains(subject, "CONSUMER.CREATE."+r.Broker.LedgerStream()) {
			loads.Add(1)
		}
		return false
	})
	list := func() rig.Result {
		return r.Exits(0, "access --resource team:a -o json", "--nats-url", proxy.URL)
	}
	asked := list()
	assert.Equal(t, 60, strings.Count(asked.Out, `"backs"`))
	assert.Zero(t, loads.Load())

	worker.Stop()
	assert.Equal(t, rig.Result{Out: asked.Out}, list())
	assert.EqualValues(t, 1, loads.Load())

	must(r.Broker.Conn.Subscribe(r.Broker.QuestionSubject(), func(*nats.Msg) {}))
	require.NoError(t, r.Broker.Conn.Flush())
	stalled := list()
	assert.Equal(t, asked.Out, stalled.Out)
	assert.Contains(t, stalled.Err, "no replica answers")
}

func TestAListFitsAServerThatTakesSmallBatches(t *testing.T) {
	r := newRig(t)
	r.Start()
	r.Apply(rig.Roles("a", events.RoleMember, numbered("user:%d", 0, 20)...))
	proxy := faults.NewHTTP(t, r.OpenFGA)
	proxy.On("batch-check", `"correlation_id":"2"`, func(c faults.Call) {
		c.Answer(http.StatusBadRequest, `{"code":"validation_error","message":"too many checks"}`)
	})
	assert.Len(t, accessRows(r, "--resource team:a", "--openfga-url", proxy.URL), 20)
}

func TestManyTeamsOfAnObjectAreNotAskedOneByOne(t *testing.T) {
	r := newRig(t)
	r.Start()
	r.Write(append(numbered("team:%d#member user agent:a", 0, 90), "user:anne member team:7")...)
	proxy := faults.NewHTTP(t, r.OpenFGA)
	var reads atomic.Int32
	proxy.On("read", "", func(c faults.Call) {
		reads.Add(1)
		c.Pass()
	})
	e := explanationOf(r, "user:anne can_use agent:a", "--openfga-url", proxy.URL)
	assert.Len(t, e.Paths, 1)
	assert.Less(t, reads.Load(), int32(20))
}
