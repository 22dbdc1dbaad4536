package projection_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/projection"
)

const ownership = "user:a owner knowledge_base:x"

func ownerUntil(nanoseconds int64) events.GrantChanged {
	expiring := ownerGrant
	expiring.ExpiresAt = time.Unix(0, nanoseconds)
	return expiring
}

func TestAnExpiredFactBacksNothingAndOutranksOlderOnes(t *testing.T) {
	s := newStory(t, "caipe")
	s.at(5, ownerUntil(20))
	s.at(4, ownerGrant)
	s.at(3, adopted(ownership, events.ActionGrant))
	assert.False(t, s.has(ownership), "a view with no present fails closed")
	s.Now = 19
	assert.True(t, s.has(ownership))

	s.Now = 20
	verdict := s.Judge(ownerTuple)
	assert.False(t, verdict.Present)
	assert.True(t, verdict.Spoken && verdict.Expired)
	assert.True(t, s.TakenAway(ownerTuple))

	s.at(6, ownerGrant)
	assert.True(t, s.has(ownership), "a later fact replaces the expiry")
}

func TestAtOneInstantTheEarlierExpiryWins(t *testing.T) {
	s := newStory(t, "caipe")
	s.Now = 25
	never := s.at(5, ownerGrant)[0]
	early := s.at(5, ownerUntil(20))[0]
	late := s.at(5, ownerUntil(30))[0]
	assert.Equal(t, projection.Expired, s.Explain(ownerTuple)[0].Standing)
	assert.True(t, s.Outranked(never) && s.Outranked(late))
	assert.False(t, s.Outranked(early))
}

func TestAnotherFactsConditionTakesOverAtAnExpiry(t *testing.T) {
	s := newStory(t, "caipe")
	conditional := ownerGrant
	conditional.Origin = "okta"
	conditional.Condition = &events.Condition{Name: "at_work"}
	s.at(4, conditional)
	s.at(5, ownerUntil(20))
	s.Now = 19
	assert.Empty(t, s.Judge(ownerTuple).Condition)
	s.Now = 20
	assert.NotEmpty(t, s.Judge(ownerTuple).Condition)
	assert.False(t, s.Judge(ownerTuple).Expired)
}
