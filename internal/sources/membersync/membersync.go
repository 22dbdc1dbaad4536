// Package membersync makes MongoDB the truth on membership: on a schedule, it publishes
// the differences between CAIPE's teams and the ledger.
package membersync

import (
	"context"
	"errors"
	"time"

	"github.com/rs/zerolog"

	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
	"github.com/tuplesync/tuplesync/internal/edge/mongosource"
	"github.com/tuplesync/tuplesync/internal/edge/publish"
	"github.com/tuplesync/tuplesync/internal/observe/metrics"
	"github.com/tuplesync/tuplesync/internal/query/status"
)

// Settings turns the comparison on.
type Settings struct {
	Interval   time.Duration `name:"mongo-sync-interval" env:"TUPLESYNC_MONGO_SYNC_INTERVAL" default:"0s" help:"Time between comparisons of MongoDB's teams with the ledger. 0s is off."`
	Margin     time.Duration `name:"mongo-sync-margin" env:"TUPLESYNC_MONGO_SYNC_MARGIN" default:"30s" help:"An event wins over MongoDB unless it is this much older than the read."`
	MaxRemoval int           `name:"mongo-sync-max-removal" env:"TUPLESYNC_MONGO_SYNC_MAX_REMOVAL" default:"20" help:"Stop rather than end more than this percentage of all memberships."`
}

// Sync compares one database with one ledger.
type Sync struct {
	Settings
	Source  *mongosource.Source
	Ledger  *ledger.Ledger
	Store   *fga.Store
	Broker  *broker.Broker
	Log     zerolog.Logger
	Metrics *metrics.Metrics
}

// IfDue runs a comparison if it is time, and no other replica has begun it.
func (s Sync) IfDue(ctx context.Context) error {
	last := status.MongoSyncNote.Get(s.Ledger)
	metrics.SetFlag(s.Metrics.MongoSyncStopped, last.Value.Stopped != "")
	if time.Since(last.Value.Began) < s.Interval {
		return nil
	}
	state := status.MongoSync{Began: time.Now().UTC(), Stopped: last.Value.Stopped}
	if err := status.MongoSyncNote.Swap(ctx, s.Ledger, state, last.Revision); err != nil {
		return ledger.UnlessConflict(err)
	}
	state.Stopped = ""
	if err := s.run(ctx, state.Began.Add(-s.Margin)); err != nil && ctx.Err() == nil {
		state.Stopped = err.Error()
		s.Log.Error().Err(err).Msg("membership was not synced from MongoDB")
	}
	revision := status.MongoSyncNote.Get(s.Ledger).Revision
	return ledger.UnlessConflict(status.MongoSyncNote.Swap(ctx, s.Ledger, state, revision))
}

// run compares once. Its events get the time at, which is before the read began, so that whatever
// happened since outranks them.
func (s Sync) run(ctx context.Context, at time.Time) error {
	// A row that cannot be read is no proof that its member or its team is gone.
	unsure := map[string]bool{}
	unusable := 0
	onProblem := func(p mongosource.Problem) {
		unusable++
		if p.Unsure {
			unsure["user:"+p.Subject] = true
		}
	}
	reader := mongosource.Reader{Source: s.Source, OnProblem: onProblem}
	teams, err := reader.Teams(ctx)
	if err != nil {
		return err
	}
	// So far only teams were read, so any doubt is about one of them.
	everyTeamRead := len(unsure) == 0

	d := &difference{view: s.Ledger.Read, model: s.Store.Model, at: at}
	compare := func(team mongosource.Team, roster mongosource.Roster) error {
		d.compareTeam(team, roster)
		return nil
	}
	rows, err := reader.Rosters(ctx, teams, compare)
	if err != nil {
		return err
	}
	if len(teams.BySlug) == 0 || rows == 0 {
		return errors.New("MongoDB has no teams or no membership rows, " +
			"so nobody was removed: check MONGODB_DATABASE")
	}
	if everyTeamRead {
		d.compareGoneTeams(teams)
	}
	d.spare(unsure)
	if err := d.checkRemovals(s.MaxRemoval); err != nil {
		return err
	}
	if len(d.events)+unusable > 0 {
		s.Log.Info().Int("differences", len(d.events)).Int("unusable_rows", unusable).
			Msg("compared membership with MongoDB; `tuplesync backfill mongo` lists unusable rows")
	}
	return publish.Events(ctx, s.Broker, d.events...)
}
