package membersync

import (
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/edge/mongosource"
	"github.com/tuplesync/tuplesync/internal/testkit/scene"
)

var active = mongosource.Team{Slug: "t", Status: events.StatusActive}

func seatOf(name string) mongosource.Seat {
	return mongosource.Seat{Origin: events.DefaultOrigin, Subject: "user:" + name}
}

func member(name string) events.Data { return roleChange("t", seatOf(name), events.RoleMember) }

func removal(name string) events.Data { return roleChange("t", seatOf(name), events.RoleNone) }

// differenceAfter compares a read that is later than all of a history.
func differenceAfter(t *testing.T, history ...events.Data) *difference {
	v, live := scene.After(t, history...), scene.Model(t)
	return &difference{
		view:  func(read func(projection.View)) { read(v) },
		model: func() *model.Model { return live },
		at:    time.Unix(1000, 0),
	}
}

func (d *difference) planned() (all []events.Data) {
	for _, event := range d.events {
		all = append(all, event.Data)
	}
	return all
}

func TestOnlyWhatDiffersIsPublished(t *testing.T) {
	otherOrigin := mongosource.Seat{Origin: "not-mongos", Subject: "user:other"}
	d := differenceAfter(t,
		member("stays"), member("leaves"), member("rises"), member("unreadable"),
		roleChange("t", otherOrigin, events.RoleMember),
		events.ResourceDeleted{Resource: "user:deleted"},
	)
	d.compareTeam(active, mongosource.Roster{
		seatOf("stays"):      {Role: events.RoleMember},
		seatOf("rises"):      {Role: events.RoleAdmin},
		seatOf("joins"):      {Role: events.RoleMember},
		seatOf("deleted"):    {Role: events.RoleMember},
		seatOf("unreadable"): {},
	})
	rise := roleChange("t", seatOf("rises"), events.RoleAdmin)
	assert.ElementsMatch(t, []events.Data{removal("leaves"), rise, member("joins")}, d.planned())
	assert.Equal(t, 5, d.members)
	assert.Equal(t, 1, d.removals)
}

func TestAnEventSinceTheReadWins(t *testing.T) {
	d := differenceAfter(t, member("joined"), removal("left"))
	d.at = time.Unix(0, 1)
	d.compareTeam(active, mongosource.Roster{seatOf("left"): {Role: events.RoleMember}})
	assert.Empty(t, d.planned())
	assert.Zero(t, d.removals)
}

func TestAnArchivingCountsEachMemberOnce(t *testing.T) {
	d := differenceAfter(t, member("stays"), member("leaves"))
	archived := mongosource.Team{Slug: "t", Status: events.StatusArchived}
	d.compareTeam(archived, mongosource.Roster{seatOf("stays"): {Role: events.RoleMember}})
	archiving := events.TeamStatusChanged{Team: "t", Status: events.StatusArchived}
	assert.Equal(t, []events.Data{removal("leaves"), archiving}, d.planned())
	assert.Equal(t, 2, d.removals)
}

func TestAGoneTeamIsEmptiedOfAllButTheUnsure(t *testing.T) {
	d := differenceAfter(t, member("anne"), member("bob"))
	d.compareGoneTeams(mongosource.Teams{BySlug: map[string]mongosource.Team{"t": active}})
	d.compareGoneTeams(mongosource.Teams{Unsure: map[string]bool{"t": true}})
	require.Empty(t, d.planned())

	d.compareGoneTeams(mongosource.Teams{})
	d.spare(map[string]bool{"user:bob": true})
	assert.Equal(t, []events.Data{removal("anne")}, d.planned())
	assert.Equal(t, 1, d.removals)
}

func TestAMassRemovalIsRefused(t *testing.T) {
	check := func(removals, members int) error {
		return (&difference{removals: removals, members: members}).checkRemovals(20)
	}
	assert.NoError(t, check(10, 10))
	assert.NoError(t, check(11, 55))
	assert.EqualError(t, check(11, 54), "MongoDB would end 11 of 54 memberships, more than 20%, "+
		"so nothing was published: if that is right, "+
		"raise TUPLESYNC_MONGO_SYNC_MAX_REMOVAL for one run")
}

func TestARowLiftsNoExpiry(t *testing.T) {
	until := func(name string, seconds int64) events.TeamMembershipChanged {
		change := roleChange("t", seatOf(name), events.RoleMember)
		change.Members[0].ExpiresAt = time.Unix(seconds, 0).UTC()
		return change
	}
	v := scene.After(t,
		until("expired", 500), until("expiredAndRises", 500), until("expiredAndLeaves", 500),
		until("stays", 2000), until("rises", 2000),
	)
	v.Now = fact.At(time.Unix(1000, 0))
	d := differenceAfter(t)
	d.view = func(read func(projection.View)) { read(v) }
	d.compareTeam(active, mongosource.Roster{
		seatOf("expired"):         {Role: events.RoleMember},
		seatOf("expiredAndRises"): {Role: events.RoleAdmin},
		seatOf("stays"):           {Role: events.RoleMember},
		seatOf("rises"):           {Role: events.RoleAdmin},
	})
	rise := until("rises", 2000)
	rise.Members[0].Role = events.RoleAdmin
	assert.Equal(t, []events.Data{rise}, d.planned())
	assert.Equal(t, 2, d.members)
}

func TestASuspendedTeamIsNotTakenForAnArchivedOne(t *testing.T) {
	suspension := events.SubjectStatusChanged{Subject: "team:t", Status: events.StatusSuspended}
	d := differenceAfter(t, member("anne"), suspension)
	d.compareTeam(active, mongosource.Roster{seatOf("anne"): {Role: events.RoleMember}})
	assert.Empty(t, d.planned())
}

func TestARosterLongerThanAnEventIsWholeAndNeedsNoParts(t *testing.T) {
	roster := mongosource.Roster{}
	for i := range events.MaxListItems + 1 {
		roster[seatOf(strconv.Itoa(i))] = mongosource.Held{Role: events.RoleMember}
	}
	d := differenceAfter(t, member("leaves"))
	d.compareTeam(active, roster)
	want := []events.Data{removal("leaves")}
	for _, seat := range roster.Seats() {
		want = append(want, roleChange("t", seat, events.RoleMember))
	}
	assert.Equal(t, want, d.planned())
}
