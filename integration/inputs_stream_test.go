package integration

import (
	"encoding/json"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/app/modelfile"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
	"github.com/tuplesync/tuplesync/internal/testkit/servers"
)

// application has a stream of its own, which the input "app" reads.
type application struct {
	*rig.Rig
	t      *testing.T
	stream string
}

func newApplication(t *testing.T, r *rig.Rig) application {
	return application{Rig: r, t: t, stream: "APP_" + r.Namespace}
}

func (a application) subject(last string) string { return "app." + a.Namespace + "." + last }

func (a application) create(config jetstream.StreamConfig) jetstream.Stream {
	config.Name = a.stream
	config.Subjects = []string{a.subject(">")}
	return must(a.Broker.JS.CreateStream(a.t.Context(), config))
}

// flags give a worker the input, with more lines.
func (a application) flags(lines ...string) []string {
	input := sharingInput("app", append(lines, "stream: "+a.stream)...)
	return []string{"--mapping", mappingFile(a.t, input)}
}

func (a application) say(last string, messages ...string) {
	for _, message := range messages {
		must(a.Broker.JS.Publish(a.t.Context(), a.subject(last), []byte(message)))
	}
}

func (a application) consumer() (jetstream.Consumer, error) {
	name := a.Broker.FeedConsumer(broker.Feed{Input: "app"})
	return a.Broker.JS.Consumer(a.t.Context(), a.stream, name)
}

// settled waits until every message and every event is acknowledged.
func (a application) settled() {
	a.t.Helper()
	a.Eventually(func(t *assert.CollectT) {
		consumer, err := a.consumer()
		require.NoError(t, err)
		assert.Zero(t, broker.FeedState{Consumer: consumer.CachedInfo()}.Pending())
	})
	a.Drained()
}

func TestAStreamIsWaitedForAndReadAgainWhenItIsMadeAgain(t *testing.T) {
	a := newApplication(t, newRig(t))
	w := a.Start(a.flags()...)
	a.Start(a.flags()...)
	w.Says("stream not found")
	assert.Contains(t, a.Run("", "status").Out, "create "+a.stream)
	w.Becomes(http.StatusOK)

	a.create(jetstream.StreamConfig{})
	for _, user := range numbered("u%d", 0, 300) {
		a.say("x", share("grant", user), `{"type": "other"}`, share("revoke", user))
	}
	a.say("x", share("grant", "anne"))
	a.settled()
	a.Holds(anne)

	require.NoError(t, a.Broker.JS.DeleteStream(t.Context(), a.stream))
	a.create(jetstream.StreamConfig{Retention: jetstream.WorkQueuePolicy})
	a.say("x", share("grant", "u0"))
	a.Reaches(anne, readerOfA("u0"))
	a.settled()
	assert.Empty(t, a.DeadLetters())
}

func TestACrashBetweenStoreAndAckChangesNothing(t *testing.T) {
	for name, crash := range map[string]func(*mortal){
		"before the events are stored": beforePublish(".events.", "", 1),
		"before the ack":               beforePublish("$JS.ACK.APP_", "", 1),
	} {
		t.Run(name, func(t *testing.T) {
			a := newApplication(t, newRig(t))
			a.create(jetstream.StreamConfig{})
			m := startMortal(t, a.Rig, a.flags()...)
			crash(m)
			a.say("x", share("grant", "anne", "bob"))
			<-m.dead
			assert.Zero(t, must(a.consumer()).CachedInfo().AckFloor.Stream)

			a.Post(rig.Now(rig.Revoke(anne)))
			a.Start(append(a.flags(), "--ack-wait", "1s")...)
			a.settled()
			a.Holds(bob)
		})
	}
}

func TestACopyInTheStreamKeepsTheTimeOfAnOriginalThatAnotherReplicaHolds(t *testing.T) {
	a := newApplication(t, newRig(t))
	a.create(jetstream.StreamConfig{})
	flags := append(a.flags("id: body.id"), "--ack-wait", "10m")
	w := a.Start(flags...)
	a.settled()
	w.Stop()
	a.say("x", share("grant", "anne"), share("revoke", "anne"))
	for range 2 {
		must(must(a.consumer()).Next())
	}

	a.say("x", share("grant", "anne"), share("grant", "bob"))
	a.Start(flags...)
	a.Reaches(bob)
	a.say("x", strings.Replace(share("grant", "anne"), "}", `, "try": 3}`, 1), share("grant", "cy"))
	a.Reaches(bob, readerOfA("cy"))
	a.Drained()
	a.Holds(bob, readerOfA("cy"))
}

