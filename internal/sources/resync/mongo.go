package resync

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/mongosource"
)

// MongoOptions says how CAIPE's MongoDB is read.
type MongoOptions struct {
	// Backup is when the backup was taken. It may be zero.
	Backup time.Time
	// Ownership also takes team_kb_ownership.
	Ownership bool
}

// Mongo reads CAIPE's teams, memberships and ingestion sources.
func (r Resync) Mongo(
	ctx context.Context, source *mongosource.Source, options MongoOptions,
) (*Truth, error) {
	db := &database{
		Resync:       r,
		MongoOptions: options,
		truth:        newTruth(),
		hasRow:       map[string]bool{},
		unsure:       map[string]bool{},
		spared:       map[fact.Key]bool{},
		isNew:        map[string]bool{},
	}
	db.truth.reach = db
	db.truth.knowsNoLimits = true
	return db.truth, db.read(ctx, mongosource.Reader{Source: source, OnProblem: db.problem})
}

// database is the reach of CAIPE's MongoDB. That has every team and membership, but only some
// datasources, and of their grants only the readers that are users or teams.
type database struct {
	Resync
	MongoOptions
	truth *Truth
	teams mongosource.Teams
	// hasRow has the ids of the ingestion sources.
	hasRow map[string]bool
	// A row that cannot be read is no proof that anything is gone. unsure has the subjects and the
	// collections of such rows, and spared the roles that are active and not understood.
	unsure map[string]bool
	spared map[fact.Key]bool
	// isNew remembers the answers of madeSince.
	isNew map[string]bool
}

func (db *database) problem(p mongosource.Problem) {
	db.truth.notes = append(db.truth.notes, Note{What: p.Collection + " " + p.ID, Reason: p.Reason})
	if p.Unsure {
		db.unsure[p.Collection] = true
		db.unsure["user:"+p.Subject] = true
	}
}

func (db *database) read(ctx context.Context, reader mongosource.Reader) (err error) {
	db.teams, err = reader.Teams(ctx)
	if err != nil {
		return err
	}
	rows, err := reader.Rosters(ctx, db.teams, db.takeTeam)
	if err != nil {
		return err
	}
	if len(db.teams.BySlug) == 0 || rows == 0 {
		return errors.New("MongoDB has no teams or no membership rows: " +
			"check MONGODB_DATABASE, and that the restore has finished")
	}
	if err := reader.Datasources(ctx, db.teams, db.takeRows); err != nil {
		return err
	}
	if db.Ownership {
		return reader.Ownerships(ctx, db.teams, db.takeRows)
	}
	return nil
}

func (db *database) takeTeam(team mongosource.Team, roster mongosource.Roster) error {
	object := db.Ledger.Rules().Team.Type + ":" + team.Slug
	for seat, held := range roster {
		if held.Role == "" {
			key := fact.Key{Kind: fact.Role, Object: object, Subject: seat.Subject}
			db.spared[key] = true
		}
	}
	status := events.TeamStatusChanged{Team: team.Slug, Status: team.Status}
	said := append(roster.Said(team), mongosource.Said{Row: team.Row, Data: status})
	return db.takeRows(said)
}

func (db *database) takeRows(said []mongosource.Said) error {
	for _, s := range said {
		if created, isRow := s.Data.(events.DatasourceCreated); isRow {
			db.hasRow[created.DatasourceID] = true
		}
		facts, err := db.vet(s.Data)
		if err != nil {
			db.problem(mongosource.Problem{Row: s.Row, Reason: err.Error()})
			continue
		}
		db.take(db.truth, facts)
	}
	return nil
}

func (db *database) covers(v projection.View, f fact.Fact) bool {
	subject, _ := tuple.SplitUser(f.Subject)
	id, onDatasource := datasourceOf(v, f)
	switch {
	case db.isUnsure(v, f.Object), db.isUnsure(v, subject):
		return false
	case db.isGoneTeam(v, f.Object), db.isGoneTeam(v, subject):
		return true
	case isMembership(v, f):
		seat := fact.Key{Kind: fact.Role, Object: f.Object, Subject: f.Subject}
		return tuple.Type(subject) == "user" && !db.unsure[subject] && !db.spared[seat]
	case onDatasource:
		return db.lost(v, id) || db.wouldList(v, id, f)
	}
	return false
}

// wouldList reports whether some row is the place for a fact about a datasource.
func (db *database) wouldList(v projection.View, id string, f fact.Fact) bool {
	subjectType := tuple.Type(f.Subject)
	isTeam := subjectType == v.Rules.Team.Type
	isUser := subjectType == "user" && !tuple.IsWildcard(f.Subject)
	d := &v.Rules.Datasource
	// A row's grants have the default origin, so those of any other are not in it.
	isGrant := f.Kind == fact.Grant &&
		f.Origin == events.DefaultOrigin && tuple.Type(f.Object) == d.SharedType
	if isGrant && isTeam && db.Ownership {
		return !db.unsure[mongosource.OwnershipCollection] && mongosource.IsOwnership(f.Relation)
	}
	inRow := f.Kind == fact.Holder || (isGrant && f.Relation == d.SharedRelation)
	return db.hasRow[id] && inRow && (isUser || isTeam)
}

// isUnsure reports whether an object is a team of which nothing can be concluded.
func (db *database) isUnsure(v projection.View, object string) bool {
	objectType, slug := tuple.Split(object)
	return objectType == v.Rules.Team.Type && db.lacksTeam(slug) &&
		(db.teams.Unsure[slug] || db.unsure[mongosource.TeamCollection])
}

func (db *database) isGoneTeam(v projection.View, object string) bool {
	objectType, slug := tuple.Split(object)
	return objectType == v.Rules.Team.Type && db.lacksTeam(slug)
}

func (db *database) lacksTeam(slug string) bool {
	_, found := db.teams.BySlug[slug]
	return !found
}

// lost goes by the time of the backup, since an upload has no row either.
func (db *database) lost(v projection.View, id string) bool {
	if db.Backup.IsZero() || db.truth.datasources[id] || db.hasRow[id] ||
		db.unsure[mongosource.DatasourceCollection] {
		return false
	}
	isNew, asked := db.isNew[id]
	if !asked {
		isNew = madeSince(v, id, fact.At(db.Backup))
		db.isNew[id] = isNew
	}
	return isNew
}

// madeSince reports whether a datasource was created after some time, and nothing was said of it
// until then, or since an earlier deletion.
func madeSince(v projection.View, id string, then fact.Time) bool {
	_, created := markOf(v, fact.Created, id)
	deletion, deleted := markOf(v, fact.Deleted, id)
	existed := func(f fact.Fact) bool {
		deletedFirst := deleted && deletion.Time <= then && f.Time <= deletion.Time
		return f.Time <= then && !deletedFirst
	}
	return created && !slices.ContainsFunc(factsOf(v, id), existed)
}

func (db *database) doubt(f fact.Fact) string {
	if db.Backup.IsZero() || f.Time <= fact.At(db.Backup) {
		return ""
	}
	return "it was given after the backup, and MongoDB's rows cannot tell whether it should stay"
}
