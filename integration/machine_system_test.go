package integration

import (
	"context"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
	"github.com/tuplesync/tuplesync/internal/intake"
	"github.com/tuplesync/tuplesync/internal/intake/history"
	"github.com/tuplesync/tuplesync/internal/testkit/machine"
	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
	"github.com/tuplesync/tuplesync/internal/upkeep/compact"
	"github.com/tuplesync/tuplesync/internal/upkeep/expiry"
)

// installation is the state machine's system on real servers.
type installation struct {
	*rig.Rig
	t      *testing.T
	worker *rig.Worker
	// ledger is only for looking, and for compacting at a chosen moment.
	ledger *ledger.Ledger
	mongo  *database
	// firstRules stays in every replica's settings, as a stale variable would.
	firstRules, policy string
	// seen is the last sequence that a look returned.
	seen uint64
	// forms picks the events that are written in another form.
	forms *rand.Rand
}

// watchLease is the part of the drift watch's note that shows who reads the feed,
// and how far it has got.
type watchLease struct {
	Holder string    `json:"holder"`
	Near   time.Time `json:"near"`
}

func newInstallation(t *testing.T) *installation {
	r := rig.Bare(t, sharedNATS, sharedOpenFGA)
	r.Store = r.CreateStore()
	return &installation{Rig: r, t: t, policy: "report", forms: oracle.Random(1)}
}

// Now returns a time that is well apart from the writes before and after it,
// since SQLite rounds its times to milliseconds.
func (*installation) Now() time.Time {
	time.Sleep(2 * time.Millisecond)
	defer time.Sleep(2 * time.Millisecond)
	return time.Now().UTC()
}

func (*installation) Term() time.Duration { return 300 * time.Millisecond }

// Wait has nothing to wait for, since Send outlasts every expiry that is near.
func (*installation) Wait() {}

func (s *installation) Install(preset string, tuples []string) {
	s.SetModel(oracle.Model{})
	s.Write(tuples...)
	s.Now()
	s.firstRules = preset
	s.start()
	s.t.Cleanup(func() { s.ledger.Close() })
}

func (s *installation) start() {
	s.worker = s.Start("--rules", s.firstRules, "--drift", s.policy)
	if s.ledger == nil {
		s.ledger = ledger.Open(s.Broker)
		s.ledger.Follow(s.Store.Model)
	}
	s.awaitWatch()
}

// awaitWatch waits until the replica has taken the feed over,
// and has dealt with what it found there.
func (s *installation) awaitWatch() {
	s.Must(s.ledger.Sync)
	note := ledger.Note[watchLease]("watch")
	began := note.Get(s.ledger).Value.Near
	s.Eventually(func(t *assert.CollectT) {
		assert.True(t, note.Get(s.ledger).Value.Near.After(began), "the feed is read")
	})
}

func (s *installation) Restart(policy string) {
	require.Zero(s.t, s.worker.Stop())
	s.policy = policy
	s.start()
}

func (s *installation) Send(event events.Event) {
	s.Request(someOtherForms(s.Rig, s.forms, 5, event)...)()
	// No later step could tell on which side of an expiry it ran.
	for _, at := range expiriesOf(event) {
		if left := time.Until(at); left < time.Minute {
			time.Sleep(left)
		}
	}
}

func expiriesOf(event events.Event) (expiries []time.Time) {
	switch data := event.Data.(type) {
	case events.GrantChanged:
		expiries = append(expiries, data.ExpiresAt)
	case events.TeamMembershipChanged:
		for _, member := range data.Members {
			expiries = append(expiries, member.ExpiresAt)
		}
	}
	return slices.DeleteFunc(expiries, time.Time.IsZero)
}

func (s *installation) Redrive(id string) {
	if result := s.Run("", "dlq redrive", id); result.Code != 0 {
		require.Contains(s.T, result.Err, "rejected again")
	}
}

func (s *installation) Drop(id string) { s.Exits(0, "dlq drop", id) }

