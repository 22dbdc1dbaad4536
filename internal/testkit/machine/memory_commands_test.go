package machine_test

import (
	"slices"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/rulechange"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/publish"
	"github.com/tuplesync/tuplesync/internal/intake"
	"github.com/tuplesync/tuplesync/internal/sources/backfill"
	"github.com/tuplesync/tuplesync/internal/testkit/machine"
)

// The exit codes of the commands.
const (
	exitFailed  = 1
	exitRefused = 3
)

func (m *memory) enter(stage projection.Stage, keepFormer bool) {
	stage.Since = fact.At(m.Now())
	m.stages = append(m.stages, stage)
	m.view.Rules = stage.Rules
	m.view.Former = stage.Former
	m.view.KeepFormer = keepFormer
	m.view.Timeline = projection.NewTimeline(m.stages)
}

func (m *memory) compare(v projection.View) (missing, lingering []tuple.Key) {
	missing = slices.DeleteFunc(machine.Wanted(v), func(key tuple.Key) bool {
		return m.has(key) || m.liveModel().Forbids(key, "") != nil
	})
	lingering = slices.DeleteFunc(m.keys(), func(key tuple.Key) bool {
		return v.Classify(m.stored(key)) != projection.Lingering
	})
	return missing, lingering
}

func (m *memory) Repair(repair machine.Repair) (plan machine.Plan) {
	if repair.Replay {
		m.fold(0)
	}
	var to *rules.Rules
	if repair.Rules != "" {
		to = preset(repair.Rules)
	}
	target := m.view.Toward(to)
	missing, lingering := m.compare(target)
	migrating := len(target.Former) > 0
	var effects rulechange.Effects
	if migrating {
		effects, plan = m.assess(target, lingering)
	}
	wouldChange := migrating || len(missing)+len(lingering) > 0
	barredByGap := m.gap && !repair.AcceptGap && wouldChange
	if len(plan.Blocked) > 0 || barredByGap {
		plan.Code = exitRefused
		return plan
	}
	m.gap = m.gap && !repair.AcceptGap
	if migrating {
		m.publishEndings(target, effects)
		plan.Code = m.migrate(target, repair.Stop)
	} else {
		m.settle(slices.Concat(missing, lingering))
	}
	return plan
}

func (m *memory) assess(
	target projection.View, lingering []tuple.Key,
) (rulechange.Effects, machine.Plan) {
	change := rulechange.Change{
		View:   func(read func(projection.View)) { read(target) },
		Model:  m.liveModel(),
		Wider:  model.NewHistory(m.models...).Wider(),
		Add:    slices.DeleteFunc(machine.Wanted(target), m.has),
		Remove: lingering,
	}
	for _, key := range m.keys() {
		if rulechange.Concerns(target, key.Object) {
			change.Stored = append(change.Stored, m.stored(key))
		}
	}
	effects := change.Effects()
	plan := machine.Plan{Gains: texts(effects.Gains)}
	for _, found := range effects.Withheld {
		plan.Withheld = append(plan.Withheld, found.Tuple.String())
	}
	for _, found := range effects.Blocked {
		plan.Blocked = append(plan.Blocked, found.Tuple.String())
	}
	return effects, plan
}

// publishEndings states as events the removals that must still hold under the new rules.
func (m *memory) publishEndings(target projection.View, effects rulechange.Effects) {
	var endings []rulechange.Ending
	for _, found := range effects.Withheld {
		ending := rulechange.Ending{Tuple: found.Tuple, Time: found.Removal.By.Time}
		endings = append(endings, ending)
	}
	for _, object := range target.Facts.Objects() {
		endings = append(endings, rulechange.Carried(target, object)...)
	}
	for _, ending := range endings {
		m.publish(publish.Rules.Adoption(tuple.Change{Key: ending.Tuple}, ending.Time.UTC()))
	}
}

// migrate goes through the stages of a change of rules, and returns the exit code.
func (m *memory) migrate(target projection.View, stop machine.Stop) int {
	both := projection.Stage{Rules: target.Rules, Former: target.Former}
	m.enter(both, true)
	if stop == machine.UnderBoth {
		return exitFailed
	}
	missing, _ := m.compare(m.view.Toward(nil))
	m.settle(missing)
	m.enter(both, false)
	if stop == machine.BeforeDeletes {
		return exitFailed
	}
	_, lingering := m.compare(m.view)
	m.settle(lingering)
	m.enter(projection.Stage{Rules: target.Rules}, false)
	return 0
}

