package integration

import (
	"context"
	"os"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"

	"github.com/tuplesync/tuplesync/internal/edge/mongosource"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
	"github.com/tuplesync/tuplesync/internal/testkit/servers"
)

// database is a test's own, on the server that MONGODB_URI names, or else on FerretDB.
type database struct {
	*mongo.Database
	t *testing.T
	// flags name the database to tuplesync.
	flags []string
}

func newDatabase(t *testing.T, r *rig.Rig) database {
	uri := os.Getenv("MONGODB_URI")
	if uri == "" {
		server, err := servers.FerretDB(t.TempDir())
		require.NoError(t, err)
		t.Cleanup(server.Kill)
		uri = server.URL
	}
	settings := mongosource.Settings{URI: uri, Database: "tuplesync_test_" + r.Namespace}
	source := must(mongosource.Open(settings))
	t.Cleanup(func() {
		assert.NoError(t, source.DB.Drop(context.Background()))
		source.Close()
	})
	flags := []string{"--mongodb-uri", uri, "--mongodb-database", settings.Database}
	return database{Database: source.DB, t: t, flags: flags}
}

func (d database) flagsAnd(more ...string) []string { return slices.Concat(d.flags, more) }

func (d database) insert(collection string, rows ...bson.M) {
	for chunk := range slices.Chunk(rows, 1000) {
		must(d.Collection(collection).InsertMany(d.t.Context(), chunk))
	}
}

func (d database) count(collection string) int64 {
	return must(d.Collection(collection).CountDocuments(d.t.Context(), bson.M{}))
}

// team inserts a team, and returns its id.
func (d database) team(slug string, status any) string {
	id := bson.NewObjectID()
	d.insert("teams", bson.M{
		"_id":     id,
		"slug":    slug,
		"status":  status,
		"members": bson.A{bson.M{"user_id": "legacy"}},
	})
	return id.Hex()
}

const memberships = "team_membership_sources"

// seat is a row of the memberships collection.
func seat(id string, teamID, subject any, role, origin, status string) bson.M {
	return bson.M{
		"_id":          id,
		"team_id":      teamID,
		"team_slug":    "ops",
		"user_subject": subject,
		"relationship": role,
		"source_type":  origin,
		"status":       status,
	}
}
