package integration

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/testkit/faults"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
	"github.com/tuplesync/tuplesync/internal/testkit/servers"
)

func TestBatchesAcrossEventsAndCoalescesChurn(t *testing.T) {
	r := newRig(t)
	join := rig.Roles("a", events.RoleMember, "user:churn")
	leave := rig.Roles("a", events.RoleNone, "user:churn")
	tuples := numbered("user:u%d reader agent:a", 0, 500)
	proxy := faults.NewHTTP(t, r.OpenFGA)
	var writes, joins atomic.Int64
	merged, held := make(chan struct{}), make(chan struct{})
	hold := sync.OnceFunc(func() { close(held) })
	proxy.On("write", "user:", func(c faults.Call) {
		writes.Add(1)
		if c.Is("write", "user:anne") {
			hold()
			<-merged
		}
		var call struct{ Writes json.RawMessage }
		assert.NoError(t, json.Unmarshal([]byte(c.Text), &call))
		joins.Add(int64(strings.Count(string(call.Writes), "user:churn")))
		c.Pass()
	})
	w := r.Start("--openfga-url", proxy.URL)

	// Grants wait while an earlier removal is out, wherever the batches happen to end.
	r.Post(rig.Now(rig.Revoke(anne)))
	<-held
	later := timedNow(join, leave, join, leave, join)
	for _, text := range tuples {
		later = append(later, rig.Now(rig.Grant(text)))
	}
	wait := r.Request(r.Messages(later...)...)
	w.Counts("tuplesync_ledger_facts", 502)
	close(merged)
	wait()

	r.Holds(append(tuples, "user:churn member team:a")...)
	assert.EqualValues(t, 1, joins.Load())
	assert.Less(t, writes.Load(), int64(20))
}

func TestACompleteListReplacesTheRoster(t *testing.T) {
	r := newRig(t)
	r.Start()
	r.Write("user:foreign member team:a")

	for round, size := range []int{100, 100, 99, 101, 0} {
		list := rig.Roles("a", events.RoleMember, numbered("user:u%d", round*1000, size)...)
		list.Complete = true
		r.Apply(list)
		members := numbered("user:u%d member team:a", round*1000, size)
		r.Holds(append(members, "user:foreign member team:a")...)
	}
}

func TestRemovalsReachTuplesThatTheWorkerNeverWrote(t *testing.T) {
	r := newRig(t)
	r.Write(
		"user:a reader agent:x",
		"user:b admin team:t",
		"user:b member team:t",
		"user:c admin team:t",
		"user:d admin team:t",
	)
	w := r.Start()

	r.Apply(
		rig.Revoke("user:a read agent:x"),
		rig.Roles("t", events.RoleNone, "user:b"),
		rig.Roles("t", events.RoleMember, "user:c"),
	)
	r.Holds("user:c member team:t", "user:d admin team:t")

	r.Apply(rig.Roles("t", events.RoleMember, append(numbered("user:u%d", 0, 50), "user:d")...))
	joiners := numbered("user:u%d member team:t", 0, 50)
	r.Holds(append(joiners, "user:c member team:t", "user:d member team:t")...)
	w.Says(`"audit":"delete","user":"user:c","relation":"admin","object":"team:t","event_id"`)
}

func TestSavingAGrantAgainBringsItsTupleBack(t *testing.T) {
	r := newRig(t)
	r.Start()
	const tuple = "user:a reader agent:x"
	r.Apply(rig.Grant(tuple))
	r.Delete(tuple)
	r.Apply(rig.Grant(tuple))
	r.Holds(tuple)
}

func TestBinaryModeAndReplySubjects(t *testing.T) {
	r := newRig(t)
	r.Start()
	binaryEvent := func(id string) *nats.Msg {
		return &nats.Msg{
			Subject: r.Broker.EventSubject("datasource-created"),
			Data:    fmt.Appendf(nil, `{"datasource_id": %q}`, id),
			Header: nats.Header{
				"ce-specversion": {"1.0"},
				"Ce-Id":          {id},
				"CE-SOURCE":      {"test"},
				"ce-type":        {"datasource-created"},
			},
		}
	}
	elsewhere, err := r.Broker.Conn.SubscribeSync(r.Namespace + ".elsewhere")
	require.NoError(t, err)
	rude := binaryEvent("a")
	rude.Header.Set(events.HeaderReplyTo, elsewhere.Subject)
	_, err = r.Broker.JS.PublishMsg(t.Context(), rude)
	require.NoError(t, err)

	receipts := r.Request(binaryEvent("b"))()

	assert.Equal(t, []events.Receipt{{ID: "b", Outcome: events.Applied}}, receipts)
	assert.Contains(t, r.Tuples(), link("b"))
	r.Drained()
	r.Holds(link("a"), link("b"))
	answers, _, err := elsewhere.Pending()
	require.NoError(t, err)
	assert.Zero(t, answers, "only inboxes are answered")
}

