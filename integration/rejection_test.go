package integration

import (
	"fmt"
	"slices"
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

// rejection is a message that must be rejected, and a part of the reason that it must get.
type rejection struct {
	// subject is what follows the prefix of the events' subjects.
	subject string
	body    string
	want    string
}

const granting, creating = "grant-changed", "datasource-created"

func badEvent(eventType, data string) string {
	return fmt.Sprintf(`{"id": "bad", "source": "test", "type": %q, "data": %s}`, eventType, data)
}

// badGrant grants a tuple. more is JSON that goes after the last field of its data.
func badGrant(tuple, more string) string {
	const layout = `{"subject": %q, "relation": %q, "resource": %q, "action": "grant"%s}`
	key := rig.Key(tuple)
	return badEvent(granting, fmt.Sprintf(layout, key.User, key.Relation, key.Object, more))
}

func badCreation(id string) string { return badEvent(creating, `{"datasource_id": "`+id+`"}`) }

var malformedMessages = []rejection{
	{subject: granting, body: `{"id": "bad", "source": `, want: "is not valid JSON"},
	{
		subject: "grant-made",
		body:    badEvent("grant-made", `{}`),
		want:    `type "grant-made" is unknown: use one of datasource-created,`,
	},
	{
		subject: granting,
		body:    badCreation("x"),
		want:    `type "datasource-created" is not the last token of the subject`,
	},
	{
		subject: creating + "." + granting,
		body:    badGrant("user:a reader agent:a", ""),
		want:    "is not the last token of the subject",
	},
	{
		subject: creating,
		body:    badEvent(creating, `{"datasource_id": "x", "ower": "user:a"}`),
		want:    `data has the unknown key "ower": the keys are datasource_id, creator, owner`,
	},
	{
		subject: creating,
		body: `{"id": "bad", "source": "s", "type": "datasource-created", ` +
			`"time": "2026-03-01T10:00:00", "data": {}}`,
		want: `time "2026-03-01T10:00:00" is not a time with a zone: write it as RFC 3339`,
	},
}

var refusedDatasources = []rejection{
	{subject: creating, body: badCreation(""), want: "data.datasource_id is empty"},
	{subject: creating, body: badCreation("*"), want: `data.datasource_id "*" has the id *`},
	{
		subject: creating,
		body:    badCreation(strings.Repeat("x", 242)),
		want:    "is too long for OpenFGA",
	},
	{
		subject: creating,
		body:    badCreation(strings.Repeat("語", 200)),
		want:    "is too long for OpenFGA",
	},
	{
		subject: creating,
		body:    badCreation("a:b"),
		want:    `data.datasource_id "a:b" has an id that holds ':'`,
	},
	{subject: creating, body: badCreation("a#b"), want: `holds '#'`},
	{subject: creating, body: badCreation("a b"), want: "holds white space"},
	{
		subject: creating,
		body:    badCreation(`a\u001b[2J`),
		want:    `"a\x1b[2J" has an id that holds a control character`,
	},
	{
		subject: creating,
		body:    badEvent(creating, `{"datasource_id": "x", "owner": "public"}`),
		want: `data.owner "public" cannot be a datasource's owner: ` +
			`use user:ID, service_account:ID, team:ID`,
	},
	{
		subject: creating,
		body: badEvent(creating,
			`{"datasource_id": "x", "owner": "user:a", "shared_with": ["user:b", "agent:c"]}`),
		want: `data.shared_with[1] "agent:c" is refused`,
	},
}

var refusedGrants = []rejection{
	{
		subject: granting,
		body:    badGrant("user:* reader knowledge_base:x", ""),
		want:    `use the subject "public"`,
	},
	{
		subject: granting,
		body:    badGrant("user:a can_read knowledge_base:x", ""),
		want:    `data.relation "can_read" is computed`,
	},
	{
		subject: granting,
		body:    badGrant("knowledge_base:x parent_kb data_source:x", ""),
		want:    `data.relation "parent_kb" is the link`,
	},
	{
		subject: granting,
		body:    badGrant("user:a member team:a", ""),
		want: `data.resource "team:a" is a team, and a grant on a team is membership: ` +
			`send team-membership-changed`,
	},
	{
		subject: granting,
		body:    badGrant("public own knowledge_base:x", ""),
		want: `data.subject "public" is refused, since the model does not let user:* ` +
			`be owner of knowledge_base: it takes user, service_account`,
	},
	{
		subject: granting,
		body:    badGrant("user:a raeder knowledge_base:x", ""),
		want: `data.relation "raeder" is refused, since the model has no relation raeder ` +
			`that can be written on knowledge_base: use ingestor, manager, owner, reader`,
	},
	{
		subject: granting,
		body:    badGrant("user:a reader dashboard:x", ""),
		want:    `data.resource "dashboard:x" is refused, since the model has no type dashboard`,
	},
	{
		subject: granting,
		body:    badGrant("team:a*b reader knowledge_base:x", ""),
		want:    "no * in the id of a userset",
	},
	{
		subject: granting,
		body:    badGrant("user:a reader agent:x", `, "condition": {"name": "weekdays"}`),
		want: `data.condition "weekdays" is refused, since the model has no such condition: ` +
			`use until`,
	},
	{
		subject: granting,
		body:    badGrant("user:a owner agent:x", `, "condition": {"name": "until"}`),
		want:    "does not let user with until be owner of agent",
	},
	{
		subject: granting,
		body: badGrant("user:a reader agent:x",
			`, "condition": {"name": "until", "context": {"expires": "soon"}}`),
		want: `data.condition "until" is refused, since OpenFGA says`,
	},
}

var refusedRemovals = []rejection{
	{
		subject: granting,
		body: strings.Replace(
			badGrant("user:a raeder knowledge_base:x", ""), `"grant"`, `"revoke"`, 1),
		want: `data.relation "raeder" is likely a typo`,
	},
	{
		subject: "resource-deleted",
		body:    badEvent("resource-deleted", `{"resource": "knowledge_base:x"}`),
		want:    "is part of a datasource: send datasource-deleted",
	},
}

func oversizedEvents() []rejection {
	longList := `{"datasource_id": "x", "shared_with": [` +
		strings.Repeat(`"public",`, events.MaxListItems) + `"public"]}`
	deepCondition := `, "condition": {"name": "until", "context": {"a": ` +
		strings.Repeat("[", 29) + strings.Repeat("]", 29) + "}}"
	return []rejection{
		{subject: creating, body: badEvent(creating, longList), want: "past the limit of 10000"},
		{
			subject: granting,
			body:    badGrant("user:a reader agent:x", deepCondition),
			want:    "past the limit of 32 levels",
		},
		{
			subject: creating,
			body:    badCreation(strings.Repeat("x", events.MaxBytes)),
			want:    "past the limit of 960 KiB",
		},
	}
}

func TestEachRejectionIsNamedAndItsNeighboursLand(t *testing.T) {
	r := newRig(t)
	w := r.Start()
	cases := slices.Concat(
		malformedMessages, refusedDatasources, refusedGrants, refusedRemovals, oversizedEvents())
	// Each bad message is followed by a good one.
	neighbours := numbered("user:n%d reader agent:a", 0, len(cases))
	var messages []*nats.Msg
	for i, c := range cases {
		messages = append(messages, &nats.Msg{
			Subject: r.Broker.EventSubject(c.subject),
			Header:  nats.Header{},
			Data:    []byte(c.body),
		})
		messages = append(messages, r.Messages(rig.Now(rig.Grant(neighbours[i])))...)
	}

	receipts := r.Request(messages...)()

	r.Holds(neighbours...)
	reasons := map[string]string{}
	for _, letter := range r.Stream(r.Broker.DeadLetterStream()) {
		original := letter.Header.Get("Tuplesync-Subject") + string(letter.Body)
		reasons[original] = letter.Header.Get(events.HeaderError)
	}
	require.Len(t, reasons, len(cases))
	for i, c := range cases {
		receipt := receipts[2*i]
		reason := reasons[r.Broker.EventSubject(c.subject)+c.body]
		assert.Equal(t, events.Receipt{ID: "bad", Outcome: events.Rejected, Error: reason}, receipt)
		assert.Contains(t, receipt.Error, c.want)
	}
	unapplied := w.Metric(`tuplesync_revocations_unapplied_total{outcome="rejected"}`)
	assert.Equal(t, 5.0, unapplied, "a revoke, a deletion, a transfer and two lists")
}

func TestADeadLetterTooLargeToStoreIsCutAndMarked(t *testing.T) {
	r := newRig(t)
	r.Start()
	largest := []byte(strings.Repeat("x", int(r.Broker.Conn.MaxPayload())))

	_, err := r.Broker.JS.Publish(t.Context(), r.Broker.EventSubject("grant-changed"), largest)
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
	bustsEverything := func(since time.Time) {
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
	bustsEverything(changed)

	w.Stop()
	changed = time.Now()
	r.WriteModel(modelfile.Sample)
	r.Start()
	bustsEverything(changed)
}

func TestARevokeThatTheModelForbids(t *testing.T) {
	r := newRig(t)
	r.WriteModel(withDashboards(t))
	w := r.Start()
	const (
		inLedger = "user:a reader dashboard:x"
		inStore  = "user:b reader dashboard:x"
		nowhere  = "user:c reader dashboard:x"
	)
	r.Apply(rig.Grant(inLedger))
	r.Write(inStore)
	olderGrant := rig.Now(rig.Grant(nowhere))
	w.Stop()
	r.WriteModel(modelfile.Sample)
	r.Start()

	revokes := timedNow(rig.Revoke(inLedger), rig.Revoke(inStore), rig.Revoke(nowhere))
	want := []events.Outcome{events.Applied, events.Applied, events.Rejected}
	for range 2 {
		for i, receipt := range r.Send(revokes...) {
			assert.Equal(t, want[i], receipt.Outcome)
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
	const (
		kept    = "user:a reader dashboard:x"
		revoked = "user:b reader dashboard:x"
		dropped = "user:c reader dashboard:x"
	)
	for _, tuple := range []string{kept, revoked, dropped} {
		event := rig.At(time.Time{}, rig.Grant(tuple))
		event.ID = rig.Key(tuple).User
		message := r.Messages(event)[0]
		_, err := r.Broker.JS.PublishMsg(t.Context(), message, jetstream.WithMsgID(event.ID))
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

	again := r.Exits(1, "dlq redrive", "user:a", "--output", "json")
	assert.Regexp(t, "dead letter 1 is rejected again: .*dashboard", again.Err)
	assert.JSONEq(t, `{"redriven": 0, "rejected": 1}`, again.Out)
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
	full := jetstream.StreamConfig{
		Name:     r.Broker.DeadLetterStream(),
		Subjects: []string{r.Broker.DeadLetterSubject()},
		MaxBytes: 10,
		Discard:  jetstream.DiscardNew,
	}
	_, err := r.Broker.JS.CreateStream(t.Context(), full)
	require.NoError(t, err)
	r.Start()

	wait := submit(r, rig.Grant("user:a can_read agent:a"))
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
		must(r.Broker.JS.PublishMsg(t.Context(), &nats.Msg{
			Subject: r.Broker.EventSubject("grant-changed"),
			Header:  nats.Header{"Status": {status}},
		}))
	}

	r.Start()
	r.Apply(rig.Grant(anne))
	r.Drained()

	assert.Len(t, r.DeadLetters(), 4)
	r.Exits(0, "replay")
}