func (m *memory) Backfill(run machine.Backfill) machine.Plan {
	noLinks := run.Kind == "links" && !m.view.Rules.Datasource.HasLink()
	if m.gap || backfill.Ready(m.view) != nil || noLinks {
		return machine.Plan{Code: exitFailed}
	}
	before := machine.Wanted(m.view)
	switch run.Kind {
	case "links":
		m.addLinks()
	case "tuples":
		for _, key := range m.keys() {
			m.adopt(key)
		}
		return machine.Plan{}
	default:
		m.takeRow(run.Row)
	}
	wantedBefore := func(key tuple.Key) bool { return slices.Contains(before, key) }
	added := slices.DeleteFunc(machine.Wanted(m.view), wantedBefore)
	return machine.Plan{Add: texts(added)}
}

func (m *memory) addLinks() {
	d := &m.view.Rules.Datasource
	for _, key := range m.keys() {
		objectType, id := tuple.Split(key.Object)
		link := d.LinkOf(id)
		if objectType == d.Link.SubjectType && !m.has(link) && !m.view.Suspended(link) {
			m.publish(publish.Backfill.Link(id))
		}
	}
}

// isCopy reports whether a tuple is one that a mirror made of another.
func (m *memory) isCopy(key tuple.Key) bool {
	d := &m.view.Rules.Datasource
	original, couldBe := d.Original(key)
	if !couldBe {
		return false
	}
	return m.has(original) || (d.MirrorTo == "" && m.view.Judge(original).Spoken)
}

func (m *memory) adopt(key tuple.Key) {
	if m.isCopy(key) || m.view.Classify(m.stored(key)) != projection.Foreign {
		return
	}
	copied, risky := backfill.RiskyCopy(m.view, m.liveModel(), key)
	if risky && !m.has(copied) {
		return
	}
	change := tuple.Change{Key: key, State: tuple.State{Present: true}}
	event := publish.Backfill.Adoption(change, publish.Beginning)
	_, id := tuple.Split(key.Object)
	if key == m.view.Rules.Datasource.LinkOf(id) {
		event = publish.Backfill.Link(id)
	}
	facts, err := intake.Vet(m.view.Rules, m.liveModel(), event)
	if err == nil && m.view.With(facts).Judge(key).Present {
		m.Send(event)
	}
}

// dataOf returns what `backfill mongo` would read from a row.
func dataOf(row machine.Row) []events.Data {
	id, team := row.Datasource, "team:"+machine.Team
	member := events.Member{Subject: "user:" + row.Member, Role: events.RoleMember}
	said := []events.Data{
		events.TeamMembershipChanged{Team: machine.Team, Members: []events.Member{member}},
		events.DatasourceCreated{DatasourceID: id},
	}
	owner := func(subject string) events.Data {
		return events.DatasourceCreated{DatasourceID: id, Owner: events.HeldBy(subject)}
	}
	reader := func(subject string) events.Data {
		return events.GrantChanged{
			Subject:  subject,
			Relation: "reader",
			Resource: "knowledge_base:" + id,
			Action:   events.ActionGrant,
		}
	}
	if row.Creator != "" {
		creator := events.HeldBy("user:" + row.Creator)
		said = append(said, events.DatasourceCreated{DatasourceID: id, Creator: creator})
	}
	if row.TeamOwns {
		said = append(said, owner(team))
	} else if row.Owner != "" {
		said = append(said, owner("user:"+row.Owner))
	}
	if row.TeamReads {
		said = append(said, reader(team))
	}
	if row.Reader != "" {
		said = append(said, reader("user:"+row.Reader))
	}
	return said
}

func (m *memory) takeRow(row machine.Row) {
	for _, data := range dataOf(row) {
		event := publish.Backfill.Event(publish.StableID("mongo", data), publish.Beginning, data)
		facts, err := intake.Vet(m.view.Rules, m.liveModel(), event)
		if err != nil || !backfill.IsNews(m.view, facts) {
			continue
		}
		if _, undoes := backfill.Undoes(m.view, facts); !undoes {
			m.Send(event)
		}
	}
}
