package integration

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/app/modelfile"
	"github.com/tuplesync/tuplesync/internal/edge/deadletter"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

func TestEachRejectionIsNamedAndItsNeighboursLand(t *testing.T) {
	r := newRig(t)
	w := r.Start()
	event := func(eventType, data string) string {
		return fmt.Sprintf(`{"id": "bad", "source": "test", "type": %q, "data": %s}`, eventType, data)
	}
	grant := func(tuple, more string) string {
		key := rig.Key(tuple)
		return event("grant-changed", fmt.Sprintf(`{"subject": %q, "relation": %q, "resource": %q, "action": "grant"%s}`, key.User, key.Relation, key.Object, more))
	}
	created := func(id string) string { return event("datasource-created", `{"datasource_id": "`+id+`"}`) }
	const granting, creating = "grant-changed", "datasource-created"

	cases := []struct{ subject, body, want string }{
		{granting, `{"id": "bad", "source": `, "is not valid JSON"},
		{"grant-made", event("grant-made", `{}`), `type "grant-made" is unknown: use one of datasource-created,`},
		{granting, created("x"), `type "datasource-created" is not the last token of the subject`},
		{creating + "." + granting, grant("user:a reader agent:a", ""), "is not the last token of the subject"},
		{creating, event(creating, `{"datasource_id": "x", "ower": "user:a"}`), `data has the unknown key "ower": the keys are datasource_id, creator, owner`},
		{creating, `{"id": "bad", "source": "s", "type": "datasource-created", "time": "2026-03-01T10:00:00", "data": {}}`, `time "2026-03-01T10:00:00" is not a time with a zone: write it as RFC 3339`},
		{creating, created(""), "data.datasource_id is empty"},
		{creating, created("*"), `data.datasource_id "*" has the id *`},
		{creating, created(strings.Repeat("x", 242)), "is too long for OpenFGA"},
		{creating, created(strings.Repeat("語", 200)), "is too long for OpenFGA"},
		{creating, created("a:b"), `data.datasource_id "a:b" has an id that holds ':'`},
		{creating, created("a#b"), `holds '#'`},
		{creating, created("a b"), "holds white space"},
		{creating, created(`a\u001b[2J`), `"a\x1b[2J" has an id that holds a control character`},
		{creating, event(creating, `{"datasource_id": "x", "owner": "public"}`), `data.owner "public" cannot be a datasource's owner: use user:ID, service_account:ID, team:ID`},
		{creating, event(creating, `{"datasource_id": "x", "owner": "user:a", "shared_with": ["user:b", "agent:c"]}`), `data.shared_with[1] "agent:c" is refused`},
		{granting, grant("user:* reader knowledge_base:x", ""), `use the subject "public"`},
		{granting, grant("user:a can_read knowledge_base:x", ""), `data.relation "can_read" is computed`},
		{granting, grant("knowledge_base:x parent_kb data_source:x", ""), `data.relation "parent_kb" is the link`},
		{granting, grant("user:a member team:a", ""), `data.resource "team:a" is a team, and a grant on a team is membership: send team-membership-changed`},
		{granting, grant("public own knowledge_base:x", ""), `data.subject "public" is refused, since the model does not let user:* be owner of knowledge_base: it takes user, service_account`},
		{granting, grant("user:a raeder knowledge_base:x", ""), `data.relation "raeder" is refused, since the model has no relation raeder that can be written on knowledge_base: use ingestor, manager, owner, reader`},
		{granting, grant("user:a reader dashboard:x", ""), `data.resource "dashboard:x" is refused, since the model has no type dashboard`},
		{granting, grant("team:a*b reader knowledge_base:x", ""), "no * in the id of a userset"},
		{granting, grant("user:a reader agent:x", `, "condition": {"name": "weekdays"}`), `data.condition "weekdays" is refused, since the model has no such condition: use until`},
		{granting, grant("user:a owner agent:x", `, "condition": {"name": "until"}`), "does not let user with until be owner of agent"},
		{granting, grant("user:a reader agent:x", `, "condition": {"name": "until", "context": {"expires": "soon"}}`), `data.condition "until" is refused, since OpenFGA says`},
		{granting, strings.Replace(grant("user:a raeder knowledge_base:x", ""), `"grant"`, `"revoke"`, 1), `data.relation "raeder" is likely a typo`},
		{"resource-deleted", event("resource-deleted", `{"resource": "knowledge_base:x"}`), "is part of a datasource: send datasource-deleted"},
		{creating, event(creating, `{"datasource_id": "x", "shared_with": [`+strings.Repeat(`"public",`, events.MaxListItems)+`"public"]}`), "past the limit of 10000"},
		{granting, grant("user:a reader agent:x", `, "condition": {"name": "until", "context": {"a": `+strings.Repeat("[", 29)+strings.Repeat("]", 29)+"}}"), "past the limit of 32 levels"},
		{creating, created(strings.Repeat("x", events.MaxBytes)), "past the limit of 960 KiB"},
	}
	neighbours := numbered("user:n%d reader agent:a", 0, len(cases))
	var messages []*nats.Msg
	for i, c := range cases {
		messages = append(messages, &nats.Msg{Subject: r.Broker.EventSubject(c.subject), Header: nats.Header{}, Data: []byte(c.body)})
		messages = append(messages, r.Messages(rig.Now(rig.Grant(neighbours[i])))...)
	}
	receipts := r.Request(messages...)()

	r.Holds(neighbours...)
	reasons := map[string]string{}
	for _, letter := range r.Stream(r.Broker.DeadLetterStream()) {
		reasons[letter.Header.Get("Tuplesync-Subject")+string(letter.Body)] = letter.Header.Get(events.HeaderError)
	}
	require.Len(t, reasons, len(cases))
	for i, c := range cases {
		receipt := receipts[2*i]
		assert.Equal(t, events.Receipt{ID: "bad", Outcome: events.Rejected, Error: reasons[r.Broker.EventSubject(c.subject)+c.body]}, receipt)
		assert.Contains(t, receipt.Error, c.want)
	}
	assert.Equal(t, 5.0, w.Metric(`tuplesync_revocations_unapplied_total{outcome="rejected"}`), "a revoke, a deletion, a transfer and two lists")
}