func (s *installation) Direct(tuple string, present bool) {
	before := directChanges(s.worker)
	if present {
		s.Write(tuple)
	} else {
		s.Delete(tuple)
	}
	// The watch does not count a change that it has just attempted itself.
	// Then only its place in the feed shows that it has seen the change.
	made := time.Now()
	note := ledger.Note[watchLease]("watch")
	s.Eventually(func(t *assert.CollectT) {
		counted := directChanges(s.worker) > before
		passed := note.Get(s.ledger).Value.Near.After(made)
		assert.True(t, counted || passed, "the change is noticed")
	})
}

func (s *installation) SetModel(version oracle.Model) {
	s.WriteModel(writeFile(s.t, "model.fga", version.DSL()))
}

func (s *installation) Compact() int {
	s.Must(s.ledger.Sync)
	return must(compact.Run(s.t.Context(), s.ledger, s.Broker))
}

func (s *installation) BackUp() func() {
	return backUp(s.t, s.Broker)
}

func (s *installation) Rebuild(restore func(), replayFirst bool) {
	require.Zero(s.t, s.worker.Stop())
	s.ledger.Close()
	loseLedger(s.Rig)
	if restore != nil {
		restore()
	}
	if replayFirst {
		result := s.Run("", "replay")
		require.Contains(s.t, []int{0, 3}, result.Code, result.Err)
	}
	s.ledger = nil
	s.start()
}

func (s *installation) Purge() {
	require.NoError(s.t, eventStream(s.Rig).Purge(s.t.Context()))
}

func (s *installation) lastSequence() uint64 {
	return must(s.Broker.StreamInfo(s.t.Context(), s.Broker.EventStream())).State.LastSeq
}

// awaitRest waits until the replica has finished every event and expiry, and follows the model.
func (s *installation) awaitRest() {
	s.Drained()
	now := fact.At(time.Now())
	last := s.lastSequence()
	live := s.Store.ID + " " + s.Store.Model().ID
	note := func(name string) string { return ledger.Note[string](name).Get(s.ledger).Value }
	rests := func() bool {
		s.Must(s.ledger.Sync)
		finished := note("finished-model") == live || s.ledger.Header().Gap != ""
		merged := history.History{Intake: intake.Intake{Ledger: s.ledger}}.Position().Merged
		expired := expiry.FinishedBefore(s.ledger) >= now
		return merged >= last && finished && expired && note("model") == live
	}
	require.Eventually(s.t, rests, rig.Patience, 5*time.Millisecond)
}

func (s *installation) Look() (sight machine.Sight) {
	var last uint64
	// The replica may publish events of its own, so look until the stream has stopped growing.
	for {
		last = s.lastSequence()
		s.awaitRest()
		sight.Tuples = s.Tuples()
		sight.Gap = s.ledger.Header().Gap != ""
		if last == s.lastSequence() {
			break
		}
	}
	span := &broker.Span{Stream: s.Broker.EventStream(), First: s.seen + 1, Last: last}
	s.Must(func(ctx context.Context) error {
		return s.Broker.Scan(ctx, span, func(page []broker.Message) error {
			for _, m := range page {
				sight.Arrivals = append(sight.Arrivals, s.arrival(m))
			}
			return nil
		})
	})
	s.seen = last
	return sight
}

func (s *installation) arrival(m broker.Message) machine.Arrival {
	arrival := machine.Arrival{
		Event: must(events.ParseMessage(m.Header, m.Body)),
		First: m.FirstArrival(),
	}
	s.Ledger(func(v projection.View) {
		_, arrival.Rejected = v.Facts.Get(fact.RejectedKey(m.Fingerprint()))
	})
	return arrival
}

func (*installation) Retry(since time.Time) bool {
	time.Sleep(200 * time.Millisecond)
	return time.Since(since) < rig.Patience/3
}

func (s *installation) Ledger(read func(projection.View)) { s.ledger.Read(read) }

func (s *installation) Allowed(questions []string) []string {
	denied := func(question string) bool { return !s.Allows(question) }
	return slices.DeleteFunc(slices.Clone(questions), denied)
}
