package integration

import (
	"bufio"
	"context"
	"fmt"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	natsjwt "github.com/nats-io/jwt/v2"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/app/modelfile"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/testkit/faults"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
	"github.com/tuplesync/tuplesync/internal/testkit/servers"
)

// accountWith is the settings of a NATS whose one account has some limits on JetStream.
func accountWith(limits string) string {
	const layout = "jetstream {}\nno_auth_user: u\n" +
		"accounts {A {jetstream {%s}, users: [{user: u, password: p}]}}\n"
	return fmt.Sprintf(layout, limits)
}

// rigOnOwnNATS leaves t.Parallel to the test.
func rigOnOwnNATS(t *testing.T, config string) *rig.Rig {
	return rig.New(t, ownNATS(t, config).URL, sharedOpenFGA, modelfile.Sample)
}

func isNATS210(r *rig.Rig) bool {
	return strings.HasPrefix(r.Broker.Conn.ConnectedServerVersion(), "2.10.")
}

// longUsers have ids of 400 bytes, so that a write's record and its bust are large.
func longUsers(count int) []string { return numbered("user:%0400d", 0, count) }

// joinOneByOne returns a small event for each user, and the tuples that they lead to.
func joinOneByOne(users []string) (all []events.Event, tuples []string) {
	for _, user := range users {
		all = append(all, rig.Now(rig.Roles("a", events.RoleMember, user)))
		tuples = append(tuples, user+" member team:a")
	}
	return all, tuples
}

// assertADeadLetterIsCut sends a malformed event that only just fits.
func assertADeadLetterIsCut(t *testing.T, r *rig.Rig, size int) {
	subject := r.Broker.EventSubject("grant-changed")
	must(r.Broker.JS.Publish(t.Context(), subject, []byte(strings.Repeat("x", size))))
	r.Drained()
	letters := r.DeadLetters()
	require.Len(t, letters, 1)
	assert.True(t, letters[0].Truncated)
}

func TestTheWorkerFitsATightServerAndAccount(t *testing.T) {
	t.Parallel()
	const server = `max_payload: 16KB, max_control_line: 1024, max_subscriptions: 32
max_subscription_tokens: 4
jetstream {limits {max_request_batch: 50, max_ack_pending: 10, duplicate_window: "1s"}}
`
	const account = "max_mem: 0, max_file: 64MB, max_streams: 5, max_consumers: 8, " +
		"max_ack_pending: 10, max_bytes_required: true, disk_max_stream_bytes: 8MB"
	r := rigOnOwnNATS(t, accountWith(account)+server)
	since := time.Now()
	r.Start("--stream-max-bytes", "8MiB").Stop()
	backlog, tuples := joinOneByOne(longUsers(300))
	r.Post(backlog...)

	w := startAPI(t, r, "--stream-max-bytes", "8MiB")
	r.Reaches(tuples...)
	r.Announced(since)
	assertADeadLetterIsCut(t, r, 16<<10)
	assert.Contains(t, r.Exits(0, "status", "--output", "json").Out, `"ready": true`)

	// More publishers wait for receipts than the worker may have subscriptions.
	var publishers sync.WaitGroup
	for _, user := range longUsers(50) {
		leave := body(rig.Now(rig.Roles("a", events.RoleNone, user)))
		publishers.Go(func() {
			code, text, _ := rig.Do(http.MethodPost, w.URL+"/v1/events?wait=60s", leave,
				"Authorization", "Bearer ui")
			assert.Equal(t, http.StatusOK, code, text)
		})
	}
	publishers.Wait()
	r.Holds(tuples[50:]...)
	assert.Empty(t, r.Send(rig.Now(events.ResourceDeleted{Resource: "team:a"}))[0].Error)
	r.Holds()

	small := rig.Now(rig.Grant(anne))
	large := rig.Now(rig.Roles("b", events.RoleMember, longUsers(50)...))
	stored := len(r.Stream(r.Broker.EventStream()))
	const refusal = `event 2: maximum payload exceeded.*max_payload \(now 16384\); nothing was`
	text, _ := w.expect(http.StatusRequestEntityTooLarge, "ui", "/v1/events", body(small, large))
	assert.Regexp(t, refusal, text)
	assert.Regexp(t, refusal, r.Run(body(small, large), "publish").Err)
	assert.Regexp(t, refusal, newClient(t, r, r.NATS).Publish(t.Context(), small, large))
	assert.Len(t, r.Stream(r.Broker.EventStream()), stored)
	assert.NotContains(t, w.Log.String(), "exceed")
}

