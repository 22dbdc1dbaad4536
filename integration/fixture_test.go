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

var newFixture = flag.String("new-fixture", "",
	"write what this version stores to a file, for a new format")

// fixture is what one version left in NATS. Every later version must open it,
// so it is never rewritten.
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

// ofFormatThree leaves one of each kind of fact that format 3 adds, and each decides some tuple.
func ofFormatThree() []events.Event {
	past, far := rig.Grant("user:past reader agent:b"), rig.Grant("user:far reader agent:b")
	past.ExpiresAt = oracle.Start
	far.ExpiresAt = time.Date(2200, 1, 1, 0, 0, 0, 0, time.UTC)
	readers := map[string][]string{"read": {"user:suspended", "user:reinstated"}}
	all := []events.Event{
		rig.Now(past),
		rig.Now(far),
		rig.Now(events.GrantsSet{Resource: "agent:c", Grants: readers}),
		rig.Now(subjectIs("user:suspended", events.StatusSuspended)),
		rig.Now(subjectIs("user:reinstated", events.StatusSuspended)),
		rig.Now(subjectIs("user:reinstated", events.StatusActive)),
		rig.Now(rig.Roles("finished", events.RoleMember, "user:leaver")),
		rig.Now(rig.Roles("unfinished", events.RoleMember, "user:stayer")),
	}
	all = append(all, oneInEachPart("finished", "user:a", "user:b")...)
	return append(all, oneInEachPart("unfinished", "user:a", "user:b")[0])
}

func writeFixture(t *testing.T, r *rig.Rig) {
	w := r.Start("--compact-interval", "1s")
	r.Send(oracle.World{Things: 2, Instants: 20}.History(oracle.Random(3), 40)...)
	adopted := events.TupleAdopted{
		User:     "user:a",
		Relation: "user",
		Object:   "skill:s",
		Action:   events.ActionGrant,
	}
	r.Send(untimedGrant(), rig.Now(rig.Grant("user:a reader dashboard:d")), rig.Now(adopted))
	// Each of these raises the format.
	r.Request(otherForms(r, rig.Now(rig.Revoke(fixtureGrant)))...)()
	r.Send(ofFormatThree()...)
	w.Says("compacted the ledger")
	w.Stop()

	saved := fixture{Namespace: r.Namespace, StoreID: r.Store.ID, Tuples: r.Tuples()}
	streams := []string{
		r.Broker.LedgerStream(), r.Broker.EventStream(), r.Broker.DeadLetterStream(),
		r.Broker.JournalStream(),
	}
	for _, stream := range streams {
		for _, m := range r.Stream(stream) {
			m.Header.Del("Nats-Expected-Last-Subject-Sequence")
			m.Header.Del(events.HeaderReplyTo)
			stored := storedMessage{Subject: m.Subject, Header: m.Header, Body: string(m.Body)}
			saved.Messages = append(saved.Messages, stored)
		}
	}
	text := must(json.MarshalIndent(saved, "", " "))
	require.NoError(t, os.WriteFile(*newFixture, text, 0o600))
}

// loadFixture stores a fixture's messages in a rig, under the rig's own namespace and store.
func loadFixture(t *testing.T, r *rig.Rig, path string) fixture {
	text := readText(path)
	var saved fixture
	require.NoError(t, json.Unmarshal([]byte(text), &saved))
	rename := strings.NewReplacer(
		saved.Namespace, r.Namespace,
		strings.ToUpper(saved.Namespace), strings.ToUpper(r.Namespace),
		saved.StoreID, r.Store.ID,
	)
	require.NoError(t, json.Unmarshal([]byte(rename.Replace(text)), &saved))

	topology := broker.Topology{Replicas: 1, BustRetention: time.Hour}
	require.NoError(t, r.Broker.EnsureStreams(t.Context(), topology))
	must(r.Broker.EnsureJournal(t.Context()))
	for _, m := range saved.Messages {
		message := &nats.Msg{Subject: m.Subject, Header: m.Header, Data: []byte(m.Body)}
		must(r.Broker.JS.PublishMsg(t.Context(), message))
	}
	return saved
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
			saved := loadFixture(t, r, path)

			// Nothing has been folded yet, so this is the ledger alone.
			for _, text := range saved.Tuples {
				explained := r.Exits(0, "explain "+rig.Key(text).String())
				assert.Contains(t, explained.Out, "the events call for it", text)
			}
			assert.Contains(t, r.Exits(0, "dlq list").Out, "no type dashboard")

			r.Exits(0, "replay --apply")
			r.Start()
			assert.Equal(t, events.Superseded, r.Send(untimedGrant())[0].Outcome)
			r.Holds(saved.Tuples...)
		})
	}
}
