package integration

import (
	"net/http"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/app/modelfile"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/testkit/faults"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

// halfForbidden has one role that every model allows, and one that none does.
func halfForbidden() events.Event {
	return rig.Now(rig.Roles("half", events.RoleAdmin, "user:anne", "nosuch:x"))
}

func onlyMembers(members ...string) events.TeamMembershipChanged {
	list := rig.Roles("t", events.RoleMember, members...)
	list.Complete = true
	return list
}

// withAgentsInTeams is the sample model, but that an agent may be a team's member.
func withAgentsInTeams(t *testing.T) string {
	return edited(t, "sample.fga", "define member: [user", "define member: [agent, user")
}

func TestACopyOfAListUnderWayAtTheRaiseKeepsItsTime(t *testing.T) {
	r := newRig(t)
	setUpStreams(r)
	original := events.Event{ID: "copied", Source: "s", Data: onlyMembers("user:anne")}
	held := takeAway(r, otherForms(r, original)[0])
	r.Start("--ack-wait", "1h")
	r.Apply(rig.Roles("t", events.RoleNone, "user:anne"))

	r.Request(otherForms(r, original)...)()
	require.NoError(t, held.Nak())
	r.Drained()
	r.Holds()
}

func TestARebuildJudgesWhatNoReplicaDid(t *testing.T) {
	r := newRig(t)
	r.WriteModel(withAgentsInTeams(t))
	setUpStreams(r)
	held := takeAway(r, r.Messages(halfForbidden())[0])
	w := r.Start("--ack-wait", "1h")
	// These are above the acknowledged floor too, but were accepted.
	r.Apply(onlyMembers("user:gone"), onlyMembers("user:kept", "agent:a"))
	w.Stop()
	r.WriteModel(modelfile.Sample)

	loseLedger(r)
	r.Exits(0, "replay --apply")
	require.NoError(t, held.Nak())
	r.Start("--ack-wait", "1h")
	r.Drained()
	r.Holds("user:kept member team:t", "agent:a member team:t")
	assert.Len(t, r.DeadLetters(), 1)
}

func TestARemovalThatOnlyAStaleModelAllowedIsAGap(t *testing.T) {
	r := newRig(t)
	r.WriteModel(withAgentsInTeams(t))
	r.WriteModel(modelfile.Sample)
	setUpStreams(r)
	takeAway(r, r.Messages(rig.Now(onlyMembers("user:anne", "agent:a")))[0])
	w := r.Start("--ack-wait", "1h")
	r.Apply(rig.Grant(keptReader))
	w.Stop()

	loseLedger(r)
	assert.Contains(t, r.Exits(0, "replay").Out, "History is missing (event 1 may take access")
	r.Exits(0, "repair --apply --accept-gap")
	r.Holds(keptReader)
}

func TestARejectionOutlivesADropByTheRelease(t *testing.T) {
	r := newRig(t)
	w := r.Start()
	r.Request(otherForms(r, rig.Now(rig.Grant(keptReader)))...)()
	require.Equal(t, events.Rejected, outcomeOf(r, otherForms(r, halfForbidden())))
	r.Drained()
	w.Stop()
	// The release takes the event for malformed, and so records no drop.
	require.NoError(t, r.Broker.DeleteDeadLetter(t.Context(), 1))

	loseLedger(r)
	r.Exits(0, "replay --apply")
	r.Holds(keptReader)
}

// storeLetterAsTheRelease stores a dead letter with only the headers that the release writes.
func storeLetterAsTheRelease(r *rig.Rig, held jetstream.Msg) {
	original := broker.Message{Body: held.Data(), Arrived: must(held.Metadata()).Timestamp}
	letter := nats.NewMsg(r.Broker.DeadLetterSubject())
	letter.Data = held.Data()
	for name, values := range held.Headers() {
		letter.Header[name] = values
	}
	letter.Header.Set(events.HeaderError, "data is missing")
	letter.Header.Set("Tuplesync-Subject", held.Subject())
	letter.Header.Set("Tuplesync-Message", original.Fingerprint())
	must(r.Broker.JS.PublishMsg(r.T.Context(), letter))
}

func TestTheLateLetterOfAStalledReleaseUndoesNothing(t *testing.T) {
	r := newRig(t)
	setUpStreams(r)
	w := r.Start("--ack-wait", "1h")
	r.Apply(rig.Grant(keptReader))
	r.Drained()
	w.Stop()
	held := takeAway(r, otherForms(r, rig.Now(events.ResourceDeleted{Resource: "user:kept"}))[0])
	require.NoError(t, held.Nak())
	w = r.Start("--ack-wait", "1h")
	r.Drained()
	w.Stop()
	storeLetterAsTheRelease(r, held)

	loseLedger(r)
	r.Exits(0, "replay --apply")
	r.Holds()

	// Either of the ledger and the journal shows a drop that the event was cleared.
	loseJournal(r)
	r.Exits(0, "dlq drop --all")
	r.Exits(0, "replay")
	storeLetterAsTheRelease(r, held)
	loseLedger(r)
	r.Exits(0, "dlq drop --all")
	r.Exits(0, "replay --apply")
	r.Holds()
}

// grantAndCopy returns an untimed grant that takes a call to judge, and a copy that takes none.
func grantAndCopy(tuple string) (original, copied events.Event) {
	until := rig.Grant(tuple)
	until.Condition = &events.Condition{Name: "until"}
	id := rig.Key(tuple).User
	return events.Event{ID: id, Source: "s", Data: until},
		events.Event{ID: id, Source: "s", Data: rig.Grant(tuple)}
}

func TestAPostponedEventKeepsItsTimeAndItsChance(t *testing.T) {
	r := newRig(t)
	proxy := faults.NewHTTP(t, r.OpenFGA)
	w := r.Start("--openfga-url", proxy.URL)
	// The intake waits for this call, so that the next events make one batch.
	asked, answer := make(chan struct{}), make(chan struct{})
	proxy.On("check", "", func(c faults.Call) {
		limitCalls(proxy, "1", "/check")
		close(asked)
		<-answer
		c.Reply.Header().Set("Retry-After", "1")
		c.Answer(http.StatusTooManyRequests, "{}")
	})
	inOtherForm, laterCopy := grantAndCopy(laterReader)
	wait := r.Request(otherForms(r, inOtherForm)...)
	<-asked
	original, copied := grantAndCopy(revokedReader)
	r.Post(original, events.Event{ID: "between", Source: "s", Data: rig.Revoke(revokedReader)})
	together := r.Request(r.Messages(copied)...)
	r.Eventually(func(t *assert.CollectT) {
		assert.Zero(t, must(r.Broker.ConsumerInfo(r.T.Context())).NumPending)
	})
	close(answer)
	assert.Equal(t, events.Superseded, together()[0].Outcome, "a copy in the same batch")

	w.Says("cannot be judged yet")
	r.Apply(rig.Revoke(laterReader))
	assert.Equal(t, events.Superseded, r.Send(laterCopy)[0].Outcome, "a copy in a later batch")

	dropALetter(r)
	proxy.Heal()
	receipt := wait()[0]
	assert.Equal(t, events.Superseded, receipt.Outcome, receipt.Error)
	r.Drained()
	r.Holds()
}

func TestWhatTheReleaseSkippedInItsOwnLedgerGivesNothing(t *testing.T) {
	t.Parallel()
	for name, skipped := range map[string]events.Data{
		"a list":     onlyMembers("user:anne"),
		"a demotion": rig.Roles("t", events.RoleMember, "user:anne"),
	} {
		t.Run(name, func(t *testing.T) {
			released, present := bothVersions(t)
			r := present.Rig
			replica := present.start()
			r.Request(otherForms(r, rig.Now(rig.Grant(keptReader)))...)()
			replica.finish()
			present.loseLedger()
			old := released.start()
			require.Equal(t, events.Rejected, outcomeOf(r, otherForms(r, rig.Now(skipped))))
			released.exits(0, "dlq drop --all")
			old.finish()

			out := present.exits(0, "replay").Out
			assert.Contains(t, out, "History is missing (event 2 may take access")
			present.exits(0, "repair --apply --accept-gap")
			r.Holds(keptReader)
		})
	}
}

func TestAListThatMayHaveBeenDroppedIsNotCleared(t *testing.T) {
	r := newRig(t)
	setUpStreams(r)
	held := takeAway(r, otherForms(r, rig.Now(onlyMembers("user:anne")))[0])
	dropALetter(r)
	require.NoError(t, held.Nak())

	r.Start()
	r.Drained()
	r.Holds()
	assert.Len(t, r.DeadLetters(), 1)
}
