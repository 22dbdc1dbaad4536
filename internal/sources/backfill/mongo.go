package backfill

import (
	"context"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/edge/mongosource"
)

// MongoOptions says what to take from MongoDB besides teams, memberships and ingestion sources.
type MongoOptions struct {
	AdminEmails []string
	OrgKey      string
	Ownership   bool
}

// Mongo turns what CAIPE's MongoDB says into events.
func (b *Backfill) Mongo(
	ctx context.Context, source *mongosource.Source, options MongoOptions,
) error {
	if err := b.ready(); err != nil {
		return err
	}
	skip := func(p mongosource.Problem) { b.Report.Skip(p.Collection, p.ID, p.Reason) }
	reader := mongosource.Reader{Source: source, OnProblem: skip}
	run := b.Rows("mongo")
	if err := run.readMongo(ctx, reader, options); err != nil {
		return err
	}
	if run.rows == 0 {
		const reason = "the database has nothing to take: check MONGODB_DATABASE"
		b.Report.Skip(source.DB.Name(), "*", reason)
	}
	return b.flush(ctx)
}

// readMongo plans each collection in turn.
func (run *Rows) readMongo(
	ctx context.Context, reader mongosource.Reader, options MongoOptions,
) error {
	take := func(said []mongosource.Said) error { return run.Take(ctx, rowsOf(said)) }
	takeRoster := func(team mongosource.Team, roster mongosource.Roster) error {
		return take(roster.Said(team))
	}

	teams, err := reader.Teams(ctx)
	if err != nil {
		return err
	}
	// Archivings go first, so that no grant to an archived team is written.
	for _, team := range teams.Sorted() {
		if team.Status != events.StatusArchived {
			continue
		}
		archiving := events.TeamStatusChanged{Team: team.Slug, Status: team.Status}
		if err := take([]mongosource.Said{{Row: team.Row, Data: archiving}}); err != nil {
			return err
		}
	}
	if _, err := reader.Rosters(ctx, teams, takeRoster); err != nil {
		return err
	}
	if err := reader.Datasources(ctx, teams, take); err != nil {
		return err
	}
	if options.Ownership {
		if err := reader.Ownerships(ctx, teams, take); err != nil {
			return err
		}
	}
	admins, err := reader.Admins(ctx, options.AdminEmails, options.OrgKey)
	if err != nil {
		return err
	}
	return take(admins)
}

func rowsOf(said []mongosource.Said) []Row {
	rows := make([]Row, len(said))
	for i, s := range said {
		rows[i] = Row{Where: s.Collection, ID: s.ID, Data: s.Data}
	}
	return rows
}
