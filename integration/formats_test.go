package integration

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
	"github.com/tuplesync/tuplesync/internal/upkeep/compact"
)

func subjectIs(subject string, status events.Status) events.Data {
	return events.SubjectStatusChanged{Subject: subject, Status: status}
}

// oneInEachPart returns a team's complete list, as of now.
func oneInEachPart(team string, members ...string) (parts []events.Event) {
	stated := rig.Now(nil).Time
	for i, member := range members {
		data := rig.Roles(team, events.RoleMember, member)
		data.Complete = true
		data.Part = events.Part{Number: i + 1, Count: len(members)}
		parts = append(parts, rig.At(stated, data))
	}
	return parts
}

func TestEachEventRaisesTheFormatOnlyAsFarAsItNeeds(t *testing.T) {
	s := newSite(t)
	r := s.Rig
	replica := s.start()
	r.Apply(rig.Grant(keptReader), rig.Grant(revokedReader), rig.Grant(laterReader))
	r.Request(otherForms(r, rig.Now(rig.Revoke(revokedReader)))...)()
	replica.finish()
	restore := s.backUpLedger()

	// A replica of format 2 rejects this one, and its letter is dropped.
	skipped := r.Messages(rig.Now(subjectIs("user:kept", events.StatusSuspended)))[0]
	require.NoError(t, takeAway(r, skipped).DoubleAck(t.Context()))
	replica = s.start()
	forbidden := rig.Grant(forbiddenTuple)
	forbidden.ExpiresAt = time.Now()
	assert.Equal(t, events.Rejected, r.Send(rig.Now(forbidden))[0].Outcome)
	assert.Equal(t, 2, formatOf(r))
	r.Apply(subjectIs("user:later", events.StatusSuspended))
	assert.Equal(t, 3, formatOf(r))
	r.Request(otherForms(r, rig.Now(rig.Grant(anne)))...)()
	replica.finish()

	for _, lose := range []func(){func() {}, restore, s.loseLedger} {
		lose()
		r.Delete(r.Tuples()...)
		s.exits(0, "replay --apply")
		r.Holds(keptReader, anne)
		require.Equal(t, 3, formatOf(r))
	}

	restore()
	loseJournal(r)
	assert.Contains(t, s.exits(3, "replay --apply").Err, "events that need format 3")
}

func TestAListInPartsIsCompactedOnceNoEarlierPartCanCome(t *testing.T) {
	r := newRig(t)
	r.Start()
	r.Apply(rig.Roles("t", events.RoleMember, "user:leaver"))
	r.Send(oneInEachPart("t", "user:a", "user:b")...)
	r.Send(oneInEachPart("t", "user:b", "user:c")...)
	assert.Equal(t, 3, formatOf(r))

	l := ledger.Open(r.Broker)
	defer l.Close()
	require.NoError(t, l.Sync(t.Context()))
	assert.Equal(t, 3, must(compact.Run(t.Context(), l, r.Broker)), "two leavers and a list")
	l.Read(func(v projection.View) {
		assert.WithinDuration(t, time.Now(), v.Now.UTC(), time.Minute)
		assert.Len(t, v.Facts.OfKind(fact.Parts), 1)
	})
	r.Exits(0, "replay --apply")
	r.Holds("user:b member team:t", "user:c member team:t")
}

func TestARefusedContextIsExplainedInPlainWords(t *testing.T) {
	r := newRig(t)
	r.WriteModel(writeFile(t, "model.fga", `model
  schema 1.1
type user
type doc
  relations
    define viewer: [user with fewer]
condition fewer(count: int) {
  count < 3
}
`))
	r.Start("--rules", "plain")
	reasons := map[string]string{"total": "it takes count", "count": "failed to convert"}
	for key, want := range reasons {
		grant := rig.Grant("user:a viewer doc:d")
		grant.Condition = &events.Condition{Name: "fewer", Context: map[string]any{key: "many"}}
		reason := r.Send(rig.Now(grant))[0].Error
		assert.Contains(t, reason, want)
		assert.NotContains(t, reason, "%!")
	}
}
