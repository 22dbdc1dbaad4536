package membersync

import (
	"fmt"
	"slices"
	"time"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/mongosource"
	"github.com/tuplesync/tuplesync/internal/edge/publish"
	"github.com/tuplesync/tuplesync/internal/intake"
)

// fewRemovals are never a mass removal, whatever their share of a small installation.
const fewRemovals = 10

// difference collects the events that would bring the ledger in line with one read.
type difference struct {
	view  func(func(projection.View))
	model func() *model.Model
	// at is the time of the events.
	at time.Time

	events []events.Event
	// members counts the ledger's memberships. removals counts those that the events end or
	// suspend.
	members, removals int
}

// add plans an event. It leaves out one that the worker would reject, or that a newer fact
// outranks, and then reports false.
func (d *difference) add(v projection.View, data events.Data) bool {
	event := publish.MongoSync.Event(publish.StableID("sync", data, d.at.UnixNano()), d.at, data)
	facts, err := intake.Vet(v.Rules, d.model(), event)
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
	d.view(func(v projection.View) {
		object := v.Rules.Team.Type + ":" + team.Slug
		staying := d.compareRoster(v, object, roster)
		isArchived := v.TeamArchived(object)
		shouldBeArchived := team.Status == events.StatusArchived
		if isArchived == shouldBeArchived {
			return
		}
		added := d.add(v, events.TeamStatusChanged{Team: team.Slug, Status: team.Status})
		if added && shouldBeArchived {
			d.removals += staying
		}
	})
}

// compareRoster plans the changes to one team's members, and returns how many of them stay.
func (d *difference) compareRoster(
	v projection.View, team string, roster mongosource.Roster,
) (staying int) {
	_, slug := tuple.Split(team)
	inLedger := map[mongosource.Seat]fact.Fact{}
	for f := range v.Facts.About(team) {
		if f.Kind != fact.Role || f.Level == fact.Removed || v.Ended(f) {
			continue
		}
		seat := mongosource.Seat{Origin: f.Origin, Subject: f.Subject}
		inLedger[seat] = f
		if v.Expired(f) {
			continue
		}
		d.members++
		removed := false
		if _, listed := roster[seat]; !listed && isMongos(seat) {
			removed = d.add(v, roleChange(slug, seat, events.RoleNone))
		}
		if removed {
			d.removals++
		} else {
			staying++
		}
	}
	for _, seat := range roster.Seats() {
		// A user's id is never used again, so rows that outlive a deleted user are leftovers.
		_, deleted := v.Facts.Get(fact.Key{Kind: fact.Deleted, Object: seat.Subject})
		role, held := roster[seat].Role, inLedger[seat]
		if role == "" || role == projection.RoleOf(held) || deleted || v.Expired(held) {
			continue
		}
		// A row has no place for an expiry, so a change of role keeps the ledger's.
		change := roleChange(slug, seat, role)
		if held.Expires != 0 {
			change.Members[0].ExpiresAt = held.Expires.UTC()
		}
		d.add(v, change)
	}
	return staying
}

// isMongos reports whether a seat is of a kind that MongoDB keeps. Any other is left alone.
func isMongos(seat mongosource.Seat) bool {
	return tuple.Type(seat.Subject) == "user" && slices.Contains(mongosource.Origins, seat.Origin)
}

func roleChange(slug string, seat mongosource.Seat, role events.Role) events.TeamMembershipChanged {
	return events.TeamMembershipChanged{
		Team:    slug,
		Origin:  seat.Origin,
		Members: []events.Member{{Subject: seat.Subject, Role: role}},
	}
}

// compareGoneTeams empties the teams that MongoDB no longer has. Their grants stay until someone
// sends a resource-deleted.
func (d *difference) compareGoneTeams(teams mongosource.Teams) {
	var objects []string
	d.view(func(v projection.View) {
		notATeam := func(object string) bool { return tuple.Type(object) != v.Rules.Team.Type }
		objects = slices.DeleteFunc(v.Facts.Objects(), notATeam)
	})
	for _, object := range objects {
		_, slug := tuple.Split(object)
		if _, exists := teams.BySlug[slug]; !exists && !teams.Unsure[slug] {
			d.view(func(v projection.View) { d.compareRoster(v, object, nil) })
		}
	}
}

// spare takes back the removals of some subjects.
func (d *difference) spare(subjects map[string]bool) {
	planned := len(d.events)
	d.events = slices.DeleteFunc(d.events, func(event events.Event) bool {
		change, isMembership := event.Data.(events.TeamMembershipChanged)
		if !isMembership {
			return false
		}
		member := change.Members[0]
		return member.Role == events.RoleNone && subjects[member.Subject]
	})
	d.removals -= planned - len(d.events)
}

// checkRemovals refuses to end more than a percentage of all memberships.
func (d *difference) checkRemovals(maxPercent int) error {
	if d.removals <= fewRemovals || d.removals*100 <= d.members*maxPercent {
		return nil
	}
	return fmt.Errorf("MongoDB would end %d of %d memberships, more than %d%%, "+
		"so nothing was published: "+
		"if that is right, raise TUPLESYNC_MONGO_SYNC_MAX_REMOVAL for one run",
		d.removals, d.members, maxPercent)
}