func TestADeadLetterTooLargeToStoreIsCutAndMarked(t *testing.T) {
	r := newRig(t)
	r.Start()
	_, err := r.Broker.JS.Publish(t.Context(), r.Broker.EventSubject("grant-changed"), []byte(strings.Repeat("x", int(r.Broker.Conn.MaxPayload()))))
	require.NoError(t, err)
	r.Drained()
	letters := r.DeadLetters()
	require.Len(t, letters, 1)
	assert.True(t, letters[0].Truncated)
	assert.Contains(t, r.Exits(1, "dlq redrive", "--all").Err, "cannot be redriven")
	r.Exits(0, "dlq drop", "1")
	assert.Empty(t, r.DeadLetters())
}

func TestANewerModelIsLookedForBeforeARejection(t *testing.T) {
	r := newRig(t)
	w := r.Start()
	busted := func(since time.Time) {
		r.Eventually(func(t *assert.CollectT) {
			var all bool
			for _, bust := range r.Busts(since) {
				all = all || bust.Data.All
			}
			assert.True(t, all)
		})
	}
	changed := time.Now()
	r.WriteModel(withDashboards(t))
	r.Apply(rig.Grant("user:a reader dashboard:x"))
	r.Holds("user:a reader dashboard:x")
	busted(changed)

	w.Stop()
	changed = time.Now()
	r.WriteModel(modelfile.Sample)
	r.Start()
	busted(changed)
}

