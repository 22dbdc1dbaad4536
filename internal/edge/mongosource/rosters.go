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
var Origins = []string{
	events.DefaultOrigin,
	"okta",
	"active_directory",
	"oidc_claim",
	"bootstrap",
	"migration",
	"policy_rule",
}

// Seat is a member in one origin.
type Seat struct{ Origin, Subject string }

// Held is a seat's strongest role, and the row that gives it.
type Held struct {
	Row
	// Role is "" where the row is active and its relationship is unknown.
	Role events.Role
}

// Roster is the active rows of one team.
type Roster map[Seat]Held

// add keeps the stronger of two roles for one seat.
func (r Roster) add(seat Seat, held Held) {
	old, taken := r[seat]
	if !taken || strength(held.Role) > strength(old.Role) {
		r[seat] = held
	}
}

func strength(role events.Role) int {
	return slices.Index([]events.Role{"", events.RoleMember, events.RoleAdmin}, role)
}

// Seats returns the seats in order.
func (r Roster) Seats() []Seat {
	return slices.SortedFunc(maps.Keys(r), func(a, b Seat) int {
		return cmp.Or(cmp.Compare(a.Origin, b.Origin), cmp.Compare(a.Subject, b.Subject))
	})
}

// Said returns the role of each seat whose role is known, in order.
func (r Roster) Said(team Team) (said []Said) {
	for _, seat := range r.Seats() {
		held := r[seat]
		if held.Role == "" {
			continue
		}
		change := events.TeamMembershipChanged{
			Team:    team.Slug,
			Origin:  seat.Origin,
			Members: []events.Member{{Subject: seat.Subject, Role: held.Role}},
		}
		said = append(said, Said{Row: held.Row, Data: change})
	}
	return said
}

type membership struct {
	// TeamID takes any type, since the driver would decode an ObjectId into a string as its hex.
	// The server sorts ObjectIds apart from strings, so a team's rows would not come together.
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

// Rosters calls visit once for each team, with one team's rows in memory at a time. It returns the
// number of rows of any status.
func (r Reader) Rosters(
	ctx context.Context, teams Teams, visit func(Team, Roster) error,
) (rows int, err error) {
	gather := newGatherer(r, teams, visit)
	find := options.Find().SetSort(bson.D{{Key: "team_id", Value: 1}})
	err = eachRow(ctx, r, "team_membership_sources", find, func(row Row, m membership) error {
		rows++
		return gather.add(row, m)
	})
	if err != nil {
		return rows, err
	}
	return rows, gather.finishAll()
}

// gatherer groups rows into rosters. The rows must be sorted by team_id. That puts first those
// that have only a slug, so a team is complete once the rows with its id have passed.
type gatherer struct {
	reader Reader
	teams  Teams
	visit  func(Team, Roster) error

	// open and visited are by slug.
	open    map[string]Roster
	visited map[string]bool
	// current is the slug of the team whose id the last row had.
	current string
}

func newGatherer(r Reader, teams Teams, visit func(Team, Roster) error) *gatherer {
	return &gatherer{
		reader:  r,
		teams:   teams,
		visit:   visit,
		open:    map[string]Roster{},
		visited: map[string]bool{},
	}
}

func (g *gatherer) add(row Row, m membership) error {
	team, role, usable := g.reader.readMembership(g.teams, row, m)
	if !usable {
		return nil
	}
	if m.teamID() != "" && team.Slug != g.current {
		if err := g.finish(g.current); err != nil {
			return err
		}
		g.current = team.Slug
	}
	if g.open[team.Slug] == nil {
		g.open[team.Slug] = Roster{}
	}
	seat := Seat{Origin: m.SourceType, Subject: "user:" + m.Subject}
	g.open[team.Slug].add(seat, Held{Row: row, Role: role})
	return nil
}

func (g *gatherer) finish(slug string) error {
	if slug == "" || g.visited[slug] {
		return nil
	}
	roster := g.open[slug]
	delete(g.open, slug)
	g.visited[slug] = true
	return g.visit(g.teams.BySlug[slug], roster)
}

// finishAll visits the teams that are left, even those with no rows.
func (g *gatherer) finishAll() error {
	for _, team := range g.teams.Sorted() {
		if err := g.finish(team.Slug); err != nil {
			return err
		}
	}
	return nil
}

// readMembership reports what is wrong with an active row. One whose relationship is unknown is
// still usable, with the role "".
func (r Reader) readMembership(
	teams Teams, row Row, m membership,
) (_ Team, _ events.Role, usable bool) {
	// A slug can be used again, so a row whose id is gone does not belong to the slug's new team.
	team, known := teams.byID[m.teamID()]
	if m.teamID() == "" {
		team, known = teams.BySlug[m.TeamSlug]
	}
	_, idIsString := m.TeamID.(string)
	role := events.Role(m.Relationship)
	switch {
	case m.Status != "active":
	case m.Subject == "":
		r.problem(row, "it has no subject")
	case m.TeamID != nil && !idIsString:
		r.unsure(row, m.Subject, "its team_id is not a string")
	case !known:
		r.problem(row, "the team %s (%s) is unknown, deleted or unusable", m.TeamSlug, m.teamID())
	case m.SourceType == "":
		r.unsure(row, m.Subject, "it has no source_type")
	case role != events.RoleMember && role != events.RoleAdmin:
		r.problem(row, "the relationship %q is unknown", m.Relationship)
		return team, "", true
	default:
		return team, role, true
	}
	return Team{}, "", false
}
