package broker

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/base/retry"
)

func TestANamespaceGivesEveryName(t *testing.T) {
	n := Names{Namespace: "eu-1"}
	assert.Equal(t, "EU-1_EVENTS", n.EventStream())
	assert.Equal(t, "EU-1_BUSTS", n.BustStream())
	assert.Equal(t, "EU-1_DEAD_LETTERS", n.DeadLetterStream())
	assert.Equal(t, "EU-1_JOURNAL", n.JournalStream())
	assert.Equal(t, "KV_EU-1_LEDGER", n.LedgerStream())
	assert.Equal(t, "eu-1.journal.rules", n.JournalSubject("rules"))
	assert.Equal(t, "eu-1.status", n.StatusSubject())
	assert.Equal(t, "eu-1", n.Durable())
	assert.True(t, n.IsEventSubject("eu-1.events.grant-changed"))
	assert.False(t, n.IsEventSubject("eu-10.events.grant-changed"))
	assert.False(t, n.IsEventSubject(n.DeadLetterSubject()))
}

func TestANamespaceIsOneShortToken(t *testing.T) {
	for _, good := range []string{"a", "Eu_1-b", strings.Repeat("a", 64)} {
		assert.NoError(t, checkNamespace(good))
	}
	for _, bad := range []string{"", "a.b", "a b", "*", ">", "-a", "a\n", strings.Repeat("a", 65)} {
		assert.ErrorContains(t, checkNamespace(bad), "TUPLESYNC_NAMESPACE", bad)
	}
}

func TestOnlyAPlainInboxIsAnswered(t *testing.T) {
	assert.True(t, IsInbox("_INBOX.abc.1"))
	for _, subject := range []string{
		"", "_INBOX", "_INBOX.", "_INBOXES.a", "tuplesync.events.grant-changed",
		"_INBOX.a..b", "_INBOX.a.", "_INBOX.*", "_INBOX.>", "_INBOX.a b", "_INBOX.é",
		"_INBOX." + strings.Repeat("a", maxReplyBytes),
	} {
		assert.False(t, IsInbox(subject), subject)
	}
}

func TestAMissingFileNamesItsSetting(t *testing.T) {
	absent := filepath.Join(t.TempDir(), "absent")
	for name, settings := range map[string]Settings{
		"NATS_CREDS": {CredsFile: absent},
		"NATS_NKEY":  {NKeyFile: absent},
		"NATS_TOKEN": {TokenFile: absent},
		"NATS_CA":    {CAFile: absent},
		"NATS_CERT":  {KeyFile: absent},
	} {
		settings.Namespace = "tuplesync"
		assert.ErrorContains(t, settings.Check(), name)
	}
	assert.NoError(t, Settings{Namespace: "tuplesync"}.Check())
}

func TestAFailureToConnectNamesTheRemedy(t *testing.T) {
	for text, remedy := range map[string]string{
		"nats: Authorization Violation":         "set NATS_CREDS",
		"nats: secure connection not available": "check NATS_CA",
		"nats: no servers available":            "start it",
	} {
		err := connectError("nats://host", errors.New(text))
		require.ErrorContains(t, err, remedy)
		assert.False(t, retry.IsTerminal(err), text)
	}

	err := connectError("nats://host", errors.New(`parse "nats://me:hunter2@host:x": bad port`))
	assert.True(t, retry.IsTerminal(err))
	assert.NotContains(t, err.Error(), "hunter2")
}

func TestErrorsAreKnownThroughTheirWrapping(t *testing.T) {
	coded := func(code jetstream.ErrorCode) error {
		return fmt.Errorf("write: %w", &jetstream.APIError{ErrorCode: code})
	}
	assert.True(t, IsConflict(coded(jetstream.JSErrCodeStreamWrongLastSequence)))
	assert.True(t, IsConflict(coded(errSequenceInFlight)))
	assert.False(t, IsConflict(coded(errSubjectsOverlap)))
	assert.False(t, IsConflict(nil))

	assert.True(t, retry.IsTerminal(TerminalIfGone(coded(jetstream.JSErrCodeStreamNotFound))))
	assert.False(t, retry.IsTerminal(TerminalIfGone(nats.ErrTimeout)))
}

func TestOnlySomeStatusesEndAPullQuietly(t *testing.T) {
	status := func(code, description string) error {
		return statusError(nats.Header{"Status": {code}, "Description": {description}})
	}
	assert.NoError(t, status("408", "Request Timeout"))
	assert.NoError(t, status("409", "Message Size Exceeds MaxBytes"))
	assert.NoError(t, status("409", "Batch Completed"))
	assert.ErrorIs(t, status("503", ""), errNoResponder)
	assert.ErrorContains(t, status("409", "Consumer Deleted"), "409 Consumer Deleted")
}

