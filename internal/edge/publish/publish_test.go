package publish

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

func TestTheClockMovesOnWhenTheSystemsStandsStillOrStepsBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var clock Clock
		first := clock.Next()
		assert.True(t, first.Equal(time.Now()))
		assert.Equal(t, time.Nanosecond, clock.Next().Sub(first))

		ahead := first.Add(time.Hour)
		clock.last = ahead
		assert.Equal(t, time.Nanosecond, clock.Next().Sub(ahead))
	})
}

func TestEncodeRefusesWhatTheWorkerWould(t *testing.T) {
	message, err := Encode("t", Backfill.Link("runbooks"))
	require.NoError(t, err)
	assert.Equal(t, "t.events.datasource-created", message.Subject)

	_, err = Encode("t", Backfill.Link("two words"))
	var invalid *events.InvalidError
	require.ErrorAs(t, err, &invalid)
	assert.Equal(t, "data.datasource_id", invalid.Field)
}

func TestAStableIDIsTheSameInEveryRelease(t *testing.T) {
	assert.Equal(t, "link-2a55be04ac8d6132011b", Drift.Link("runbooks").ID)
	assert.NotEqual(t, StableID("p", "ab", "c"), StableID("p", "a", "bc"))
}

func TestAnAdoptionIsNamedByAllThatItSays(t *testing.T) {
	key := tuple.Key{User: "user:anne", Relation: "reader", Object: "agent:a"}
	at := time.Unix(100, 0)
	revoke := tuple.Change{Key: key}
	grant := tuple.Change{Key: key, State: tuple.State{Present: true}}
	conditional := grant
	conditional.Condition = `{"name":"until"}`

	ids := map[string]bool{
		Drift.Adoption(revoke, at).ID:       true,
		Drift.Adoption(grant, at).ID:        true,
		Drift.Adoption(conditional, at).ID:  true,
		Drift.Adoption(grant, at.Add(1)).ID: true,
	}
	assert.Len(t, ids, 4)
	assert.True(t, ids[Backfill.Adoption(grant, at.UTC()).ID])

	want := events.TupleAdopted{
		User:     "user:anne",
		Relation: "reader",
		Object:   "agent:a",
		Action:   events.ActionRevoke,
	}
	assert.Equal(t, want, Drift.Adoption(revoke, at).Data)
	want.Action = events.ActionGrant
	want.Condition = &events.Condition{Name: "until"}
	assert.Equal(t, want, Drift.Adoption(conditional, at).Data)
}

func TestOnlyTheExactSourcesAreOwn(t *testing.T) {
	assert.True(t, IsOwn("tuplesync-drift"))
	assert.False(t, IsOwn("tuplesync-other"))
}

func TestReceiptsComeInTheOrderOfTheMessages(t *testing.T) {
	r := newReceipts(2)
	r.take("1", []byte(`{"id": "b", "outcome": "superseded"}`))
	// None of these is a first answer to a message.
	for _, token := range []string{"1", "2", "-1", "x"} {
		r.take(token, []byte(`{"id": "stray", "outcome": "applied"}`))
	}
	r.take("0", []byte(`{"id": "no outcome"}`))
	r.take("0", []byte(`not JSON`))

	ended, cancel := context.WithCancel(t.Context())
	cancel()
	second := events.Receipt{ID: "b", Outcome: events.Superseded}
	partial, err := r.Wait(ended)
	require.ErrorIs(t, err, context.Canceled)
	require.ErrorContains(t, err, "1 of 2")

	r.take("0", []byte(`{"id": "a", "outcome": "applied"}`))
	all, err := r.Wait(t.Context())
	require.NoError(t, err)
	assert.Equal(t, []events.Receipt{{ID: "a", Outcome: events.Applied}, second}, all)
	assert.Equal(t, []events.Receipt{{}, second}, partial)
}

func TestNoMessagesNeedNoWait(t *testing.T) {
	receipts, err := newReceipts(0).Wait(t.Context())
	require.NoError(t, err)
	assert.Empty(t, receipts)
}