func TestTheWorkerFitsSmallBuffers(t *testing.T) {
	r := newRig(t)
	config := "max_payload: 64KB, max_pending: 256KB\n"
	if !isNATS210(r) {
		config += "jetstream {max_buffered_msgs: 20}"
	}
	r = rigOnOwnNATS(t, config)
	r.Start().Stop()
	backlog := make([]events.Event, 200)
	for i := range backlog {
		backlog[i] = rig.Now(rig.Roles("a", events.RoleMember, longUsers(100)...))
	}
	require.NoError(t, newClient(t, r, r.NATS).Publish(t.Context(), backlog...))

	r.Start("--ack-wait", "1s")
	r.Drained()
	assert.Len(t, r.Tuples(), 100)
}

func TestTheWorkerFitsTheLimitsOfItsStreams(t *testing.T) {
	r := newRig(t)
	b := r.Broker
	since := time.Now()
	r.Start().Stop()
	for _, name := range []string{
		b.EventStream(), b.DeadLetterStream(), b.BustStream(), b.LedgerStream(),
	} {
		editStream(r, name, func(c *jetstream.StreamConfig) {
			c.MaxMsgSize = 8 << 10
			c.ConsumerLimits.InactiveThreshold = 30 * time.Second
			c.ConsumerLimits.MaxAckPending = 5
		})
	}
	backlog, tuples := joinOneByOne(longUsers(150))
	r.Post(backlog...)
	db := newDatabase(t, r)
	tooLarge := outboxRow(1, time.Now(), rig.Grant(bob))
	tooLarge["type"] = "team-membership-changed"
	tooLarge["data"] = map[string]any{"team": "b", "members": memberRows(longUsers(30))}
	db.insert("outbox", tooLarge, outboxRow(2, time.Now(), rig.Grant(anne)))

	w := startAPI(t, r, db.flagsAnd("--outbox-collection=outbox", "--outbox-interval=50ms")...)
	r.Reaches(append(tuples, anne)...)
	r.Announced(since)
	w.Says("an outbox row is set aside")
	assertADeadLetterIsCut(t, r, 8<<10)

	large := rig.Now(rig.Roles("b", events.RoleMember, longUsers(30)...))
	setting := "max_msg_size of the stream " + b.EventStream()
	text, _ := w.expect(http.StatusRequestEntityTooLarge, "ui", "/v1/events", body(large))
	assert.Contains(t, text, setting)
	assert.ErrorContains(t, newClient(t, r, r.NATS).Publish(t.Context(), large), setting)

	// A limit that is lowered under a running worker is learnt from its first refusal.
	for _, name := range []string{b.BustStream(), b.LedgerStream()} {
		editStream(r, name, func(c *jetstream.StreamConfig) { c.MaxMsgSize = 4 << 10 })
	}
	r.Apply(events.ResourceDeleted{Resource: "team:a"})
	r.Holds(anne)
	r.Announced(since)

	editStream(r, b.EventStream(), func(c *jetstream.StreamConfig) {
		c.Discard = jetstream.DiscardOld
		c.MaxMsgs = 1000
	})
	w.Says("discards old messages")
	w.Becomes(http.StatusServiceUnavailable)
}

func memberRows(users []string) (rows []map[string]string) {
	for _, user := range users {
		rows = append(rows, map[string]string{"subject": user, "role": "member"})
	}
	return rows
}

func editConsumer(r *rig.Rig, edit func(*jetstream.ConsumerConfig)) {
	config := must(r.Broker.ConsumerInfo(r.T.Context())).Config
	edit(&config)
	must(r.Broker.JS.UpdateConsumer(r.T.Context(), r.Broker.EventStream(), config))
}

