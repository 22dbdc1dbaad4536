package integration

import (
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/publish"
	"github.com/tuplesync/tuplesync/internal/observe/audit"
	"github.com/tuplesync/tuplesync/internal/observe/health"
	"github.com/tuplesync/tuplesync/internal/query/status"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

// storeOldDeadLetters stores dead letters with only the headers that every version has written.
func storeOldDeadLetters(t *testing.T, r *rig.Rig, data events.Data, count int) {
	letters := make([]*nats.Msg, count)
	for i := range letters {
		letters[i] = &nats.Msg{
			Subject: r.Broker.DeadLetterSubject(),
			Header: nats.Header{
				events.HeaderError:  {"refused"},
				"Tuplesync-Subject": {r.Broker.EventSubject(data.EventType())},
			},
			Data: []byte(body(rig.Now(data))),
		}
	}
	require.NoError(t, publish.SendAgain(t.Context(), r.Broker, letters))
}

func TestNotHealthyWhileARemovalIsADeadLetter(t *testing.T) {
	r := newRig(t)
	a := startAPI(t, r)
	// says waits until the route and the command both give a reason. "" stands for healthy.
	says := func(reason string) {
		t.Helper()
		r.Eventually(func(t *assert.CollectT) {
			var served, printed status.Report
			text, _ := a.expect(200, "reader", "/v1/status", "")
			require.NoError(t, json.Unmarshal([]byte(text), &served))
			r.JSON(&printed, 0, "status")
			for _, report := range []status.Report{served, printed} {
				assert.Equal(t, reason == "", report.Healthy, report.Reasons)
				assert.Contains(t, strings.Join(report.Reasons, "\n"), reason)
			}
		})
	}

	storeOldDeadLetters(t, r, rig.Grant(forbiddenTuple), 3000)
	says("")
	assert.Contains(t, r.Exits(0, "status").Out, "health        healthy")

	storeOldDeadLetters(t, r, rig.Revoke(forbiddenTuple), 1)
	storeOldDeadLetters(t, r, rig.Grant(forbiddenTuple), 3000)
	r.Send(rig.Now(rig.Revoke(forbiddenTuple)))
	says("takes access is a dead letter (#3001,")
	assert.NotContains(t, r.Exits(0, "status").Out, "healthy")

	r.Exits(0, "dlq drop 3001")
	says("takes access is a dead letter (#6002,")
	r.Exits(0, "dlq drop 6002")
	says("")
}

func TestPollingReadsEachDeadLetterOnce(t *testing.T) {
	r := newRig(t)
	r.Start().Stop()
	storeOldDeadLetters(t, r, rig.Grant(forbiddenTuple), 1000)
	var gatherer status.Gatherer
	poll := func() (report status.Report, received uint64) {
		before := r.Broker.Conn.Stats().InMsgs
		report = must(gatherer.Gather(t.Context(), r.Broker))
		return report, r.Broker.Conn.Stats().InMsgs - before
	}

	_, received := poll()
	assert.Greater(t, received, uint64(1000))

	storeOldDeadLetters(t, r, rig.Revoke(forbiddenTuple), 1)
	for range 2 {
		report, received := poll()
		assert.Less(t, received, uint64(100))
		assert.NotNil(t, report.RejectedRemoval)
	}

	// A new stream has other letters under the same numbers.
	require.NoError(t, r.Broker.JS.DeleteStream(t.Context(), r.Broker.DeadLetterStream()))
	require.NoError(t, r.Broker.EnsureStreams(t.Context(), broker.Topology{Replicas: 1}))
	storeOldDeadLetters(t, r, rig.Revoke(forbiddenTuple), 1)
	storeOldDeadLetters(t, r, rig.Grant(forbiddenTuple), 1001)
	report, _ := poll()
	require.NotNil(t, report.RejectedRemoval)
	assert.EqualValues(t, 1, report.RejectedRemoval.Number)
}

// answerAsTroubledReplica stands in for a replica that has failing tuples and a warning.
// It puts id wherever they hold a publisher's text.
func answerAsTroubledReplica(t *testing.T, r *rig.Rig, id string) {
	failing := health.FailingTuple{
		Key:      rig.Key("user:" + id + " reader agent:a"),
		Action:   "delete",
		EventID:  "e1",
		Source:   id,
		Error:    "OpenFGA answered 500",
		Since:    time.Now(),
		Attempts: 7,
	}
	warning := audit.Warning{
		Warning: events.Warning{Code: events.StillGranted, Message: "okta still gives user:" + id},
		EventID: "e2",
		Source:  id,
		Type:    events.TypeGrantChanged,
		Time:    time.Now(),
	}
	require.NoError(t, status.Answer(r.Broker, func() status.Replica {
		return status.Replica{
			ID:       "troubled",
			Host:     "troubled",
			Ready:    true,
			Started:  time.Now(),
			Failing:  health.Failing{Count: 3, Oldest: []health.FailingTuple{failing}},
			Warnings: []audit.Warning{warning},
		}
	}))
}

func TestStatusShowsFailingTuplesAndWarnings(t *testing.T) {
	r := newRig(t)
	r.Start()
	answerAsTroubledReplica(t, r, "a\x1b[2J")

	r.Eventually(func(t *assert.CollectT) {
		out := r.Exits(0, "status").Out
		for _, text := range []string{
			"DEGRADED",
			`failing to delete user:a\x1b[2J reader agent:a`,
			"answered 500",
			"for event e1",
			"and 2 more failing tuples",
			"still-granted: okta still gives",
			"grant-changed e2 from",
		} {
			assert.Contains(t, out, text)
		}
	})
}

func TestStatusSaysThatTheStoreLooksMirrored(t *testing.T) {
	r := newRig(t)
	r.Write("user:eve reader knowledge_base:x", "user:eve reader data_source:x")
	r.Start()

	r.Apply(rig.Revoke("user:eve reader knowledge_base:x"))

	const want = `(?s)DEGRADED.*the store looks mirrored.*\n` +
		`  user:eve reader data_source:x\n.*still-granted`
	r.Eventually(func(t *assert.CollectT) {
		assert.Regexp(t, want, r.Exits(0, "status").Out)
	})
}
