package drift

import (
	"context"
	"slices"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/rulechange"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
	"github.com/tuplesync/tuplesync/internal/edge/publish"
	"github.com/tuplesync/tuplesync/internal/intake"
	"github.com/tuplesync/tuplesync/internal/intake/history"
)

// assess adds to a plan what its change of rules does to access. It takes the tuples that the
// change withholds out of Missing.
func (c Comparison) assess(ctx context.Context, plan *Plan, stored []tuple.Stored) error {
	var models *model.History
	err := c.Retry.Do(ctx, "read the model", func(ctx context.Context) (err error) {
		models, err = c.Store.History(ctx)
		return err
	})
	if err != nil {
		return err
	}
	change := rulechange.Change{
		View:   c.read,
		Model:  models.Versions[0],
		Wider:  models.Wider(),
		Stored: stored,
		Add:    slices.Concat(plan.Missing, plan.Forbidden),
		Remove: slices.Concat(plan.Lingering, plan.Pruned),
	}
	plan.Effects = change.Effects()
	withheld := map[tuple.Key]bool{}
	for _, found := range plan.Effects.Withheld {
		withheld[found.Tuple] = true
	}
	isWithheld := func(key tuple.Key) bool { return withheld[key] }
	plan.Missing = slices.DeleteFunc(plan.Missing, isWithheld)
	if len(plan.Effects.Gains) > maxConfirmed {
		return nil
	}
	return c.confirmGains(ctx, plan)
}

// confirmGains drops the gains of those who have the access already, such as through a team.
func (c Comparison) confirmGains(ctx context.Context, plan *Plan) error {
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

// migration is one change of the ledger's rules.
type migration struct {
	// comparison names the new rules.
	comparison Comparison
	history    history.History
	// former has the rules that are left.
	former []*rules.Rules
}

// migrate changes the ledger's rules in three stages, each of which every replica follows at once.
// It compares again after the first two, to catch what was written under the stage before.
func (r Repair) migrate(ctx context.Context, plan Plan, done Repaired) error {
	c := r.Comparison
	c.OnForeign = nil
	c.Assess = false
	var target projection.View
	c.read(func(v projection.View) { target = v })
	c.Rules = target.Rules
	if err := r.keepEnded(ctx, c, plan); err != nil {
		return err
	}
	m := migration{
		comparison: c,
		history:    history.New(c.Ledger, c.Store, r.Broker, c.Retry, r.Log),
		former:     target.Former,
	}

	// First both sets of rules hold, so that nobody loses access in between.
	underBoth, err := m.enter(ctx, true)
	if err != nil {
		return err
	}
	if err := r.settle(ctx, done, underBoth.Missing); err != nil {
		return err
	}

	// Then only the new rules hold, and the tuples of the former ones are lingering.
	underNew, err := m.enter(ctx, false)
	if err != nil {
		return err
	}
	if err := r.settle(ctx, done, underNew.Lingering, plan.Pruned); err != nil {
		return err
	}
	// Bust everything, since the rules also decide whether an organization's admins see it all.
	err = c.Retry.Do(ctx, "publish a cache-bust", func(ctx context.Context) error {
		return r.Broker.PublishBust(ctx, events.Bust{StoreID: c.Store.ID, All: true})
	})
	if err != nil {
		return err
	}
	if done.refusedOf(underNew.Lingering) > 0 {
		// Without the former rules that tuple would be foreign, and no repair would delete it.
		return nil
	}
	return m.finish(ctx)
}

// enter begins a stage under the new rules, and compares the store with it.
func (m migration) enter(ctx context.Context, keepFormer bool) (Plan, error) {
	err := m.history.ChangeRules(ctx, func(s *ledger.Stage) {
		s.Rules = m.comparison.Rules.Text
		s.KeepFormer = keepFormer
		s.Former = nil
		for _, former := range m.former {
			s.Former = append(s.Former, former.Text)
		}
	})
	if err != nil {
		return Plan{}, err
	}
	return m.comparison.Compare(ctx)
}

// finish enters the last stage, which has no former rules.
func (m migration) finish(ctx context.Context) error {
	return m.history.ChangeRules(ctx, func(s *ledger.Stage) {
		// Another change of rules may have begun meanwhile, and needs its own former rules.
		if s.Rules == m.comparison.Rules.Text && !s.KeepFormer {
			s.Former = nil
		}
	})
}

// keepEnded ends the tuples that the new rules must not bring back. It does so by events,
// which a rebuilt ledger and every version read alike. c must name the new rules.
func (r Repair) keepEnded(ctx context.Context, c Comparison, plan Plan) error {
	var endings []rulechange.Ending
	for _, found := range plan.Effects.Withheld {
		ending := rulechange.Ending{Tuple: found.Tuple, Time: found.Removal.By.Time}
		endings = append(endings, ending)
	}
	var objects []string
	c.read(func(v projection.View) { objects = v.Facts.Objects() })
	for _, object := range objects {
		c.read(func(v projection.View) {
			endings = append(endings, rulechange.Carried(v, object)...)
		})
	}
	var (
		all   []events.Event
		facts []fact.Fact
	)
	for _, ending := range endings {
		event := publish.Rules.Adoption(tuple.Change{Key: ending.Tuple}, ending.Time.UTC())
		stated, err := intake.Vet(c.Ledger.Rules(), c.Store.Model(), event)
		if err != nil {
			// No event can name a link. That does no harm, since a link alone gives nothing.
			continue
		}
		all = append(all, event)
		facts = append(facts, stated...)
	}
	messages, err := publish.EncodeAll(r.Broker.Namespace, all)
	if err != nil {
		return err
	}
	return c.Retry.Do(ctx, "keep removals in force", func(ctx context.Context) error {
		// The duplicate window must not drop one, since its facts also go straight into the ledger.
		if err := publish.SendAgain(ctx, r.Broker, messages); err != nil {
			return err
		}
		_, err := c.Ledger.Merge(ctx, facts)
		return err
	})
}
