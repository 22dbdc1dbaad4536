package integration

import (
	"bytes"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

const (
	keptReader    = "user:kept reader agent:a"
	revokedReader = "user:revoked reader agent:a"
	droppedReader = "user:dropped reader agent:a"
	laterReader   = "user:later reader agent:a"
)

// otherForms encodes events in forms that the first release rejects.
func otherForms(r *rig.Rig, all ...events.Event) []*nats.Msg {
	return someOtherForms(r, oracle.Random(1), 1, all...)
}

// someOtherForms is otherForms for one in so many of the events.
func someOtherForms(r *rig.Rig, random *rand.Rand, oneIn int, all ...events.Event) []*nats.Msg {
	messages := r.Messages(all...)
	for i, event := range all {
		if random.IntN(oneIn) == 0 {
			var err error
			messages[i].Header, messages[i].Data, err = oracle.OtherForm(random, event)
			require.NoError(r.T, err)
		}
	}
	return messages
}

func outcomeOf(r *rig.Rig, messages []*nats.Msg) events.Outcome {
	return r.Request(messages...)()[0].Outcome
}

func formatOf(r *rig.Rig) int { return must(ledger.ReadHeader(r.T.Context(), r.Broker)).Format }

// takeAway stores a message and is given it, as some other replica would be. None may be running.
// To acknowledge it and do no more is what the first release does once a dead letter is dropped.
func takeAway(r *rig.Rig, message *nats.Msg) jetstream.Msg {
	ctx := r.T.Context()
	must(r.Broker.JS.PublishMsg(ctx, message))
	consumer := must(r.Broker.JS.Consumer(ctx, r.Broker.EventStream(), r.Broker.Durable()))
	return must(consumer.Next(jetstream.FetchMaxWait(rig.Patience)))
}

func rejectAndDrop(r *rig.Rig, all ...events.Event) {
	for _, message := range otherForms(r, all...) {
		require.NoError(r.T, takeAway(r, message).DoubleAck(r.T.Context()))
	}
}

// setUpStreams makes the streams and the consumer, with no replica.
func setUpStreams(r *rig.Rig) {
	topology := broker.Topology{Replicas: 1, BustRetention: time.Hour}
	require.NoError(r.T, r.Broker.EnsureStreams(r.T.Context(), topology))
	require.NoError(r.T, r.Broker.EnsureConsumer(r.T.Context(), time.Hour, 0))
}

// dropALetter leaves the dead-letter stream as one whose letter was dropped.
func dropALetter(r *rig.Rig) {
	ack := must(r.Broker.JS.Publish(r.T.Context(), r.Broker.DeadLetterSubject(), nil))
	require.NoError(r.T, r.Broker.DeleteDeadLetter(r.T.Context(), ack.Sequence))
}

func loseConsumer(r *rig.Rig) {
	err := r.Broker.JS.DeleteConsumer(r.T.Context(), r.Broker.EventStream(), r.Broker.Durable())
	require.NoError(r.T, err)
}

func loseJournal(r *rig.Rig) {
	require.NoError(r.T, r.Broker.JS.DeleteStream(r.T.Context(), r.Broker.JournalStream()))
}

func TestOnlyAnAcceptedEventInAnotherFormRaisesTheFormat(t *testing.T) {
	r := newRig(t)
	r.Start()
	file := writeFile(t, "events.yaml", "type: datasource-created\n"+
		"data_base64: eyJkYXRhc291cmNlX2lkIjogIngifQ==\n")
	r.Exits(0, "publish --wait", "--time", "Sun, 01 Mar 2020 10:00:00 GMT", file)
	r.Send(events.Event{ID: "untimed", Source: "s", Data: rig.Grant(keptReader)})
	forbidden := otherForms(r, rig.Now(rig.Grant(forbiddenTuple)))
	assert.Equal(t, events.Rejected, outcomeOf(r, forbidden))
	assert.Contains(t, r.DeadLetters()[0].Error, "the model does not let")
	assert.Equal(t, 1, formatOf(r))

	assert.Equal(t, events.Applied, outcomeOf(r, otherForms(r, rig.Now(rig.Revoke(keptReader)))))
	assert.Equal(t, 2, formatOf(r))
	r.Holds(link("x"))
}

func TestWhatWasRejectedForItsFormStaysRejected(t *testing.T) {
	s := newSite(t)
	r := s.Rig
	setUpStreams(r)
	// Had this left its time, the revoke with the same id would lose to the grant in between.
	untimedRevoke := events.Event{ID: "again", Source: "s", Data: rig.Revoke(revokedReader)}
	rejectAndDrop(r, untimedRevoke, rig.Now(rig.Grant(droppedReader)))
	kept := rig.Now(rig.Grant(keptReader))
	rejectAndDrop(r, rig.Now(rig.Revoke(keptReader)))
	dropALetter(r)

	replica := s.start()
	r.Send(kept, rig.Now(rig.Grant(revokedReader)))
	r.Send(untimedRevoke)
	r.Apply(rig.Grant(laterReader))
	restore := s.backUpLedger()
	r.Request(otherForms(r, rig.Now(rig.Revoke(laterReader)))...)()
	r.Request(otherForms(r, rig.Now(rig.Grant(anne)))...)()
	replica.finish()

	rebuilds := func(loss string) {
		r.Delete(r.Tuples()...)
		s.exits(0, "replay --apply")
		require.ElementsMatch(t, []string{keptReader, anne}, r.Tuples(), loss)
		require.Equal(t, 2, formatOf(r), loss)
	}
	rebuilds("nothing")
	restore()
	rebuilds("a restored ledger")
	loseJournal(r)
	rebuilds("the journal")
	s.loseLedger()
	rebuilds("the ledger, after the journal")
	s.loseLedger()
	loseConsumer(r)
	s.start().finish()
	rebuilds("the ledger and the consumer")

	r.Exits(0, "dlq drop --all")
	loseJournal(r)
	for range 2 {
		s.loseLedger()
		r.Delete(r.Tuples()...)
		assert.Contains(t, s.exits(3, "replay --apply").Err, "journal was lost with the ledger")
		r.Holds()
		// Of the events in other forms, only removals count.
		s.exits(0, "repair --apply --accept-gap")
		r.Holds(keptReader)
	}
}

func TestWithNoRecordAtAllOnlyAWholeDeadLetterStreamIsBelieved(t *testing.T) {
	r := newRig(t)
	setUpStreams(r)
	rejectAndDrop(r, rig.Now(rig.Grant(droppedReader)))
	dropALetter(r)
	loseConsumer(r)
	must(r.Broker.JS.PublishMsg(t.Context(), otherForms(r, rig.Now(rig.Grant(laterReader)))[0]))

	r.Start()
	r.Drained()
	r.Holds(laterReader)
	require.Len(t, r.DeadLetters(), 1)
	assert.Contains(t, r.DeadLetters()[0].Error, "redrive it")

	r.Exits(0, "dlq redrive --all")
	r.Reaches(droppedReader, laterReader)
}

// An event that another replica holds keeps the acknowledged floor down, so the floor does not
// show that the events after it are finished.
func TestEventsUnderWayAtTheRaiseAreClearedOneByOne(t *testing.T) {
	r := newRig(t)
	setUpStreams(r)
	original := events.Event{ID: "copied", Source: "s", Data: rig.Grant(revokedReader)}
	held := takeAway(r, otherForms(r, original)[0])
	rejectAndDrop(r, rig.Now(rig.Grant(droppedReader)))

	w := r.Start("--ack-wait", "1h")
	r.Apply(rig.Revoke(revokedReader))
	assert.Equal(t, events.Superseded, outcomeOf(r, otherForms(r, original)))
	require.NoError(t, held.Nak())
	r.Drained()
	w.Stop()
	assert.Empty(t, r.DeadLetters())

	loseLedger(r)
	r.Exits(0, "replay --apply")
	r.Holds()
}

// withQuota is the sample model with a number in its condition.
func withQuota(t *testing.T) string {
	return edited(t, "sample.fga", "(now: timestamp,", "(n: int, now: timestamp,")
}

func grantWithNumber(r *rig.Rig, tuple, number string) []*nats.Msg {
	grant := rig.Grant(tuple)
	grant.Condition = &events.Condition{Name: "until", Context: map[string]any{"n": "N"}}
	messages := r.Messages(rig.Now(grant))
	messages[0].Data = bytes.Replace(messages[0].Data, []byte(`"N"`), []byte(number), 1)
	return messages
}

func holdingNumber(tuple, number string) string {
	return tuple + ` with {"name":"until","context":{"n":` + number + `}}`
}

func TestANumberThatWouldChangeIsRejectedUnlessTheReleaseTookIt(t *testing.T) {
	r := newRig(t)
	r.WriteModel(withQuota(t))
	setUpStreams(r)
	const tooLong, asText = "9007199254740993", `"9007199254740993"`
	takeAway(r, r.Messages(rig.Now(rig.Grant(anne)))[0])
	taken := takeAway(r, grantWithNumber(r, keptReader, tooLong)[0])
	require.NoError(t, taken.DoubleAck(t.Context()))

	w := r.Start("--ack-wait", "1s")
	receipt := r.Request(grantWithNumber(r, droppedReader, tooLong)...)()[0]
	assert.Contains(t, receipt.Error, `data.condition.context.n "9007199254740993" would change`)
	assert.Equal(t, events.Applied, outcomeOf(r, grantWithNumber(r, laterReader, asText)))
	r.Exits(0, "dlq drop --all")
	r.Drained()
	w.Stop()

	loseLedger(r)
	r.Exits(0, "replay --apply")
	r.Holds(anne, holdingNumber(keptReader, "9007199254740992"), holdingNumber(laterReader, asText))
	assert.Equal(t, 1, formatOf(r))
}

func TestTheFirstEventInAnotherFormStopsTheRelease(t *testing.T) {
	released, present := bothVersions(t)
	r := present.Rig
	r.WriteModel(withQuota(t))
	old := released.start()
	r.Request(grantWithNumber(r, keptReader, "9007199254740993")...)()
	rounded := holdingNumber(keptReader, "9007199254740992")
	r.Apply(rig.Grant(revokedReader))
	dropped, redriven := rig.Now(rig.Grant(droppedReader)), rig.Now(rig.Grant(laterReader))
	for _, receipt := range r.Request(otherForms(r, dropped, redriven)...)() {
		require.Equal(t, events.Rejected, receipt.Outcome)
	}
	released.exits(0, "dlq drop 1")
	r.Drained()

	replica := present.start()
	present.exits(0, "replay --apply")
	r.Holds(rounded, revokedReader)
	require.Equal(t, 1, formatOf(r))

	// Either replica may get the event, until the new one does.
	for outcomeOf(r, otherForms(r, rig.Now(rig.Revoke(revokedReader)))) == events.Rejected {
		require.Contains(t, r.Tuples(), revokedReader)
	}
	old.says("the ledger has format 2")
	old.stop()
	present.exits(0, "dlq redrive", redriven.ID)
	r.Reaches(rounded, laterReader)
	replica.finish()
	assert.Contains(t, released.exits(1, "replay").Err, "upgrade it")

	// Nothing keeps the release from building a ledger of its own, but that is mended.
	present.loseLedger()
	old = released.start()
	dropped = rig.Now(rig.Grant(bob))
	require.Equal(t, events.Rejected, outcomeOf(r, otherForms(r, dropped)))
	released.exits(0, "dlq drop --all")
	old.finish()
	released.exits(0, "repair --apply")
	require.Contains(t, r.Tuples(), revokedReader)

	for range 2 {
		present.exits(0, "repair --apply")
		r.Holds(rounded, laterReader)
		assert.Equal(t, 2, formatOf(r))
		present.loseLedger()
		present.exits(0, "replay")
	}
}