func TestBustsAreNarrow(t *testing.T) {
	r := newRig(t)
	r.Start()
	for _, c := range []struct {
		data            events.Data
		subjects, types []string
	}{
		{
			data:     rig.Roles("a", events.RoleAdmin, "user:anne", "user:bob"),
			subjects: []string{"user:anne", "user:bob"},
			types:    []string{},
		},
		{
			data:     events.DatasourceCreated{DatasourceID: "x"},
			subjects: []string{},
			types:    []string{"data_source"},
		},
		{
			data:     rig.Grant("team:a read knowledge_base:x"),
			subjects: []string{},
			types:    []string{"data_source", "knowledge_base"},
		},
		{
			data:     rig.Grant("public use agent:x"),
			subjects: []string{},
			types:    []string{"agent"},
		},
		{
			data:     rig.Grant("team:a admin organization:caipe"),
			subjects: []string{},
			types:    []string{"admin_surface", "organization"},
		},
	} {
		before := time.Now()
		r.Apply(c.data)

		busts := r.Busts(before)
		require.Len(t, busts, 1, "%+v", c.data)
		want := events.Bust{StoreID: r.Store.ID, Subjects: c.subjects, Types: c.types}
		assert.Equal(t, want, busts[0].Data)
	}
}

func TestTheLargestEventLandsWithEverySubjectBusted(t *testing.T) {
	r := newRig(t)
	r.Start()
	subjects := numbered("user:"+strings.Repeat("x", 50)+"%d", 0, events.MaxListItems)

	began := time.Now()
	r.Apply(rig.Roles("all", events.RoleMember, subjects...))

	assert.Len(t, r.Tuples(), events.MaxListItems)
	var busted []string
	for _, bust := range r.Busts(began) {
		busted = append(busted, bust.Data.Subjects...)
	}
	slices.Sort(busted)
	assert.Equal(t, slices.Sorted(slices.Values(subjects)), slices.Compact(busted))
}

func TestALowerWriteLimitIsFound(t *testing.T) {
	t.Parallel()
	r := rigOnOwnOpenFGA(t, servers.OpenFGA{Flags: []string{"--max-tuples-per-write", "7"}})
	r.Start()
	r.Apply(rig.Roles("a", events.RoleMember, numbered("user:u%d", 0, 250)...))
	r.Holds(numbered("user:u%d member team:a", 0, 250)...)
}

func TestOneRefusedTupleIsIsolatedFromItsBatch(t *testing.T) {
	r := newRig(t)
	proxy := faults.NewHTTP(t, r.OpenFGA)
	proxy.On("write", "user:cursed", func(c faults.Call) {
		c.Answer(400, `{"code": "validation_error", "message": "never this one"}`)
	})
	r.Start("--openfga-url", proxy.URL)
	good := numbered("user:u%d reader agent:a", 0, 99)
	var batch []events.Event
	for _, text := range slices.Insert(slices.Clone(good), 50, "user:cursed reader agent:a") {
		batch = append(batch, rig.Now(rig.Grant(text)))
	}

	receipts := r.Send(batch...)
	r.Holds(good...)
	assert.Contains(t, receipts[50].Error, "never this one")
	require.Len(t, r.DeadLetters(), 1)

	proxy.Heal()
	r.Exits(0, "dlq redrive", "--all")
	r.Reaches(append(good, "user:cursed reader agent:a")...)
}

