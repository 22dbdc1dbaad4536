package drift

import (
	"context"
	"slices"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/rulechange"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
	"github.com/tuplesync/tuplesync/internal/edge/publish"
	"github.com/tuplesync/tuplesync/internal/intake"
	"github.com/tuplesync/tuplesync/internal/intake/history"
)

// assess adds to a plan what its change of rules does to access, and takes out the tuples that it withholds.
func (c Comparison) assess(ctx context.Context, plan *Plan, stored []tuple.Stored) error {
	var models *model.History
	if err := c.Retry.Do(ctx, "read the model", func(ctx context.Context) (err error) {
		models, err = c.Store.History(ctx)
		return err
	}); err != nil {
		return err
	}
	change := rulechange.Change{
		View: c.read, Model: models.Versions[0], Wider: models.Wider(), Stored: stored,
		Add: slices.Concat(plan.Missing, plan.Forbidden), Remove: slices.Concat(plan.Lingering, plan.Pruned),
	}
	plan.Effects = change.Effects()
	withheld := map[tuple.Key]bool{}
	for _, found := range plan.Effects.Withheld {
		withheld[found.Tuple] = true
	}
	plan.Missing = slices.DeleteFunc(plan.Missing, func(key tuple.Key) bool { return withheld[key] })
	if len(plan.Effects.Gains) > maxConfirmed {
		return nil
	}
	// Some have the access already, through a team.
	var gains []tuple.Key
	for _, question := range plan.Effects.Gains {
		already, err := c.Store.PlainlyAllows(ctx, c.Retry, question)
		if err != nil {
			return err
		}
		if !already {
			gains = append(gains, question)
		}
	}
	plan.Effects.Gains = gains
	return nil
}

// migrate changes the ledger's rules in three stages, each of which every replica follows
// at once. It compares again after each, to catch what was written under the one before.
func (r Repair) migrate(ctx context.Context, plan Plan, settle func(...[]tuple.Key) error) error {
	c := r.Comparison
	c.OnForeign, c.Assess = nil, false
	var target projection.View
	c.read(func(v projection.View) { target = v })
	c.Rules = target.Rules
	if err := r.keepEnded(ctx, c, plan); err != nil {
		return err
	}
	past := history.New(c.Ledger, c.Store, r.Broker, c.Retry, r.Log)
	enter := func(keepFormer bool) (Plan, error) {
		if err := past.ChangeRules(ctx, func(s *ledger.Stage) {
			s.Rules, s.Former, s.KeepFormer = target.Rules.Text, nil, keepFormer
			for _, former := range target.Former {
				s.Former = append(s.Former, former.Text)
			}
		}); err != nil {
			return Plan{}, err
		}
		return c.Compare(ctx)
	}

	// First both sets of rules hold, so that nobody loses access in between.
	both, err := enter(true)
	if err != nil {
		return err
	}
	if err := settle(both.Missing); err != nil {
		return err
	}
	left, err := enter(false)
	if err != nil {
		return err
	}
	if err := settle(left.Lingering, plan.Pruned); err != nil {
		return err
	}
	// The rules also decide whether an organization's admins see everything.
	if err := c.Retry.Do(ctx, "publish a cache-bust", func(ctx context.Context) error {
		return r.Broker.PublishBust(ctx, events.Bust{StoreID: c.Store.ID, All: true})
	}); err != nil {
		return err
	}
	return past.ChangeRules(ctx, func(s *ledger.Stage) {
		// Another change of rules may have begun meanwhile, and needs its own former rules.
		if s.Rules == target.Rules.Text && !s.KeepFormer {
			s.Former = nil
		}
	})
}

// keepEnded ends the tuples that the new rules must not bring back. It does so by events,
// which a rebuilt ledger and every version read alike. c must name the new rules.
func (r Repair) keepEnded(ctx context.Context, c Comparison, plan Plan) error {
	var endings []rulechange.Ending
	for _, found := range plan.Effects.Withheld {
		endings = append(endings, rulechange.Ending{Tuple: found.Tuple, Time: found.Removal.By.Time})
	}
	var objects []string
	c.read(func(v projection.View) { objects = v.Facts.Objects() })
	for _, object := range objects {
		c.read(func(v projection.View) { endings = append(endings, rulechange.Carried(v, object)...) })
	}
	var (
		all   []events.Event
		facts []fact.Fact
	)
	for _, ending := range endings {
		event := publish.Rules.Adoption(tuple.Change{Key: ending.Tuple}, ending.Time.UTC())
		// No event can name a link, and a link alone gives nothing.
		if stated, err := intake.Vet(c.Ledger.Rules(), c.Store.Model(), event); err == nil {
			all, facts = append(all, event), append(facts, stated...)
		}
	}
	return c.Retry.Do(ctx, "keep removals in force", func(ctx context.Context) error {
		if err := publish.EventsAgain(ctx, r.Broker, all...); err != nil {
			return err
		}
		_, err := c.Ledger.Merge(ctx, facts)
		return err
	})
}