func TestTheWorkerFitsAConsumerThatIsChangedUnderIt(t *testing.T) {
	r := newRig(t)
	proxy := faults.NewHTTP(t, r.OpenFGA)
	w := r.Start("--openfga-url", proxy.URL)

	editConsumer(r, func(c *jetstream.ConsumerConfig) { c.MaxDeliver = 1 })
	r.Eventually(func(t *assert.CollectT) {
		assert.Equal(t, -1, must(r.Broker.ConsumerInfo(context.Background())).Config.MaxDeliver)
	})

	editConsumer(r, func(c *jetstream.ConsumerConfig) {
		c.MaxRequestBatch = 3
		c.MaxRequestMaxBytes = 1000
		c.MaxRequestExpires = 200 * time.Millisecond
		c.MaxAckPending = 1
	})
	// The request that was waiting is spent by the first, so the second meets every limit.
	r.Apply(rig.Grant(anne))
	time.Sleep(time.Second)
	r.Apply(rig.Roles("a", events.RoleMember, longUsers(5)...), rig.Grant(bob))
	r.Apply(events.ResourceDeleted{Resource: "team:a"})
	r.Holds(anne, bob)

	// One event that fails takes the only pending ack, and a revoke waits behind it.
	proxy.On("write", "user:stuck", answer500)
	r.Post(timedNow(rig.Grant("user:stuck reader agent:a"), rig.Revoke(anne))...)
	r.Reaches(bob)
	w.Says("max_ack_pending")

	editConsumer(r, func(c *jetstream.ConsumerConfig) {
		c.FilterSubject = r.Broker.EventSubject("grant-changed")
	})
	assert.Equal(t, 1, w.Wait())
	assert.Contains(t, w.Log.String(), "filters subjects")
}

func TestALimitThatCannotBeMetIsNamed(t *testing.T) {
	t.Parallel()
	denying := func(subject string) string {
		const layout = "no_auth_user: u\n" +
			"authorization {users: [{user: u, password: p, permissions: {publish: {deny: %q}}}]}"
		return fmt.Sprintf(layout, subject)
	}
	cases := map[string]struct {
		config, size string
		// says is the server's error and then the setting.
		says string
		// waits is set where the limit may pass by itself. found is what CheckAccount says.
		waits bool
		found string
	}{
		"bytes required": {
			config: accountWith("max_bytes_required: true"),
			says:   "requires a stream config to have max bytes.*set TUPLESYNC_STREAM_MAX_BYTES",
			found:  "requires every stream to have a size",
		},
		"bytes of a stream": {
			config: accountWith("disk_max_stream_bytes: 1MB"),
			size:   "2MiB",
			says:   "exceeds account limit max stream bytes.*disk_max_stream_bytes",
			found:  "allows a stream only",
		},
		"bytes of the account": {
			config: accountWith("max_file: 5MB"),
			size:   "2MiB",
			says:   "insufficient storage.*lower TUPLESYNC_STREAM_MAX_BYTES",
			found:  "would reserve",
		},
		"bytes of the server": {
			config: "jetstream {max_file_store: 5MB}",
			size:   "2MiB",
			says:   "insufficient storage.*max_file_store",
		},
		"streams": {
			config: accountWith("max_streams: 3"),
			says:   "maximum number of streams reached.*max_streams",
			found:  "room for 3 more streams",
		},
		"payload": {
			config: "max_payload: 1KB",
			says:   "text of the rules: maximum payload exceeded.*max_payload",
			found:  "max_payload is 1024",
		},
		"subscriptions": {
			config: "max_subscriptions: 3",
			says:   "maximum subscriptions exceeded.*raise max_subscriptions",
		},
		"acks": {
			config: denying("$JS.ACK.>"),
			says:   "Permissions Violation.*allow this user to publish to .JS.ACK",
		},
		"ledger": {
			config: denying("$KV.>"),
			says:   "Permissions Violation for Publish to ...KV.*allow this user that subject",
			waits:  true,
		},
		"connections": {
			config: "max_connections: 1",
			says:   "maximum connections exceeded.*raise max_connections",
			waits:  true,
		},
	}
	for name, c := range cases {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := rigOnOwnNATS(t, c.config)
			topology := broker.Topology{Replicas: 1}
			require.NoError(t, topology.MaxBytes.UnmarshalText([]byte(c.size)))
			found := must(r.Broker.CheckAccount(t.Context(), topology))
			assert.Contains(t, fmt.Sprint(found), c.found)

			w := r.Launch("--stream-max-bytes", fmt.Sprint(topology.MaxBytes))
			if name == "acks" {
				r.Apply(rig.Grant(anne))
			}
			r.Eventually(func(t *assert.CollectT) { assert.Regexp(t, c.says, w.Log.String()) })
			if c.waits {
				w.Becomes(http.StatusServiceUnavailable)
			} else {
				assert.Equal(t, 1, w.Wait())
			}
			if name == "bytes of the account" {
				// The streams that were made give back what they reserved.
				r.Start("--stream-max-bytes", "1200KiB").Says("working without the journal")
			}
		})
	}
}