func TestAnUnmappedMessageIsRedrivenAsItFirstCame(t *testing.T) {
	a := newApplication(t, newRig(t))
	a.create(jetstream.StreamConfig{})
	flags := a.flags(`id: headers["nats-msg-id"] + subject`)
	w := a.Start(flags...)
	const message = `{"type": "grant", "people": ["anne", "bob"]}`
	must(a.Broker.JS.PublishMsg(t.Context(), &nats.Msg{
		Subject: a.subject("x"),
		Header:  nats.Header{jetstream.MsgIDHeader: {"m1"}, "Authorization": {"hunter2"}},
		Data:    []byte(message),
	}))
	a.say("x", "not JSON")
	a.settled()
	id := "m1" + a.subject("x")

	letters := a.Stream(a.Broker.DeadLetterStream())
	require.Len(t, letters, 2)
	assert.Equal(t, message, string(letters[0].Body))
	assert.Regexp(t, "entry 1.*users", letters[0].Header.Get("Tuplesync-Error"))
	assert.NotContains(t, fmt.Sprint(letters[0].Header, w.Log.String()), "hunter2")
	assert.Contains(t, a.Exits(0, "dlq show", id).Out, "(input app)")
	assert.Contains(t, a.Exits(1, "dlq redrive --all").Err, "dead letter 2 is rejected again")
	a.Exits(0, "dlq drop 2")
	assert.Empty(t, a.Stream(a.Broker.EventStream()))

	a.Apply(rig.Revoke(anne))
	w.Stop()
	loseLedger(a.Rig)
	mended := strings.Replace(readText(flags[1]), "body.users", "body.people", 1)
	a.Start("--mapping", writeFile(t, "mended.yaml", mended))
	a.Exits(1, "dlq redrive", id, flags[0], flags[1])
	assert.Equal(t, "1 dead letter redriven\n", a.Exits(0, "dlq redrive", id).Out)
	a.Holds(bob)
	assert.Empty(t, a.DeadLetters())
	assert.Len(t, a.Stream(a.stream), 2)
}

func TestACopyKeepsTheTimeOfAnOriginalThatIsADeadLetter(t *testing.T) {
	for name, sendCopy := range map[string]func(a application, grant string, mend func()){
		"sent again once the mapping is mended": func(a application, grant string, mend func()) {
			mend()
			a.say("x", grant)
		},
		"redriven first": func(a application, grant string, mend func()) {
			a.say("x", grant)
			a.settled()
			a.Exits(0, "dlq drop 1")
			mend()
			a.Exits(0, "dlq redrive 2")
		},
	} {
		t.Run(name, func(t *testing.T) {
			a := newApplication(t, newRig(t))
			a.create(jetstream.StreamConfig{})
			flags := a.flags("id: body.id")
			w := a.Start(flags...)
			const grant = `{"id": "m1", "type": "grant", "people": ["anne", "bob"]}`
			a.say("x", grant, share("revoke", "anne"))
			a.settled()

			sendCopy(a, grant, func() {
				w.Stop()
				mended := strings.Replace(readText(flags[1]), "body.users", "body.people", 1)
				a.Start("--mapping", writeFile(t, "mended.yaml", mended))
			})
			a.settled()
			a.Holds(bob)
		})
	}
}