func TestConditions(t *testing.T) {
	r := newRig(t)
	const tuple = "user:anne reader agent:x"
	// until returns a grant that expires in a year, or has no context for "", and its tuple.
	until := func(year string) (events.GrantChanged, string) {
		grant := rig.Grant(tuple)
		grant.Condition = &events.Condition{Name: "until"}
		if year == "" {
			return grant, tuple + ` with {"name":"until"}`
		}
		expires := year + "-01-01T00:00:00Z"
		grant.Condition.Context = map[string]any{"expires": expires}
		return grant, tuple + ` with {"name":"until","context":{"expires":"` + expires + `"}}`
	}
	_, foreign := until("2029")
	r.Write(foreign)
	r.Start()

	r.Apply(rig.Grant(tuple))
	r.Holds(tuple)
	for _, year := range []string{"2030", "2031", "2031", "", ""} {
		grant, stored := until(year)
		r.Apply(grant)
		r.Holds(stored)
		r.Exits(0, "repair")
	}
	r.Apply(rig.Revoke(tuple))
	r.Holds()
	assert.Empty(t, r.DeadLetters())
}

func TestADeletionSweepsWhatWasStoredBeforeIt(t *testing.T) {
	r := newRig(t)
	r.Write(numbered("user:f%d reader knowledge_base:x", 0, 250)...)
	r.Write("user:f reader data_source:x", "knowledge_base:x parent_kb data_source:other")
	bystanders := numbered("user:f%d reader knowledge_base:y", 0, 1000)
	r.Write(bystanders...)

	// SQLite rounds its times to milliseconds, so the deletion keeps clear of the writes around it.
	const margin = 2 * time.Millisecond
	deletion := rig.At(time.Now().Add(margin), events.DatasourceDeleted{DatasourceID: "x"})
	r.Eventually(func(t *assert.CollectT) { assert.Greater(t, time.Since(deletion.Time), margin) })
	r.Write("user:later reader data_source:x")

	proxy := faults.NewHTTP(t, r.OpenFGA)
	var reads, writes atomic.Int64
	proxy.Handle(func(c faults.Call) {
		if c.Is("read") {
			reads.Add(1)
		}
		if c.Is("write", "user:f") && writes.Add(1) == 2 {
			answer500(c)
			return
		}
		c.Pass()
	})
	r.Start("--openfga-url", proxy.URL)

	r.Send(deletion)

	r.Holds(append(bystanders, "user:later reader data_source:x")...)
	assert.Less(t, reads.Load(), int64(10), "the store has 13 pages")
}

func TestTeamsAndUsersAreSweptOnEveryType(t *testing.T) {
	r := newRig(t)
	grantsOf := func(team string) []string {
		return []string{
			team + "#member reader knowledge_base:k",
			team + "#admin manager data_source:d",
			team + "#member user agent:a",
			team + "#member user skill:s",
			team + "#member caller tool:t",
			team + "#admin admin organization:caipe",
		}
	}
	r.Write(slices.Concat(
		grantsOf("team:gone"),
		grantsOf("team:archived"),
		grantsOf("team:gone2"),
	)...)
	r.Write(
		"user:u member team:gone",
		"user:u member team:archived",
		"user:gone member team:gone2",
		"user:gone owner skill:s",
	)
	stored := time.Now().Add(2 * time.Millisecond)
	r.Start()

	activated := events.TeamStatusChanged{Team: "archived", Status: events.StatusActive}
	archived := events.TeamStatusChanged{Team: "archived", Status: events.StatusArchived}
	r.Send(rig.At(stored.Add(time.Millisecond), activated))
	receipts := r.Send(rig.At(stored, archived))
	assert.Equal(t, events.Superseded, receipts[0].Outcome)

	r.Apply(
		events.ResourceDeleted{Resource: "team:gone"},
		events.ResourceDeleted{Resource: "user:gone"},
	)
	r.Holds(append(grantsOf("team:gone2"), "user:u member team:archived")...)
}

func TestAConditionThatCannotBeWrittenLeavesNoPlainTupleBehind(t *testing.T) {
	r := newRig(t)
	w := r.Start()
	conditional := rig.Grant(anne)
	conditional.Origin = "okta"
	conditional.Condition = &events.Condition{Name: "until"}
	r.Apply(rig.Grant(anne), conditional)
	r.Holds(anne)
	w.Stop()
	r.WriteModel(edited(t, "sample.fga", "user with until, ", ""))
	r.Start()

	dryRun := r.Run(body(rig.Now(rig.Revoke(anne))), "publish --dry-run")
	assert.Contains(t, dryRun.Out, "- "+anne)
	r.Apply(rig.Revoke(anne))
	r.Holds()
}
