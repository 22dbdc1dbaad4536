package mongosource

import (
	"errors"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/tuplesync/tuplesync/events"
)

// newReader has no database, and keeps the problems that it reports.
func newReader() (Reader, *[]Problem) {
	problems := &[]Problem{}
	return Reader{OnProblem: func(p Problem) { *problems = append(*problems, p) }}, problems
}

// teamsOf returns active teams, each with the id "id-" and its slug.
func teamsOf(slugs ...string) Teams {
	teams := newTeams()
	for _, slug := range slugs {
		Reader{}.readTeam(teams, Row{ID: "id-" + slug}, teamFields{Slug: slug})
	}
	teams.finish()
	return teams
}

func dataOf(said []Said) []events.Data {
	var all []events.Data
	for _, s := range said {
		all = append(all, s.Data)
	}
	return all
}

func grantOn(id, subject, relation string) events.Data {
	return grant(Row{}, subject, relation, "knowledge_base:"+id).Data
}

func TestABadURIIsRefusedWithoutItsPassword(t *testing.T) {
	_, err := Open(Settings{})
	require.ErrorContains(t, err, "MONGODB_URI is not set")
	_, err = Open(Settings{URI: "postgres://me:hunter2@db.test"})
	require.ErrorContains(t, err, "cannot be used")
	assert.NotContains(t, err.Error(), "hunter2")
}

func TestARowsIDIsText(t *testing.T) {
	for want, id := range map[string]any{
		"abc":                      "abc",
		"010000000000000000000000": bson.ObjectID{1},
		"7":                        int32(7),
		`{"$numberDouble":"7.5"}`:  7.5,
	} {
		document, err := bson.Marshal(bson.M{"_id": id})
		require.NoError(t, err)
		assert.Equal(t, want, RowID(document))
	}
}

func TestATeamInDoubtIsNeitherUsedNorTakenForDeleted(t *testing.T) {
	r, problems := newReader()
	teams := newTeams()
	for i, f := range []teamFields{
		{Slug: "plain"},
		{Slug: "plain", Status: "deleted"},
		{Slug: "off", Status: "disabled"},
		{Slug: "review", Status: "pending_review"},
		{Slug: "odd", Status: "paused"},
		{Slug: "number", Status: 1},
		{Slug: "twin"},
		{Slug: "twin"},
		{},
	} {
		r.readTeam(teams, Row{ID: string(rune('a' + i))}, f)
	}
	teams.finish()

	assert.Equal(t, []Team{
		{Row: Row{ID: "c"}, Slug: "off", Status: events.StatusArchived},
		{Row: Row{ID: "a"}, Slug: "plain", Status: events.StatusActive},
		{Row: Row{ID: "d"}, Slug: "review", Status: events.StatusActive},
	}, teams.Sorted())
	assert.Len(t, teams.byID, 3)
	assert.Equal(t, map[string]bool{"odd": true, "number": true, "twin": true}, teams.Unsure)
	require.Len(t, *problems, 4)
	assert.True(t, (*problems)[3].Unsure, "a team with no slug may be any team")
}

func activeRow(teamID any, slug, subject, relationship string) membership {
	return membership{
		TeamID:       teamID,
		TeamSlug:     slug,
		Subject:      subject,
		Relationship: relationship,
		SourceType:   "okta",
		Status:       "active",
	}
}

func TestAMembershipThatCannotBeUsedSaysWhy(t *testing.T) {
	noSource := activeRow("id-a", "a", "anne", "member")
	noSource.SourceType = ""
	for reason, c := range map[string]struct {
		row    membership
		unsure bool
	}{
		"no subject":     {activeRow("id-a", "a", "", "member"), false},
		"not a string":   {activeRow(bson.ObjectID{1}, "a", "anne", "member"), true},
		"no source_type": {noSource, true},
		// The slug has since gone to another team.
		"is unknown": {activeRow("id-gone", "a", "anne", "member"), false},
	} {
		r, problems := newReader()
		_, _, usable := r.readMembership(teamsOf("a"), Row{}, c.row)
		assert.False(t, usable, reason)
		require.Len(t, *problems, 1, reason)
		assert.Contains(t, (*problems)[0].Reason, reason)
		assert.Equal(t, c.unsure, (*problems)[0].Unsure, reason)
	}
}