func TestSubjectsThatAreAddedAreReadFromTheStart(t *testing.T) {
	for _, retention := range []jetstream.RetentionPolicy{
		jetstream.LimitsPolicy, jetstream.WorkQueuePolicy, jetstream.InterestPolicy,
	} {
		t.Run(retention.String(), func(t *testing.T) {
			a := newApplication(t, newRig(t))
			a.create(jetstream.StreamConfig{Retention: retention})
			w := a.Start(a.flags("subjects: [" + a.subject("x") + "]")...)
			a.settled()
			a.say("y", share("grant", "bob"))
			a.say("x", "not JSON", share("grant", "anne"))
			a.settled()
			a.Holds(anne)
			a.Exits(0, "dlq drop --all")
			w.Stop()

			a.say("x", share("revoke", "anne"))
			a.Start(a.flags("subjects: [" + a.subject("x") + ", " + a.subject("y") + "]")...)
			if retention == jetstream.InterestPolicy {
				a.Reaches()
				a.say("y", share("grant", "bob")) // Nobody had an interest in the first.
			}
			a.Reaches(bob)
			a.settled()
			assert.Empty(t, a.DeadLetters())
			a.Eventually(func(t *assert.CollectT) {
				assert.Len(t, must(a.consumer()).CachedInfo().Config.FilterSubjects, 2)
			})
		})
	}
}

func TestMessagesThatExpireUnreadAreReportedOnce(t *testing.T) {
	for _, subjects := range []string{"", "subjects: [app.*.x]"} {
		t.Run(subjects, func(t *testing.T) {
			a := newApplication(t, newRig(t))
			stream := a.create(jetstream.StreamConfig{MaxAge: 3 * time.Second})
			w := a.Start(a.flags(subjects)...)
			a.settled()
			w.Stop()
			a.say("x", share("grant", "anne"), share("grant", "bob"))
			a.Eventually(func(c *assert.CollectT) {
				assert.Zero(c, must(stream.Info(t.Context())).State.Msgs)
			})

			w = a.Start(a.flags(subjects)...)
			w.Says("messages 1 to 2 left the stream")
			w.Stop()
			assert.Contains(t, a.Exits(1, "dlq redrive --all").Err, "drop it")
			a.Exits(0, "dlq drop --all")
			a.Start(a.flags(subjects)...)
			a.say("x", share("grant", "bob"))
			a.Reaches(bob)
			assert.Empty(t, a.DeadLetters())
		})
	}
}

func TestFullStreamsDelayAnInputAndLoseNothing(t *testing.T) {
	a := newApplication(t, newRig(t))
	a.create(jetstream.StreamConfig{})
	w := a.Start(a.flags()...)
	limit := func(stream string, maxBytes int64) {
		config := must(a.Broker.StreamInfo(t.Context(), stream)).Config
		config.MaxBytes = maxBytes
		must(a.Broker.JS.UpdateStream(t.Context(), config))
	}
	limit(a.Broker.EventStream(), 1)
	limit(a.Broker.DeadLetterStream(), 1)
	a.say("x", "not JSON", share("grant", "anne"))
	w.Says("refuses it")

	limit(a.Broker.EventStream(), -1)
	a.Reaches(anne)
	w.Says("until its dead letter can be stored")
	limit(a.Broker.DeadLetterStream(), -1)
	a.settled()
	assert.Len(t, a.DeadLetters(), 1)
}

func TestAMessageWhoseEventNATSRefusesIsADeadLetter(t *testing.T) {
	a := newApplication(t, newRig(t))
	a.create(jetstream.StreamConfig{})
	a.Start(a.flags()...)
	config := eventStream(a.Rig).CachedInfo().Config
	config.MaxMsgSize = 500
	must(a.Broker.JS.UpdateStream(t.Context(), config))

	a.say("x", share("grant", strings.Repeat("x", 400)), share("grant", "anne"))
	a.settled()
	a.Holds(anne)
	require.Len(t, a.DeadLetters(), 1)
	assert.Contains(t, a.DeadLetters()[0].Error, "max_msg_size")
}

