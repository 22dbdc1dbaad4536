package integration

import (
	"context"
	"net/http"
	"os"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/app/modelfile"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/publish"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
	"github.com/tuplesync/tuplesync/internal/testkit/servers"
)

// clusterOf starts three servers of one binary, and returns the URL of one.
func clusterOf(t *testing.T, binary, config string, client ...nats.Option) (url string) {
	cluster, err := servers.NATSClusterFrom(binary, t.TempDir(), config, client...)
	require.NoError(t, err)
	t.Cleanup(cluster.Kill)
	return cluster.Nodes[0].URL
}

func editStream(r *rig.Rig, name string, edit func(*jetstream.StreamConfig)) {
	r.T.Helper()
	r.Must(func(ctx context.Context) error {
		info, err := r.Broker.StreamInfo(ctx, name)
		if err != nil {
			return err
		}
		edit(&info.Config)
		_, err = r.Broker.JS.UpdateStream(ctx, info.Config)
		return err
	})
}

func TestAFullClusterOnOldNATSReportsOnlyWhatItStored(t *testing.T) {
	binary := os.Getenv("TUPLESYNC_TEST_OLD_NATS")
	if binary == "" {
		t.Skip("TUPLESYNC_TEST_OLD_NATS names no nats-server 2.10")
	}
	t.Parallel()
	r := rig.New(t, clusterOf(t, binary, ""), sharedOpenFGA, modelfile.Sample)
	db := newDatabase(t, r)
	flags := db.flagsAnd("--outbox-collection=outbox", "--outbox-interval=50ms")
	w := startAPI(t, r, append(flags, "--stream-replicas=3")...)
	const carol = "user:carol reader agent:a"
	r.Apply(rig.Grant(anne), rig.Grant(bob), rig.Grant(carol))
	r.Send(rig.Now(rig.Grant("user:x can_read agent:a")))
	limit := func(events, letters int64) {
		editStream(r, r.Broker.EventStream(), func(c *jetstream.StreamConfig) {
			c.MaxMsgs = events
		})
		editStream(r, r.Broker.DeadLetterStream(), func(c *jetstream.StreamConfig) {
			c.MaxMsgs = letters
		})
	}
	overHTTP := body(rig.Now(rig.Revoke(anne)))
	fromAFile := body(rig.Now(rig.Revoke(bob)))
	malformed := broker.Message{Body: []byte("{"), Arrived: time.Now()}
	letter := []broker.DeadLetter{{Original: malformed}}

	limit(4, 1)
	db.insert("outbox", outboxRow(1, time.Now(), rig.Revoke(carol)))
	for range 2 {
		text, _ := w.expect(http.StatusServiceUnavailable, "ui", "/v1/events", overHTTP)
		assert.Contains(t, text, "maximum messages exceeded")
		assert.Contains(t, r.Run(fromAFile, "publish").Err, "raise the stream's max_msgs")
		assert.Error(t, r.Broker.StoreDeadLetters(t.Context(), letter)[0])
	}
	w.Counts(`tuplesync_retries_total{cause="nats"}`, 3)
	assert.EqualValues(t, 1, db.count("outbox"))

	limit(-1, -1)
	w.expect(http.StatusAccepted, "ui", "/v1/events", overHTTP)
	assert.Zero(t, r.Run(fromAFile, "publish").Code)
	require.NoError(t, r.Broker.StoreDeadLetters(t.Context(), letter)[0])
	assert.Len(t, r.DeadLetters(), 2)
	r.Reaches()
}

func TestARepeatIsStoredAgainUnlessTheStreamHoldsIt(t *testing.T) {
	t.Parallel()
	const users = `no_auth_user: all
authorization {users: [{user: all, password: a},
  {user: few, password: f, permissions: {publish: "*.events.*"}}]}`
	r := rig.Bare(t, ownNATS(t, users).URL, sharedOpenFGA)
	require.NoError(t, r.Broker.EnsureStreams(t.Context(), broker.Topology{Replicas: 1}))
	stream := eventStream(r)
	revoke := rig.Now(rig.Revoke(anne))
	c := newClient(t, r, r.NATS)
	publishAndCount := func() int {
		require.NoError(t, c.Publish(t.Context(), revoke))
		return len(r.Stream(r.Broker.EventStream()))
	}
	assert.Equal(t, 1, publishAndCount())
	assert.Equal(t, 1, publishAndCount(), "the stream holds it")

	quiet := nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {})
	blind := newClient(t, r, r.NATS, nats.UserInfo("few", "f"), quiet)
	require.NoError(t, blind.Publish(t.Context(), revoke))
	assert.Len(t, r.Stream(r.Broker.EventStream()), 2, "that publisher cannot see the first")

	require.NoError(t, stream.Purge(t.Context()))
	assert.Equal(t, 1, publishAndCount(), "it was purged")

	// Another publisher has used the Nats-Msg-Id that this event gets.
	revoke = rig.Now(rig.Revoke(bob))
	other := r.Messages(revoke)[0]
	publish.SetID(other)
	require.NotEmpty(t, other.Header.Get(jetstream.MsgIDHeader))
	other.Data = []byte("{}")
	must(r.Broker.JS.PublishMsg(t.Context(), other))
	assert.Equal(t, 3, publishAndCount(), "its sequence holds another message")
}

func TestAFullStreamRefusesEventsAndFollowsALargerSetting(t *testing.T) {
	r := newRig(t)
	w := startAPI(t, r, "--stream-max-bytes", "64KiB")
	b := r.Broker
	assertSizes := func(want int64) {
		for _, name := range []string{
			b.EventStream(), b.DeadLetterStream(), b.BustStream(), b.LedgerStream(),
		} {
			assert.Equal(t, want, must(b.StreamInfo(t.Context(), name)).Config.MaxBytes, name)
		}
	}
	assertSizes(64 << 10)
	r.Apply(rig.Grant(anne))
	filler := r.Messages(rig.Now(rig.Grant(bob)))
	for publish.SendAgain(t.Context(), b, filler) == nil {
		require.Less(t, must(eventStream(r).Info(t.Context())).State.Msgs, uint64(1000))
	}
	revoke := body(rig.Now(rig.Revoke(anne)))
	text, _ := w.expect(http.StatusServiceUnavailable, "ui", "/v1/events", revoke)
	assert.Regexp(t, b.EventStream()+".*maximum bytes exceeded.*TUPLESYNC_STREAM_MAX_BYTES", text)
	r.Reaches(anne, bob)
	w.Stop()

	r.Start("--stream-max-bytes", "32KiB").Stop()
	assert.EqualValues(t, 1, eventStream(r).CachedInfo().State.FirstSeq, "nothing was dropped")

	w = startAPI(t, r, "--stream-max-bytes", "1MiB")
	assertSizes(1 << 20)
	w.expect(http.StatusOK, "ui", "/v1/events?wait=60s", revoke)
	r.Holds(bob)
}
