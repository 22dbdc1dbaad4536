package intake

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/fact"
)

func expiring(subject string, after time.Duration) events.GrantChanged {
	grant := reader(subject, events.ActionGrant)
	grant.ExpiresAt = arrival.Add(after)
	return grant
}

func set(relation string, subjects ...string) events.GrantsSet {
	lists := map[string][]string{relation: subjects}
	return events.GrantsSet{Resource: "knowledge_base:k", Grants: lists}
}

func firstPart(subjects ...string) events.Data {
	change := roles(events.RoleMember, subjects...)
	change.Complete, change.Part = true, events.Part{Number: 1, Count: 2}
	return change
}

func TestTheUrgencyOfSetsPartsExpiriesAndSuspensions(t *testing.T) {
	s := newScene(t)
	s.view.Now = fact.At(arrival)
	s.merge(s.next(expiring("user:anne", 2*time.Hour)))
	s.merge(s.next(roles(events.RoleMember, "user:anne")))
	guest := roles(events.RoleMember, "user:anne")
	guest.Members[0].ExpiresAt = arrival.Add(time.Hour)

	for want, all := range map[urgency][]events.Data{
		urgent: {
			set("read", "user:bob"),
			firstPart("user:bob"),
			expiring("user:anne", time.Hour),
			expiring("user:unknown", -time.Second),
			guest,
			events.SubjectStatusChanged{Subject: "user:anne", Status: events.StatusSuspended},
		},
		ordinary: {
			set("read", "user:anne", "user:bob"),
			set("owner"),
			firstPart("user:anne"),
			expiring("user:anne", 3*time.Hour),
			expiring("user:bob", time.Second),
			events.SubjectStatusChanged{Subject: "user:anne", Status: events.StatusActive},
		},
	} {
		for _, data := range all {
			assert.Equal(t, want, s.lookout().weigh(s.next(data)), "%#v", data)
			assert.False(t, s.lookout().Pass(s.next(data).Message), "%#v", data)
		}
	}
}

func TestOnlyANearExpiryMayShortenAGrantOfTheBacklog(t *testing.T) {
	s := newScene(t)
	s.view.Now = fact.At(arrival)
	l := s.lookout()
	grant := s.next(set("reader", "user:anne"))
	l.Note(grant.Event.Data, grant.Sequence)

	assert.Equal(t, unsure, l.weigh(s.next(expiring("user:anne", time.Minute))))
	assert.Equal(t, ordinary, l.weigh(s.next(expiring("user:anne", 2*expiresSoon))))
}

func TestARejectedEventThatShortensAnExpiryTakesAccess(t *testing.T) {
	s := newScene(t)
	s.view.Now = fact.At(arrival)
	s.merge(s.next(expiring("user:anne", time.Hour)))

	for after, want := range map[time.Duration]bool{time.Minute: true, 2 * time.Hour: false} {
		item := s.decide(s.recordRejection(s.next(expiring("user:anne", after))))
		assert.Equal(t, want, item.TakesAccess(), after)
	}
}

func TestWhichSetsAndExpiriesOnlyRemove(t *testing.T) {
	s := newScene(t)
	assert.True(t, s.next(set("reader")).OnlyRemoves())
	assert.True(t, s.next(expiring("user:anne", 0)).OnlyRemoves())
	assert.False(t, s.next(set("reader", "user:anne")).OnlyRemoves())
	assert.False(t, s.next(expiring("user:anne", time.Second)).OnlyRemoves())
}
