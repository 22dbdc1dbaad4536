package integration

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/client"
	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

// longRoster is too long for one event. Its repeats leave OpenFGA little to write.
func longRoster(last string) events.TeamMembershipChanged {
	var subjects []string
	for range events.MaxListItems {
		subjects = append(subjects, "user:many")
	}
	roster := rig.Roles("t", events.RoleMember, append(subjects, last)...)
	roster.Complete = true
	return roster
}

func TestGoClientSplitsALongList(t *testing.T) {
	r := newRig(t)
	r.Start()
	r.Apply(rig.Roles("t", events.RoleMember, "user:leaver"))
	c := newClient(t, r, r.NATS)
	list, beside := c.Event(longRoster("user:last")), c.Event(rig.Grant(anne))

	receipts, err := c.PublishAndWait(t.Context(), list, beside)
	require.NoError(t, err)
	assert.Equal(t, []events.Receipt{
		{ID: list.ID, Outcome: events.Applied},
		{ID: beside.ID, Outcome: events.Applied},
	}, receipts)
	r.Holds(anne, "user:many member team:t", "user:last member team:t")
}

func TestAnUntimedLongListThatIsPublishedAgainUndoesNoRevoke(t *testing.T) {
	r := newRig(t)
	r.Start()
	r.Apply(rig.Roles("t", events.RoleMember, "user:leaver"))
	file := string(must(events.Event{ID: "1", Source: "s", Data: longRoster("user:last")}.
		MarshalJSON()))
	publish := func() {
		result := r.Run(file, "publish", "--wait")
		require.Zero(t, result.Code, fmt.Sprint(result))
	}

	publish()
	r.Holds("user:many member team:t", "user:last member team:t")
	r.Apply(
		rig.Roles("t", events.RoleNone, "user:last"),
		rig.Roles("t", events.RoleMember, "user:joiner"),
	)
	publish()
	r.Holds("user:many member team:t", "user:joiner member team:t")
}

func TestGoReaderAsksForAScopeWithAContext(t *testing.T) {
	r := newRig(t)
	a := startAPI(t, r)
	expires := time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	grant := rig.Grant("user:anne reader agent:a")
	grant.Condition = &events.Condition{Name: "until", Context: map[string]any{"expires": expires}}
	r.Apply(grant)
	reader := must(client.NewReader(client.ReaderOptions{URL: a.URL, Token: "reader"}))
	at := func(now time.Time) client.Scope {
		options := client.ScopeOptions{Type: "agent", Context: map[string]any{"now": now}}
		return must(reader.Scope(t.Context(), "user:anne", options))
	}

	before := at(expires.Add(-time.Hour))
	assert.Equal(t, client.Scope{IDs: []string{"a"}, Conditional: true}, before)
	assert.Equal(t, client.Scope{Conditional: true}, at(expires.Add(time.Hour)))
	_, err := reader.Scope(t.Context(), "user:anne", client.ScopeOptions{Type: "agent"})
	var refused *client.RefusedError
	require.ErrorAs(t, err, &refused)
	assert.Equal(t, http.StatusBadRequest, refused.Status)
	assert.Contains(t, refused.Detail, "now")
}

func TestNodeClientSendsSetsAndAContext(t *testing.T) {
	t.Parallel()
	needs(t, "node")
	env := []string{"TUPLESYNC_TEST_SANDBOX=" + binary(t, buildSandbox)}

	out := runNodeTests(t, "../client/node", env, "test/sets.test.js")
	assert.Regexp(t, `(?m)^# pass 3\n# fail 0$`, out)
}
