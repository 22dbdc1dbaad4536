package integration

import (
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/testkit/faults"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

func TestALongListSharesItsChecks(t *testing.T) {
	r := withGroupsAndBans(t)
	r.Start()
	r.Write(numbered("user:%d member team:all", 0, 160)...)
	r.Write("team:all#member reader knowledge_base:hr", "team:all#member user agent:a",
		"knowledge_base:hr parent_kb data_source:hr")
	proxy := faults.NewHTTP(t, r.OpenFGA)
	var costly atomic.Int64
	var denied atomic.Value
	proxy.Handle(func(c faults.Call) {
		status, _, body := c.Deliver()
		if strings.HasSuffix(c.URL.Path, "check") {
			costly.Add(int64(strings.Count(c.Text, `"can_`)))
			if strings.Contains(c.Text, denied.Load().(string)) {
				body = []byte(strings.ReplaceAll(string(body), `"allowed":true`, `"allowed":false`))
			}
		}
		c.Answer(status, string(body))
	})
	const readers = "--resource data_source:hr --relation can_read"
	denied.Store("nobody")
	assert.Len(t, accessRows(r, readers, "--openfga-url", proxy.URL), 160)
	assert.Less(t, costly.Swap(0), int64(120))

	const users = "--resource agent:a --relation can_use"
	assert.Len(t, accessRows(r, users, "--openfga-url", proxy.URL), 160)
	assert.GreaterOrEqual(t, costly.Swap(0), int64(160), "an exclusion may take anyone out")

	denied.Store("team:all#member")
	assert.Len(t, accessRows(r, readers, "--openfga-url", proxy.URL), 160)
	assert.GreaterOrEqual(t, costly.Swap(0), int64(160), "a no for the team proves nothing")

	denied.Store(`"user:99"`)
	assert.Contains(t, r.Exits(1, "access "+readers, "--openfga-url", proxy.URL).Err, "disagree")
}

func TestThePublicsListHasItsExceptions(t *testing.T) {
	t.Parallel()
	r := rig.New(t, sharedNATS, sharedOpenFGA, edited(t, "sample.fga",
		"define can_use: owner or manager or user\n",
		"define banned: [user, user with until, team#member]\n"+
			"    define can_use: (owner or manager or user) but not banned\n",
	))
	r.Start()
	r.Write("user:* user agent:a", "user:* user agent:b", "user:anne user agent:a",
		"user:bob member team:t", "team:t#member banned agent:a", "user:bob reader agent:a",
		`user:carol banned agent:a with `+
			`{"name":"until","context":{"expires":"2030-01-01T00:00:00Z"}}`)
	assert.Equal(t, `user:* can_use agent:a
  by user:* user agent:a
  except user:bob, and perhaps user:carol
user:* can_use agent:b
  by user:* user agent:b
2 rows
`, r.Exits(0, "access public --relation can_use").Out)
	const beforeItEnds = `{"now":"2029-01-01T00:00:00Z"}`
	rows := accessRows(r, "public --relation can_read", "--context", beforeItEnds)
	assert.Equal(t, []string{"user:carol"}, rows[0].Except, "Bob is also a reader")
}

// OpenFGA passes over a tuple whose condition fails, if another in the same read is sound.
func TestAConditionThatOpenFGAPassesOverIsNoSureNo(t *testing.T) {
	t.Parallel()
	r := rig.New(t, sharedNATS, sharedOpenFGA, edited(t, "sample.fga",
		"define reader: [user, user with until, team#member]",
		"define reader: [team#member, team#member with until, team#member with share]",
		"condition until", "condition share(of: int) {\n  10 / of > 1\n}\n\ncondition until",
	))
	r.Start()
	r.Write("user:anne member team:a", "user:anne member team:c", "team:b#member reader agent:a",
		`team:a#member reader agent:a with {"name":"share"}`)
	const failing = `{"of":0}`
	// Whether it does so depends on the plan that it picks, so the proxy gives that answer.
	proxy := faults.NewHTTP(t, r.OpenFGA)
	proxy.On("check", "", func(c faults.Call) { c.Answer(http.StatusOK, `{"allowed":false}`) })
	for _, given := range []string{"{}", failing} {
		flags := []string{"--context", given, "--openfga-url", proxy.URL}
		e := explanationOf(r, "user:anne reader agent:a", flags...)
		assert.Equal(t, new(false), e.Allowed)
		assert.Contains(t, e.Answer, "may change the answer")
		assert.Len(t, e.ConditionalPaths, 1)
		rows := accessRows(r, "user:anne --relation reader", flags...)
		require.Len(t, rows, 1, given)
		assert.Contains(t, rows[0].ConditionInWords(), "undecided")
	}
}

func TestTheRouteRefusesAHistoryPastItsBound(t *testing.T) {
	r := newRig(t)
	api := startAPI(t, r)
	many := make([]events.Event, 10_001)
	for i := range many {
		many[i] = rig.Now(rig.Grant("user:anne use agent:a"))
	}
	r.Post(many...)
	problem, _ := api.expect(400, "reader", "/v1/history?thing=user:anne", "")
	assert.Contains(t, problem, "more than 10000 events")
	assert.Contains(t, problem, "tuplesync history")
}
