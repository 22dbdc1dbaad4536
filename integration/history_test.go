package integration

import (
	"encoding/json"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/query/chronicle"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

func historyOf(r *rig.Rig, thing string) (history chronicle.History) {
	r.JSON(&history, 0, "history", thing)
	return history
}

// outcomes gives each event as "id outcome".
func outcomesIn(history chronicle.History) (all []string) {
	for _, event := range history.Events {
		all = append(all, event.ID+" "+string(event.Outcome))
	}
	return all
}

func withID(id string, event events.Event) events.Event {
	event.ID = id
	return event
}

func TestHistorySaysWhatBecameOfEachEvent(t *testing.T) {
	r := newRig(t)
	a := startAPI(t, r)
	now := func(id string, data events.Data) events.Event { return withID(id, rig.Now(data)) }
	expiring := rig.Grant("user:anne read knowledge_base:b")
	expiring.ExpiresAt = time.Now().Add(-time.Minute)
	roster := rig.Roles("t", events.RoleMember, "user:annette")
	roster.Complete = true
	grant := now("grant", rig.Grant("user:anne read knowledge_base:a"))
	r.Send(
		grant,
		now("joined", rig.Roles("t", events.RoleAdmin, "user:anne", "user:bob")),
		now("revoke", rig.Revoke("user:anne read knowledge_base:a")),
		now("roster", roster),
		now("expiring", expiring),
		now("forbidden", rig.Grant("user:anne nonsense knowledge_base:a")),
		now("owner", ownedBy("c", "user:anne")),
		now("direct", rig.Grant("team:t read knowledge_base:c")),
		now("suspend", events.SubjectStatusChanged{Subject: "user:anne", Status: "suspended"}),
		grant,
		withID("late", rig.At(time.Now().Add(-time.Hour), rig.Grant("user:anne use agent:x"))),
	)
	r.Request(&nats.Msg{
		Subject: r.Broker.EventSubject(events.TypeGrantChanged),
		Header:  nats.Header{},
		Data: []byte(`{"id": "broken", "source": "s", "type": "grant-changed",
			"data": {"subject": "user:\u0061nne", "action": "revoke"}}`),
	})()

	history := historyOf(r, "user:anne")
	require.Equal(t, []string{
		"late suspended", "grant superseded", "joined superseded", "revoke applied",
		"expiring expired", "forbidden rejected", "owner suspended", "suspend applied",
		"broken rejected",
	}, outcomesIn(history))
	assert.Nil(t, history.Lost)
	assert.Equal(t, 1, history.Events[1].Copies)
	assert.Equal(t, "revoke", history.Events[1].By.EventID)
	assert.Equal(t, "roster", history.Events[2].By.EventID)
	assert.NotContains(t, history.Events[2].Says, "user:bob")
	assert.Contains(t, history.Events[5].Became, "nonsense")
	assert.Contains(t, history.Events[8].Became, "data.relation is missing")

	assert.Equal(t, []string{"joined superseded", "roster applied", "direct applied"},
		outcomesIn(historyOf(r, "team:t")))
	assert.Equal(t, []string{"direct applied"}, outcomesIn(historyOf(r, "team:t#member")))
	assert.Equal(t, []string{"owner applied", "direct applied"},
		outcomesIn(historyOf(r, "data_source:c")))
	assert.Contains(t, r.Exits(0, "history", "user:nobody", "-o", "json").Out, `"events": []`)
	assert.Contains(t, r.Exits(0, "history", "user:anne").Out, "(event revoke at ")
	r.Exits(2, "history", "anne")
	assert.Contains(t, r.Exits(0, "history", "usr:anne").Out, `the model has no type "usr"`)

	text, _ := a.expect(200, "reader", "/v1/history?thing=user:anne", "")
	var overHTTP chronicle.History
	require.NoError(t, json.Unmarshal([]byte(text), &overHTTP))
	assert.Equal(t, history, overHTTP)
	a.expect(400, "reader", "/v1/history?thing=anne", "")
}

func TestHistorySaysWhatTheStreamHasLostAndWhatWaits(t *testing.T) {
	r := newRig(t)
	worker := r.Start()
	r.Send(
		withID("lost", rig.Now(rig.Grant(anne))),
		withID("other", rig.Now(rig.Grant(bob))),
		withID("kept", rig.Now(rig.Roles("t", events.RoleMember, "user:anne"))),
	)
	r.Drained()
	worker.Stop()
	require.NoError(t, eventStream(r).Purge(t.Context(), jetstream.WithPurgeKeep(1)))
	r.Post(withID("waits", rig.Now(rig.Roles("t", events.RoleNone, "user:anne"))))

	history := historyOf(r, "user:anne")
	assert.Equal(t, []string{"kept applied", "waits waiting"}, outcomesIn(history))
	require.NotNil(t, history.Lost)
	assert.EqualValues(t, 2, history.Lost.Events)
	assert.Equal(t, history.Events[0].Arrived, history.Lost.KeptSince)
	require.Len(t, history.Lost.Remembered, 1)
	assert.Equal(t, "lost", history.Lost.Remembered[0].ID)
	assert.Equal(t, chronicle.Applied, history.Lost.Remembered[0].Outcome)
	assert.Contains(t, r.Exits(0, "history", "user:anne").Out, "The stream has lost 2 events")
}

func TestHistoryShowsAnUnfinishedList(t *testing.T) {
	r := newRig(t)
	r.Start()
	part := rig.Roles("t", events.RoleMember, "user:anne")
	part.Complete = true
	part.Part = events.Part{Number: 1, Count: 3}
	r.Apply(part)

	event := historyOf(r, "team:t").Events[0]
	assert.Contains(t, event.Says, "(part 1 of 3)")
	assert.Contains(t, event.Became, "until these parts come: 2-3")
}
