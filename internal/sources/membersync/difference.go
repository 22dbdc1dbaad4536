package membersync

import (
	"slices"
	"time"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/mongosource"
	"github.com/tuplesync/tuplesync/internal/edge/publish"
	"github.com/tuplesync/tuplesync/internal/intake"
)

// difference collects the events that would bring the ledger in line with one read.
type difference struct {
	Sync
	at time.Time

	events []events.Event
	// members counts the ledger's memberships, and removals those that the events end or suspend.
	members, removals int
}

// add reports false for an event that the worker would reject, or that a newer fact outranks.
func (d *difference) add(v projection.View, data events.Data) bool {
	event := publish.MongoSync.Event(publish.StableID("sync", data, d.at.UnixNano()), d.at, data)
	facts, err := intake.Vet(v.Rules, d.Store.Model(), event)
	if err != nil {
		return false
	}
	if v.With(facts[:1]).Outranked(facts[0]) {
		return false
	}
	d.events = append(d.events, event)
	return true
}

func (d *difference) compareTeam(team mongosource.Team, roster mongosource.Roster) {
	d.Ledger.Read(func(v projection.View) {
		object := v.Rules.Team.Type + ":" + team.Slug
		members := d.compareRoster(v, object, roster)
		archived := v.Suspended(tuple.Key{User: object + "#" + string(events.RoleMember)})
		if archive := team.Status == events.StatusArchived; archive != archived && d.add(v, events.TeamStatusChanged{Team: team.Slug, Status: team.Status}) && archive {
			d.removals += members
		}
	})
}

// compareRoster leaves alone the origins that are not MongoDB's, and returns how many members stay.
func (d *difference) compareRoster(v projection.View, team string, roster mongosource.Roster) (staying int) {
	_, slug := tuple.Split(team)
	set := func(seat mongosource.Seat, role events.Role) bool {
		return d.add(v, events.TeamMembershipChanged{Team: slug, Origin: seat.Origin, Members: []events.Member{{Subject: seat.Subject, Role: role}}})
	}
	inLedger := map[mongosource.Seat]events.Role{}
	for f := range v.Facts.About(team) {
		if f.Kind != fact.Role || f.Level == fact.Removed || v.Ended(f) {
			continue
		}
		seat := mongosource.Seat{Origin: f.Origin, Subject: f.Subject}
		inLedger[seat] = projection.RoleOf(f)
		d.members++
		if _, listed := roster[seat]; !listed && tuple.Type(f.Subject) == "user" && slices.Contains(mongosource.Origins, f.Origin) && set(seat, events.RoleNone) {
			d.removals++
		} else {
			staying++
		}
	}
	for _, seat := range roster.Seats() {
		// A user's id is never used again, so rows that outlive a deleted user are leftovers.
		_, deleted := v.Facts.Get(fact.Key{Kind: fact.Deleted, Object: seat.Subject})
		if role := roster[seat].Role; role != "" && role != inLedger[seat] && !deleted {
			set(seat, role)
		}
	}
	return staying
}

// compareGoneTeams empties the teams that MongoDB no longer has. Their grants are left to a resource-deleted.
func (d *difference) compareGoneTeams(teams mongosource.Teams) {
	var objects []string
	d.Ledger.Read(func(v projection.View) {
		objects = slices.DeleteFunc(v.Facts.Objects(), func(object string) bool { return tuple.Type(object) != v.Rules.Team.Type })
	})
	for _, object := range objects {
		_, slug := tuple.Split(object)
		if _, exists := teams.BySlug[slug]; !exists && !teams.Unsure[slug] {
			d.Ledger.Read(func(v projection.View) { d.compareRoster(v, object, nil) })
		}
	}
}

// spare takes back the removals of some subjects.
func (d *difference) spare(subjects map[string]bool) {
	d.events = slices.DeleteFunc(d.events, func(event events.Event) bool {
		change, isMembership := event.Data.(events.TeamMembershipChanged)
		spared := isMembership && change.Members[0].Role == events.RoleNone && subjects[change.Members[0].Subject]
		if spared {
			d.removals--
		}
		return spared
	})
}
