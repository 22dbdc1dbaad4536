package backfill

import (
	"context"
	"maps"
	"slices"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/publish"
)

// membersPerEvent keeps an event of the longest subjects within the limit on size.
const membersPerEvent = 500

// Row is one thing that a source says. Where and ID name it in the report.
type Row struct {
	Where, ID string
	Data      events.Data
}

// Rows plans the rows of one source.
type Rows struct {
	*Backfill
	source string
	// archived has the archivings of this run, which bear on the rest of it even in a plan.
	archived []fact.Fact
	rows     int
}

// Rows starts to plan the rows of a source. Its name goes into the ids of the events.
func (b *Backfill) Rows(source string) *Rows { return &Rows{Backfill: b, source: source} }

func (run *Rows) eventOf(data events.Data) events.Event {
	return publish.Backfill.Event(publish.StableID(run.source, data), publish.Beginning, data)
}

// Facts returns what a row's data would state, or why a worker would reject it.
func (run *Rows) Facts(data events.Data) ([]fact.Fact, error) { return run.vet(run.eventOf(data)) }

// Finish applies what is planned and not yet applied.
func (run *Rows) Finish(ctx context.Context) error { return run.flush(ctx) }

// vetted is data that the worker would accept, with the facts that it states.
type vetted struct {
	data  events.Data
	facts []fact.Fact
}

// Take plans what one team or one row says, leaving out what the ledger has a word on.
func (run *Rows) Take(ctx context.Context, rows []Row) error {
	var (
		planned []events.Event
		stated  [][]fact.Fact
	)
	for _, joined := range joinMembers(run.news(rows)) {
		event := run.eventOf(joined.data)
		facts := joined.facts
		// Each row was vetted as an event of its own. Its facts must name the one that is sent.
		for i := range facts {
			facts[i].ID = event.ID
		}
		planned = append(planned, event)
		stated = append(stated, facts)
		if facts[0].Kind == fact.Archived {
			run.archived = append(run.archived, facts[0])
			if err := run.reportUnswept(ctx, facts[0]); err != nil {
				return err
			}
		}
	}
	if err := run.reportImpact(ctx, slices.Concat(stated...)); err != nil {
		return err
	}
	for i, event := range planned {
		if err := run.plan(ctx, event, stated[i]); err != nil {
			return err
		}
	}
	return nil
}

// news returns the rows that can be used and that the ledger has no word on. Each is vetted by
// itself, so that a bad row is named, and costs its team no other member.
func (run *Rows) news(rows []Row) (news []vetted) {
	for _, row := range rows {
		run.rows++
		facts, err := run.Facts(row.Data)
		if err != nil {
			run.Report.Skip(row.Where, row.ID, err.Error())
			continue
		}
		var (
			isNews, revoked bool
			key             tuple.Key
		)
		run.View(func(v projection.View) {
			isNews = IsNews(v, facts)
			key, revoked = Undoes(v, facts)
		})
		switch {
		case isNews && revoked:
			reason := "it would bring back " + key.String() + ", which an event has revoked"
			run.Report.Skip(row.Where, row.ID, reason)
		case isNews:
			news = append(news, vetted{data: row.Data, facts: facts})
		}
	}
	run.Report.Progress(run.rows)
	return news
}

// reportUnswept lists an archived team's foreign grants. They stay, since an archiving sweeps only
// what was stored before its time, and a backfill's time is before everything.
func (run *Rows) reportUnswept(ctx context.Context, archiving fact.Fact) error {
	const reason = "its team is archived, and it is foreign, so it stays: " +
		"publish team-status-changed to sweep it"
	reportForeign := func(page []tuple.Stored) error {
		for _, stored := range page {
			var spoken bool
			run.View(func(v projection.View) { spoken = v.Judge(stored.Key).Spoken })
			if !spoken {
				run.Report.Skip("", stored.String(), reason)
			}
		}
		return nil
	}
	models, err := run.Store.History(ctx)
	if err != nil {
		return err
	}
	var filters []tuple.Key
	run.View(func(v projection.View) { filters = v.SweepFilters(archiving, models) })
	for _, filter := range filters {
		if err := run.Store.Scan(ctx, run.Retry, filter, reportForeign); err != nil {
			return err
		}
	}
	return nil
}

// joinMembers puts neighbouring memberships of one origin together. All must be of one team.
func joinMembers(rows []vetted) (joined []vetted) {
	for _, row := range rows {
		if len(joined) > 0 && joined[len(joined)-1].join(row) {
			continue
		}
		joined = append(joined, row)
	}
	return joined
}

// join adds the members of a row, and reports whether they fit in the same event.
func (v *vetted) join(row vetted) bool {
	open, isMembership := v.data.(events.TeamMembershipChanged)
	next, isAnother := row.data.(events.TeamMembershipChanged)
	if !isMembership || !isAnother {
		return false
	}
	if open.Origin != next.Origin || len(open.Members) >= membersPerEvent {
		return false
	}
	open.Members = append(open.Members, next.Members...)
	v.data = open
	v.facts = append(v.facts, row.facts...)
	return true
}

// reportImpact compares what the facts call for with the store, an object at a time.
func (run *Rows) reportImpact(ctx context.Context, facts []fact.Fact) error {
	if len(facts) == 0 {
		return nil
	}
	wanted := map[string]map[tuple.Key]tuple.State{}
	run.with(slices.Concat(run.archived, facts), func(v projection.View) {
		for _, f := range facts {
			for key := range v.Touched(f) {
				if wanted[key.Object] == nil {
					wanted[key.Object] = map[tuple.Key]tuple.State{}
				}
				wanted[key.Object][key] = v.Judge(key).State
			}
		}
	})
	for _, object := range slices.Sorted(maps.Keys(wanted)) {
		stored, err := run.tuplesOn(ctx, object)
		if err != nil {
			return err
		}
		for _, key := range slices.SortedFunc(maps.Keys(wanted[object]), tuple.Compare) {
			switch state := wanted[object][key]; {
			case state == stored[key]:
			case state.Present:
				run.Report.Add(key)
			default:
				run.Report.Remove(key)
			}
		}
	}
	return nil
}