func TestTheDocumentedPermissionsCoverAnInput(t *testing.T) {
	t.Parallel()
	config := readText("../deploy/nats-permissions.conf")
	config = regexp.MustCompile(`\$\w+_PASSWORD`).ReplaceAllString(config, "test")
	// Here the worker's user stands in for the application too.
	config = strings.Replace(config, `"tuplesync.>"`, `"tuplesync.>", "app.>"`, 1)
	url := strings.Replace(ownNATS(t, config).URL, "//", "//worker:test@", 1)
	a := newApplication(t, rig.New(t, url, sharedOpenFGA, modelfile.Sample))
	a.create(jetstream.StreamConfig{})
	a.say("x", "not JSON", share("grant", "anne"))

	w := a.Start(append(a.flags("id: body.id"), "--namespace", "tuplesync")...)
	a.Reaches(anne)
	w.Says("is a dead letter")
	result := a.Exits(1, "dlq redrive --all", "--namespace", "tuplesync")
	assert.Contains(t, result.Err, "rejected again")
	assert.NotContains(t, w.Log.String(), "Violation")

	narrow := strings.Replace(config, `"$JS.ACK.>"`, `"$JS.ACK.TUPLESYNC_EVENTS.>"`, 1)
	a.NATS = strings.Replace(ownNATS(t, narrow).URL, "//", "//worker:test@", 1)
	report := a.Exits(1, "doctor", append(a.flags(), "--namespace", "tuplesync")...).Out
	assert.Contains(t, report, "read the stream of the input app")
}

func TestTheReleaseTakesAnUnmappedMessageForNoEvent(t *testing.T) {
	released, present := bothVersions(t)
	a := newApplication(t, present.Rig)
	a.create(jetstream.StreamConfig{})
	w := a.Start(a.flags()...)
	a.say("x", "not JSON", share("grant", "anne"))
	a.settled()
	w.Stop()

	assert.Contains(t, released.exits(0, "dlq list").Out, "1 dead letter")
	assert.Contains(t, released.exits(1, "dlq redrive --all").Err, "did not come from")
	released.loseLedger()
	released.start().finish()
	released.exits(0, "dlq drop --all")
	assert.Len(t, a.Stream(a.Broker.EventStream()), 1)
	a.Holds(anne)
}

func TestAStreamThatCannotBeReadSaysWhy(t *testing.T) {
	a := newApplication(t, newRig(t))
	queue := a.create(jetstream.StreamConfig{Retention: jetstream.WorkQueuePolicy})
	must(queue.CreateConsumer(t.Context(), jetstream.ConsumerConfig{Durable: "theirs"}))
	mirror := jetstream.StreamConfig{
		Name:   "COPY_" + a.Namespace,
		Mirror: &jetstream.StreamSource{Name: a.Broker.EventStream()},
	}
	must(a.Broker.JS.CreateStream(t.Context(), mirror))
	w := a.Start("--mapping", mappingFile(t,
		sharingInput("queue", "stream: "+a.stream),
		sharingInput("typo", "stream: "+a.stream, "subjects: [ap.>]"),
		sharingInput("loop", "stream: "+mirror.Name)))
	w.Says("a work queue gives each message to one consumer")
	w.Says("mend `subjects` of the input typo")
	w.Says("the input loop would read what it writes")
}

func TestAnAtomicBatchKeepsItsOrderThoughItHasOneTime(t *testing.T) {
	t.Parallel()
	cluster := must(servers.NATSCluster(t.TempDir(), ""))
	t.Cleanup(cluster.Kill)
	a := newApplication(t, rig.New(t, cluster.URL(), sharedOpenFGA, modelfile.Sample))
	if isNATS210(a.Rig) {
		t.Skip("NATS 2.10 has no atomic batches")
	}
	a.create(jetstream.StreamConfig{Replicas: 3, AllowAtomicPublish: true})
	for i, message := range []string{share("revoke", "anne"), share("grant", "anne")} {
		m := nats.NewMsg(a.subject("x"))
		m.Data = []byte(message)
		m.Header.Set("Nats-Batch-Id", "b")
		m.Header.Set("Nats-Batch-Sequence", fmt.Sprint(i+1))
		if i == 1 {
			m.Header.Set("Nats-Batch-Commit", "1")
		}
		reply := must(a.Broker.Conn.RequestMsg(m, rig.Patience))
		require.NotContains(t, string(reply.Data), "error")
	}
	stored := a.Stream(a.stream)
	require.Equal(t, stored[0].Arrived, stored[1].Arrived)

	a.Start(a.flags()...)
	// In a cluster, a consumer's server may not have the last message yet, and so looks drained.
	a.Reaches(anne)
	a.settled()
	a.Holds(anne)
	var first struct{ Time time.Time }
	require.NoError(t, json.Unmarshal(a.Stream(a.Broker.EventStream())[0].Body, &first))
	assert.True(t, first.Time.Equal(stored[0].Arrived))
}
