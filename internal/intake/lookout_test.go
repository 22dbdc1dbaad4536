package intake

import (
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/projection"
)

func (s *scene) lookout() *Lookout {
	return NewLookout(func(read func(projection.View)) { read(s.view) })
}

func ownedBy(subject string) events.Data {
	return events.DatasourceCreated{DatasourceID: "d", Owner: events.HeldBy(subject)}
}

func TestWhatTakesAccessInTheLedgerIsUrgent(t *testing.T) {
	s := newScene(t)
	s.merge(s.next(roles(events.RoleAdmin, "user:anne")))
	s.merge(s.next(ownedBy("user:anne")))
	onlyBob := roles(events.RoleMember, "user:bob")
	onlyBob.Complete = true

	for want, all := range map[urgency][]events.Data{
		urgent: {
			reader("user:anne", events.ActionRevoke),
			roles(events.RoleMember, "user:anne"),
			roles(events.RoleNone, "user:bob"),
			onlyBob,
			ownedBy("user:bob"),
			events.DatasourceDeleted{DatasourceID: "d"},
		},
		ordinary: {
			reader("user:anne", events.ActionGrant),
			roles(events.RoleMember, "user:bob"),
			ownedBy("user:anne"),
		},
	} {
		for _, data := range all {
			assert.Equal(t, want, s.lookout().weigh(s.next(data)), "%#v", data)
		}
	}
}

func TestWhatCouldOnlyTakeFromTheBacklogIsUnsure(t *testing.T) {
	s := newScene(t)
	l := s.lookout()
	promotion := s.next(roles(events.RoleAdmin, "user:anne"))
	l.Note(promotion.Event.Data, promotion.Sequence)

	demotion := s.next(roles(events.RoleMember, "user:anne"))
	assert.Equal(t, unsure, l.weigh(demotion))
	l.MergedUpTo(promotion.Sequence)
	assert.Equal(t, ordinary, l.weigh(demotion))
}

func TestARepeatedRemovalIsUrgentOnce(t *testing.T) {
	s := newScene(t)
	l := s.lookout()
	revoke := reader("user:anne", events.ActionRevoke)
	first, second := s.next(revoke), s.next(revoke)
	assert.Equal(t, urgent, l.weigh(first))
	assert.Equal(t, urgent, l.weigh(first), "the same event may be shown again")
	assert.Equal(t, unsure, l.weigh(second))

	l.MergedUpTo(s.merge(first).Sequence)
	assert.Equal(t, unsure, l.weigh(second))
	l.MergedUpTo(s.merge(s.next(reader("user:anne", events.ActionGrant))).Sequence)
	assert.Equal(t, urgent, l.weigh(s.next(revoke)))
}

func TestUnsurePicksAreRationedAndUrgentOnesAreNot(t *testing.T) {
	s := newScene(t)
	l := s.lookout()
	revoke := reader("user:anne", events.ActionRevoke)
	s.merge(s.next(revoke))

	repeat, picks := s.next(revoke), 0
	for range 2 * unsureBurst {
		if l.Picks(repeat) {
			picks++
		}
	}
	assert.Equal(t, unsureBurst, picks)
	assert.True(t, l.Picks(s.next(reader("user:bob", events.ActionRevoke))))

	repeat.Sequence += unsureShare
	assert.True(t, l.Picks(repeat))
	assert.False(t, l.Picks(repeat))
}

func TestAGlancePassesOnlyWhatIsTimedAndGivesAccess(t *testing.T) {
	s := newScene(t)
	s.merge(s.next(roles(events.RoleAdmin, "user:anne")))
	grant := reader("user:anne", events.ActionGrant)
	complete := roles(events.RoleAdmin, "user:anne")
	complete.Complete = true

	for want, all := range map[bool][]events.Data{
		true: {
			grant,
			roles(events.RoleMember, "user:bob"),
			events.DatasourceCreated{DatasourceID: "d"},
		},
		false: {
			reader("user:anne", events.ActionRevoke),
			roles(events.RoleMember, "user:anne"),
			complete,
			ownedBy("user:bob"),
			events.DatasourceDeleted{DatasourceID: "d"},
		},
	} {
		for _, data := range all {
			assert.Equal(t, want, s.lookout().Pass(s.next(data).Message), "%#v", data)
		}
	}
	untimed := s.message(events.Event{ID: "1", Source: "s", Data: grant})
	assert.False(t, s.lookout().Pass(untimed))
}

// One pick would have every replica read the events of the others, for its warnings.
func TestAnImportOfPlainMembersHasNoPick(t *testing.T) {
	s := newScene(t)
	l := s.lookout()
	for i := range 5000 {
		change := roles(events.RoleMember, "user:u"+strconv.Itoa(i))
		change.Team = "t" + strconv.Itoa(i)
		require.Equal(t, ordinary, l.weighRoles(change, uint64(i+1)))
		l.Note(change, uint64(i+1))
	}
}
