package integration

import (
	"encoding/json"
	"flag"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

var newFixture = flag.String("new-fixture", "", "write what this version stores to a file, for a new format")

// fixture is what one version left in NATS. Every later version must open it, so it is never rewritten.
type fixture struct {
	Namespace, StoreID string
	Messages           []storedMessage
	Tuples             []string
}

type storedMessage struct {
	Subject string
	Header  nats.Header `json:",omitempty"`
	Body    string
}

const fixtureGrant = "user:untimed reader agent:a"

func untimedGrant() events.Event {
	return events.Event{ID: "untimed", Source: "test", Data: rig.Grant(fixtureGrant)}
}

func writeFixture(t *testing.T, r *rig.Rig) {
	w := r.Start("--compact-interval", "1s")
	r.Send(oracle.World{Things: 2, Instants: 20}.History(oracle.Random(3), 40)...)
	r.Send(untimedGrant(), rig.Now(rig.Grant("user:a reader dashboard:d")), rig.Now(events.TupleAdopted{User: "user:a", Relation: "user", Object: "skill:s", Action: events.ActionGrant}))
	r.Apply(rig.Revoke(fixtureGrant))
	w.Says("compacted the ledger")
	w.Stop()
	saved := fixture{Namespace: r.Namespace, StoreID: r.Store.ID, Tuples: r.Tuples()}
	for _, stream := range []string{r.Broker.LedgerStream(), r.Broker.EventStream(), r.Broker.DeadLetterStream()} {
		for _, m := range r.Stream(stream) {
			m.Header.Del("Nats-Expected-Last-Subject-Sequence")
			m.Header.Del(events.HeaderReplyTo)
			saved.Messages = append(saved.Messages, storedMessage{Subject: m.Subject, Header: m.Header, Body: string(m.Body)})
		}
	}
	require.NoError(t, os.WriteFile(*newFixture, must(json.MarshalIndent(saved, "", " ")), 0o600))
}

func TestWhatEarlierVersionsStoredOpens(t *testing.T) {
	t.Parallel()
	if *newFixture != "" {
		t.Run("write", func(t *testing.T) { writeFixture(t, newRig(t)) })
		return
	}
	paths := must(filepath.Glob("testdata/format-*.json"))
	require.NotEmpty(t, paths)
	for _, path := range paths {
		t.Run(path, func(t *testing.T) {
			r := newRig(t)
			var saved fixture
			require.NoError(t, json.Unmarshal([]byte(readText(path)), &saved))
			here := strings.NewReplacer(saved.Namespace, r.Namespace, strings.ToUpper(saved.Namespace), strings.ToUpper(r.Namespace), saved.StoreID, r.Store.ID)
			require.NoError(t, json.Unmarshal([]byte(here.Replace(readText(path))), &saved))
			require.NoError(t, r.Broker.EnsureStreams(t.Context(), broker.Topology{Replicas: 1, BustRetention: time.Hour}))
			for _, m := range saved.Messages {
				must(r.Broker.JS.PublishMsg(t.Context(), &nats.Msg{Subject: m.Subject, Header: m.Header, Data: []byte(m.Body)}))
			}

			// Nothing has been folded yet, so this is the ledger alone.
			for _, text := range saved.Tuples {
				assert.Contains(t, r.Exits(0, "explain "+rig.Key(text).String()).Out, "the events call for it", text)
			}
			assert.Contains(t, r.Exits(0, "dlq list").Out, "no type dashboard")
			r.Exits(0, "replay --apply")
			r.Start()
			assert.Equal(t, events.Superseded, r.Send(untimedGrant())[0].Outcome)
			r.Holds(saved.Tuples...)
		})
	}
}
