package mongosource

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/tuplesync/tuplesync/events"
)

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

// statuses maps CAIPE's to ours. A team that is switched off in any way gives no access. One that
// is under review has not been switched off.
var statuses = map[string]events.Status{
	"":               events.StatusActive,
	"active":         events.StatusActive,
	"pending_review": events.StatusActive,
	"archived":       events.StatusArchived,
	"disabled":       events.StatusArchived,
}

type teamFields struct {
	Slug string
	// Status takes any type, so that a row with a wrong one still tells its slug.
	Status any
}

// Teams reads the teams, leaving the deleted ones out.
func (r Reader) Teams(ctx context.Context) (Teams, error) {
	teams := newTeams()
	find := options.Find().SetProjection(bson.D{{Key: "slug", Value: 1}, {Key: "status", Value: 1}})
	err := eachRow(ctx, r, TeamCollection, find, func(row Row, f teamFields) error {
		r.readTeam(teams, row, f)
		return nil
	})
	teams.finish()
	return teams, err
}

func newTeams() Teams {
	return Teams{BySlug: map[string]Team{}, Unsure: map[string]bool{}, byID: map[string]Team{}}
}

// readTeam adds one row to teams.
func (r Reader) readTeam(teams Teams, row Row, f teamFields) {
	text, isText := f.Status.(string)
	status, known := statuses[text]
	wrongType := !isText && f.Status != nil
	twin, taken := teams.BySlug[f.Slug]
	switch {
	case text == "deleted":
	case f.Slug == "":
		r.unsure(row, "", "the team has no slug")
	case !known || wrongType:
		teams.Unsure[f.Slug] = true
		r.problem(row, "the status %v is unknown", f.Status)
	case taken:
		teams.Unsure[f.Slug] = true
		r.problem(row, "the team %s has the slug %q too, so neither is used", twin.ID, f.Slug)
	default:
		teams.BySlug[f.Slug] = Team{Row: row, Slug: f.Slug, Status: status}
	}
}

// finish drops the teams whose slugs another row made unsure, and indexes the rest by id.
func (t Teams) finish() {
	for slug, team := range t.BySlug {
		if t.Unsure[slug] {
			delete(t.BySlug, slug)
			delete(t.byID, team.ID)
		} else {
			t.byID[team.ID] = team
		}
	}
}

// Sorted returns the teams by slug.
func (t Teams) Sorted() []Team {
	return slices.SortedFunc(maps.Values(t.BySlug), func(a, b Team) int {
		return cmp.Compare(a.Slug, b.Slug)
	})
}