func TestALedgerWithNoRoomForAConsumerSaysSo(t *testing.T) {
	t.Parallel()
	r := rigOnOwnNATS(t, accountWith("max_consumers: 1"))
	first := r.Start()
	r.Apply(rig.Grant(anne))

	second := r.Launch()
	r.Eventually(func(t *assert.CollectT) {
		const says = "load the ledger.*maximum consumers limit reached.*raise max_consumers"
		assert.Regexp(t, says, second.Log.String())
	})
	first.Stop()
}

func TestTheWorkerFitsAnAccountWithOnlyAReplicatedTier(t *testing.T) {
	t.Parallel()
	config, creds := operatorModeWith(t, func(limits *natsjwt.OperatorLimits) {
		limits.JetStreamTieredLimits["R3"] = natsjwt.JetStreamLimits{DiskStorage: -1}
	})
	r := rig.New(t, sharedNATS, sharedOpenFGA, modelfile.Sample)
	r.NATS = clusterOf(t, must(servers.NATSBinary()), config, nats.UserCredentials(creds))

	r.Start("--nats-creds", creds, "--stream-replicas", "3")
	assert.Zero(t, r.Run(oneEvent, "publish --wait", "--nats-creds", creds).Code)
	r.Holds(link("wiki"))
	refusesToStart(t, r, 1, "set TUPLESYNC_STREAM_REPLICAS to a tier",
		"--nats-creds", creds, "--namespace", "other")
}

// oldNATS only greets its clients as version 2.9 would, and answers their pings.
func oldNATS(t *testing.T) (url string) {
	listener := must(new(net.ListenConfig).Listen(t.Context(), "tcp", servers.FreeAddress()))
	t.Cleanup(func() { _ = listener.Close() })
	serve := func(conn net.Conn) {
		defer func() { _ = conn.Close() }()
		const info = `INFO {"version":"2.9.25","headers":true,"max_payload":1024}`
		_, _ = fmt.Fprint(conn, info+"\r\n")
		for lines := bufio.NewScanner(conn); lines.Scan(); {
			if lines.Text() == "PING" {
				_, _ = fmt.Fprint(conn, "PONG\r\n")
			}
		}
	}
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go serve(conn)
		}
	}()
	return "nats://" + listener.Addr().String()
}

func TestRefusesANATSThatIsTooOld(t *testing.T) {
	r := newRig(t)
	const reason = "is version 2.9.25, which is too old: upgrade NATS to " + broker.OldestVersion
	refusesToStart(t, r, 1, reason, "--nats-url", oldNATS(t))
	assert.Empty(t, r.Broker.CheckVersion())
}

func TestTheChecksFindLimitsAndChangeNothing(t *testing.T) {
	r := newRig(t)
	b := r.Broker
	topology := broker.Topology{Replicas: 1}
	check := func() []broker.Finding {
		return slices.Concat(
			must(b.CheckAccount(t.Context(), topology)),
			must(b.CheckStreams(t.Context(), topology)),
			must(b.CheckConsumer(t.Context())),
		)
	}
	assert.Empty(t, check())
	assert.True(t, b.Lacks(b.EventStream()))
	w := r.Start()
	r.Apply(rig.Grant(anne))
	w.Stop()
	assert.Empty(t, check())

	editStream(r, b.EventStream(), func(c *jetstream.StreamConfig) { c.MaxMsgs = 1 })
	editStream(r, b.LedgerStream(), func(c *jetstream.StreamConfig) { c.MaxAge = time.Hour })
	editConsumer(r, func(c *jetstream.ConsumerConfig) { c.MaxDeliver = 3 })
	found := check()
	require.Len(t, found, 3)
	for i, cause := range []string{"holds 1 of its 1 messages", "has a TTL", "limits deliveries"} {
		assert.Contains(t, found[i].Cause, cause)
		assert.NotEmpty(t, found[i].Remedy)
		assert.Equal(t, i < 2, found[i].Fatal, cause)
	}
	assert.Equal(t, found, check())

	topology = broker.Topology{Replicas: 3, MaxBytes: 1 << 30}
	assert.Regexp(t, "has only 1.*keeps its max_bytes of -1", fmt.Sprint(check()))
}