func TestARevokeThatTheModelForbids(t *testing.T) {
	r := newRig(t)
	r.WriteModel(withDashboards(t))
	w := r.Start()
	const inLedger, inStore, nowhere = "user:a reader dashboard:x", "user:b reader dashboard:x", "user:c reader dashboard:x"
	r.Apply(rig.Grant(inLedger))
	r.Write(inStore)
	olderGrant := rig.Now(rig.Grant(nowhere))
	w.Stop()
	r.WriteModel(modelfile.Sample)
	r.Start()

	revokes := []events.Event{rig.Now(rig.Revoke(inLedger)), rig.Now(rig.Revoke(inStore)), rig.Now(rig.Revoke(nowhere))}
	for range 2 {
		for i, receipt := range r.Send(revokes...) {
			assert.Equal(t, []events.Outcome{events.Applied, events.Applied, events.Rejected}[i], receipt.Outcome)
		}
		r.Holds()
	}
	r.WriteModel(withDashboards(t))
	assert.Equal(t, events.Superseded, r.Send(olderGrant)[0].Outcome)
	r.Holds()
}

func TestRedriveKeepsTheFirstTimeAndBeatsTheDuplicateWindow(t *testing.T) {
	r := newRig(t)
	r.Start()
	const kept, revoked, dropped = "user:a reader dashboard:x", "user:b reader dashboard:x", "user:c reader dashboard:x"
	for _, tuple := range []string{kept, revoked, dropped} {
		event := rig.At(time.Time{}, rig.Grant(tuple))
		event.ID = rig.Key(tuple).User
		_, err := r.Broker.JS.PublishMsg(t.Context(), r.Messages(event)[0], jetstream.WithMsgID(event.ID))
		require.NoError(t, err)
	}
	r.Drained()
	var listed []deadletter.Letter
	r.JSON(&listed, 0, "dlq list")
	require.Len(t, listed, 3)
	assert.Equal(t, "user:a", listed[0].ID)
	assert.Contains(t, r.Exits(0, "dlq show", "user:a").Out, `"resource":"dashboard:x"`)
	assert.Contains(t, r.Exits(1, "dlq show", "nobody").Err, "no dead letter has the id")
	r.Exits(2, "dlq drop")

	r.Exits(0, "dlq redrive", "user:a")
	r.Drained()
	assert.Len(t, r.DeadLetters(), 3, "it is rejected again")

	r.WriteModel(withDashboards(t))
	r.Apply(rig.Revoke(revoked))
	r.Exits(0, "dlq drop", "user:c")
	assert.Equal(t, "2 dead letters redriven\n", r.Exits(0, "dlq redrive", "--all").Out)
	r.Drained()
	r.Holds(kept)
	assert.Empty(t, r.DeadLetters())
}

func TestAFullDeadLetterStreamHoldsUpNobodyAndLosesNothing(t *testing.T) {
	r := newRig(t)
	full := jetstream.StreamConfig{Name: r.Broker.DeadLetterStream(), Subjects: []string{r.Broker.DeadLetterSubject()}, MaxBytes: 10, Discard: jetstream.DiscardNew}
	_, err := r.Broker.JS.CreateStream(t.Context(), full)
	require.NoError(t, err)
	r.Start()
	wait := r.Request(r.Messages(rig.Now(rig.Grant("user:a can_read agent:a")))...)
	r.Apply(rig.Grant("user:a reader agent:a"))

	full.MaxBytes = -1
	_, err = r.Broker.JS.UpdateStream(t.Context(), full)
	require.NoError(t, err)
	assert.Equal(t, events.Rejected, wait()[0].Outcome)
	assert.Len(t, r.DeadLetters(), 1)
}

func TestAMessageThatPosesAsTheServersIsJustADeadLetter(t *testing.T) {
	r := newRig(t)
	r.Start().Stop()
	for _, status := range []string{"100", "404", "408", "503"} {
		must(r.Broker.JS.PublishMsg(t.Context(), &nats.Msg{Subject: r.Broker.EventSubject("grant-changed"), Header: nats.Header{"Status": {status}}}))
	}
	r.Start()
	r.Apply(rig.Grant(anne))
	r.Drained()
	assert.Len(t, r.DeadLetters(), 4)
	r.Exits(0, "replay")
}