func TestATopologyThatWouldLoseEventsIsRefused(t *testing.T) {
	good := Topology{Replicas: 1, BustRetention: time.Hour, AckWait: time.Second}
	require.NoError(t, good.Check())
	for setting, spoil := range map[string]func(*Topology){
		"TUPLESYNC_STREAM_REPLICAS":  func(t *Topology) { t.Replicas = maxReplicas + 1 },
		"TUPLESYNC_STREAM_MAX_BYTES": func(t *Topology) { t.MaxBytes = 10 },
		"TUPLESYNC_RETENTION":        func(t *Topology) { t.Retention = time.Minute },
		"TUPLESYNC_BUST_RETENTION":   func(t *Topology) { t.BustRetention = 0 },
		"TUPLESYNC_ACK_WAIT":         func(t *Topology) { t.AckWait = time.Millisecond },
	} {
		bad := good
		spoil(&bad)
		assert.ErrorContains(t, bad.Check(), setting)
	}
}

func TestAStreamThatCouldLoseMessagesIsRefused(t *testing.T) {
	type config = jetstream.StreamConfig
	b := &Broker{Names: Names{Namespace: "t"}}
	describe := func(c config) string {
		if found := b.streamProblem(c); found != nil {
			return found.String()
		}
		return ""
	}
	problem := func(name string, c config) string {
		c.Name = name
		c.Subjects = []string{b.subjectOf(name)}
		return describe(c)
	}
	for want, c := range map[string]config{
		"sealed":              {Sealed: true},
		"retention":           {Retention: jetstream.WorkQueuePolicy},
		"in memory":           {Storage: jetstream.MemoryStorage},
		"discards old":        {MaxBytes: 1},
		"limits the messages": {MaxMsgsPerSubject: 1},
		"roll-ups":            {AllowRollup: true},
	} {
		assert.Contains(t, problem(b.EventStream(), c), want)
	}
	assert.Empty(t, problem(b.EventStream(), config{MaxBytes: 1, Discard: jetstream.DiscardNew}))
	assert.Empty(t, problem(b.BustStream(), config{Storage: jetstream.MemoryStorage, MaxMsgs: 1}))
	assert.Empty(t, problem(b.LedgerStream(), config{MaxMsgsPerSubject: 1, AllowRollup: true}))
	assert.Contains(t, problem(b.LedgerStream(), config{MaxAge: time.Hour}), "TTL")
	assert.Contains(t, problem(b.LedgerStream(), config{DiscardNewPerSubject: true}), "new value")
	renaming := config{SubjectTransform: &jetstream.SubjectTransformConfig{}}
	assert.Contains(t, problem(b.LedgerStream(), renaming), "renames")
	assert.Empty(t, problem(b.JournalStream(), config{AllowRollup: true}))

	takes := func(subject string) string {
		return describe(config{Name: b.EventStream(), Subjects: []string{subject}})
	}
	assert.Empty(t, takes("t.events.*"))
	assert.Contains(t, takes("t.events.grant-changed"), "does not take the subject")
}

func TestAConsumerThatCouldSkipEventsIsRefused(t *testing.T) {
	type config = jetstream.ConsumerConfig
	b := &Broker{Names: Names{Namespace: "t"}}
	for want, c := range map[string]config{
		"explicit acks":     {AckPolicy: jetstream.AckAllPolicy},
		"all of the stream": {DeliverPolicy: jetstream.DeliverNewPolicy},
		"filters":           {FilterSubject: "t.events.grant-changed"},
		"original pace":     {ReplayPolicy: jetstream.ReplayOriginalPolicy},
		"priority groups":   {PriorityGroups: []string{"a"}},
	} {
		assert.Contains(t, b.consumerProblem(c), want)
	}
	resumed := config{
		DeliverPolicy: jetstream.DeliverByStartSequencePolicy,
		Metadata:      map[string]string{resumedKey: "true"},
	}
	for _, c := range []config{{}, {FilterSubject: "t.events.>"}, resumed} {
		assert.Empty(t, b.consumerProblem(c))
	}
}

func TestAsyncPersistenceFailsTheCheckAndStillOpens(t *testing.T) {
	b := &Broker{Names: Names{Namespace: "t"}}
	config := jetstream.StreamConfig{
		Name:        b.EventStream(),
		Subjects:    []string{b.EventSubject(">")},
		PersistMode: jetstream.AsyncPersistMode,
	}
	assert.Nil(t, b.streamProblem(config))
	assert.True(t, b.asyncProblem(config).Fatal)
}