func TestEachTeamIsVisitedOnceWithItsStrongestRoles(t *testing.T) {
	r, problems := newReader()
	var order []string
	roles := map[string]events.Role{}
	g := newGatherer(r, teamsOf("a", "b", "empty"), func(team Team, roster Roster) error {
		order = append(order, team.Slug)
		for _, seat := range roster.Seats() {
			roles[team.Slug+" "+seat.Subject] = roster[seat].Role
		}
		return nil
	})
	removed := activeRow("id-a", "a", "dora", "admin")
	removed.Status = "removed"
	for _, m := range []membership{
		activeRow(nil, "b", "bob", "admin"),
		activeRow("id-a", "a", "anne", "member"),
		activeRow("id-a", "a", "anne", "admin"),
		activeRow("id-a", "a", "carl", "guest"),
		removed,
		activeRow("id-b", "b", "bob", "member"),
	} {
		require.NoError(t, g.add(Row{}, m))
	}
	assert.Equal(t, []string{"a"}, order, "a team is let go as soon as its rows have passed")
	require.NoError(t, g.finishAll())

	assert.Equal(t, []string{"a", "b", "empty"}, order)
	assert.Equal(t, map[string]events.Role{
		"a user:anne": events.RoleAdmin,
		"a user:carl": "",
		"b user:bob":  events.RoleAdmin,
	}, roles)
	assert.Len(t, *problems, 1)
}

func TestAFailedVisitEndsTheRosters(t *testing.T) {
	failure := errors.New("stop")
	g := newGatherer(Reader{}, teamsOf("a", "b"), func(Team, Roster) error { return failure })
	require.ErrorIs(t, g.finishAll(), failure)
	assert.Len(t, g.visited, 1)
}

func TestASourceSaysEachThingApart(t *testing.T) {
	r, problems := newReader()
	read := func(s ingestionSource) []events.Data {
		return dataOf(r.readDatasource(teamsOf("a"), Row{}, s))
	}
	created := events.DatasourceCreated{DatasourceID: "d"}
	assert.Equal(t, []events.Data{
		created,
		events.DatasourceCreated{DatasourceID: "d", Creator: events.HeldBy("user:carl")},
		events.DatasourceCreated{DatasourceID: "d", Owner: events.HeldBy("team:a")},
		grantOn("d", "team:a", "reader"),
		grantOn("d", "user:bob", "reader"),
	}, read(ingestionSource{
		ID:          "d",
		Creator:     "carl",
		Owner:       "anne",
		OwnerTeam:   "a",
		LegacyTeam:  "a",
		SearchUsers: []string{"bob"},
	}))
	assert.Equal(t, []events.Data{created},
		read(ingestionSource{ID: "d", SearchTeams: []string{}, LegacyTeam: "a"}))
	assert.Empty(t, *problems)

	// The user does not inherit from a team that is gone.
	assert.Equal(t, []events.Data{created},
		read(ingestionSource{ID: "d", Owner: "anne", OwnerTeam: "gone"}))
	assert.Empty(t, read(ingestionSource{ID: "two words", Creator: "carl"}))
	assert.Len(t, *problems, 2)
}

func TestAnOwnershipGivesEachKnowledgeBaseOnce(t *testing.T) {
	r, problems := newReader()
	said := r.readOwnership(Team{Slug: "a"}, Row{}, ownership{
		IDs:         []string{"y", "x", "x"},
		Permissions: map[string]string{"y": "admin", "z": "ingest", "odd": "fly"},
	})
	assert.Equal(t, []events.Data{
		grantOn("x", "team:a", "reader"),
		grantOn("y", "team:a", "manager"),
		grantOn("z", "team:a", "ingestor"),
	}, dataOf(said))
	assert.Equal(t, []Problem{{Reason: `the permission "fly" on odd is unknown`}}, *problems)
}
