package mongosource

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/tuplesync/tuplesync/events"
)

// Origins lists the source types of CAIPE's membership rows. Each is an origin in the ledger.
var Origins = []string{events.DefaultOrigin, "okta", "active_directory", "oidc_claim", "bootstrap", "migration", "policy_rule"}

// Team is one usable team.
type Team struct {
	Row
	Slug   string
	Status events.Status
}

// Teams is the whole collection, which is small.
type Teams struct {
	BySlug map[string]Team
	// Unsure has the slugs of teams that exist, and of which nothing can be concluded.
	Unsure map[string]bool
	byID   map[string]Team
}

// A team that is switched off in any way gives no access. One under review has not been.
var statuses = map[string]events.Status{
	"": events.StatusActive, "active": events.StatusActive, "pending_review": events.StatusActive,
	"archived": events.StatusArchived, "disabled": events.StatusArchived,
}

// Teams reads the teams, leaving the deleted ones out.
func (r Reader) Teams(ctx context.Context) (Teams, error) {
	teams := Teams{BySlug: map[string]Team{}, Unsure: map[string]bool{}, byID: map[string]Team{}}
	find := options.Find().SetProjection(bson.D{{Key: "slug", Value: 1}, {Key: "status", Value: 1}})
	type fields struct {
		Slug   string
		Status any
	}
	err := eachRow(ctx, r, "teams", find, func(row Row, f fields) error {
		text, isText := f.Status.(string)
		status, known := statuses[text]
		switch twin, taken := teams.BySlug[f.Slug]; {
		case text == "deleted":
		case f.Slug == "":
			r.unsure(row, "", "the team has no slug")
		case !known || (!isText && f.Status != nil):
			teams.Unsure[f.Slug] = true
			r.problem(row, "the status %v is unknown", f.Status)
		case taken:
			teams.Unsure[f.Slug] = true
			r.problem(row, "the team %s has the slug %q too, so neither is used", twin.ID, f.Slug)
		default:
			teams.BySlug[f.Slug] = Team{Row: row, Slug: f.Slug, Status: status}
		}
		return nil
	})
	for slug, team := range teams.BySlug {
		if teams.byID[team.ID] = team; teams.Unsure[slug] {
			delete(teams.BySlug, slug)
			delete(teams.byID, team.ID)
		}
	}
	return teams, err
}

// Sorted returns the teams by slug.
func (t Teams) Sorted() []Team {
	return slices.SortedFunc(maps.Values(t.BySlug), func(a, b Team) int { return cmp.Compare(a.Slug, b.Slug) })
}

// Seat is a member in one origin.
type Seat struct{ Origin, Subject string }

// Held is a seat's strongest role, and the row that gives it. The role is "" where an active row cannot be read.
type Held struct {
	Row
	Role events.Role
}

// Roster is the active rows of one team.
type Roster map[Seat]Held

func (r Roster) add(seat Seat, held Held) {
	strength := []events.Role{"", events.RoleMember, events.RoleAdmin}
	if old, taken := r[seat]; !taken || slices.Index(strength, held.Role) > slices.Index(strength, old.Role) {
		r[seat] = held
	}
}

// Seats returns the seats in order.
func (r Roster) Seats() []Seat {
	return slices.SortedFunc(maps.Keys(r), func(a, b Seat) int { return cmp.Or(cmp.Compare(a.Origin, b.Origin), cmp.Compare(a.Subject, b.Subject)) })
}

type membership struct {
	// TeamID is not a string here so that an ObjectId, which would be sorted apart, is not taken for its hex.
	TeamID       any    `bson:"team_id"`
	TeamSlug     string `bson:"team_slug"`
	Subject      string `bson:"user_subject"`
	Relationship string `bson:"relationship"`
	SourceType   string `bson:"source_type"`
	Status       string `bson:"status"`
}

func (m membership) teamID() string {
	if m.TeamID == nil {
		return ""
	}
	return fmt.Sprint(m.TeamID)
}

// Rosters calls visit once for each team, with one team's rows in memory at a time. It returns the number of rows of any status.
func (r Reader) Rosters(ctx context.Context, teams Teams, visit func(Team, Roster) error) (rows int, err error) {
	// The server sorts by team_id, which puts first the rows that have only a slug.
	open, visited, current := map[string]Roster{}, map[string]bool{}, ""
	finish := func(slug string) error {
		if slug == "" || visited[slug] {
			return nil
		}
		roster := open[slug]
		delete(open, slug)
		visited[slug] = true
		return visit(teams.BySlug[slug], roster)
	}
	find := options.Find().SetSort(bson.D{{Key: "team_id", Value: 1}})
	err = eachRow(ctx, r, "team_membership_sources", find, func(row Row, m membership) error {
		rows++
		team, seat, held, usable := r.readMembership(teams, row, m)
		if !usable {
			return nil
		}
		if m.teamID() != "" && team.Slug != current {
			if err := finish(current); err != nil {
				return err
			}
			current = team.Slug
		}
		if open[team.Slug] == nil {
			open[team.Slug] = Roster{}
		}
		open[team.Slug].add(seat, held)
		return nil
	})
	for _, team := range teams.Sorted() {
		if err == nil {
			err = finish(team.Slug)
		}
	}
	return rows, err
}

func (r Reader) readMembership(teams Teams, row Row, m membership) (team Team, seat Seat, held Held, usable bool) {
	// A slug can be used again, so a row whose id is gone does not belong to the slug's new team.
	team, known := teams.byID[m.teamID()]
	if m.teamID() == "" {
		team, known = teams.BySlug[m.TeamSlug]
	}
	seat, held = Seat{Origin: m.SourceType, Subject: "user:" + m.Subject}, Held{Row: row, Role: events.Role(m.Relationship)}
	switch {
	case m.Status != "active":
	case m.Subject == "":
		r.problem(row, "it has no subject")
	case m.TeamID != nil && m.TeamID != m.teamID():
		r.unsure(row, m.Subject, "its team_id is not a string")
	case !known:
		r.problem(row, "the team %s (%s) is unknown, deleted or unusable", m.TeamSlug, m.teamID())
	case m.SourceType == "":
		r.unsure(row, m.Subject, "it has no source_type")
	case held.Role != events.RoleMember && held.Role != events.RoleAdmin:
		r.problem(row, "the relationship %q is unknown", m.Relationship)
		return team, seat, Held{Row: row}, true
	default:
		usable = true
	}
	return team, seat, held, usable
}
