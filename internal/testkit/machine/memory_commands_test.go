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

func (m *memory) enter(stage projection.Stage, keepFormer bool) {
	stage.Since = fact.At(m.Now())
	m.stages = append(m.stages, stage)
	m.view.Rules, m.view.Former, m.view.KeepFormer = stage.Rules, stage.Former, keepFormer
	m.view.Timeline = projection.NewTimeline(m.stages)
}

func (m *memory) compare(v projection.View) (missing, lingering []tuple.Key) {
	missing = slices.DeleteFunc(machine.Wanted(v), func(key tuple.Key) bool {
		return m.has(key) || m.models[0].Forbids(key, "") != nil
	})
	lingering = slices.DeleteFunc(m.keys(), func(key tuple.Key) bool { return v.Classify(m.stored(key)) != projection.Lingering })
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
	if len(plan.Blocked) > 0 || (m.gap && !repair.AcceptGap && (migrating || len(missing)+len(lingering) > 0)) {
		plan.Code = 3
		return plan
	}
	m.gap = m.gap && !repair.AcceptGap
	if migrating {
		plan.Code = m.migrate(target, effects, repair.Stop)
	} else {
		m.settle(slices.Concat(missing, lingering))
	}
	return plan
}

func (m *memory) assess(target projection.View, lingering []tuple.Key) (rulechange.Effects, machine.Plan) {
	change := rulechange.Change{
		View: func(read func(projection.View)) { read(target) }, Model: m.models[0], Wider: model.NewHistory(m.models...).Wider(),
		Add: slices.DeleteFunc(machine.Wanted(target), m.has), Remove: lingering,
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

func (m *memory) migrate(target projection.View, effects rulechange.Effects, stop machine.Stop) (code int) {
	var endings []rulechange.Ending
	for _, found := range effects.Withheld {
		endings = append(endings, rulechange.Ending{Tuple: found.Tuple, Time: found.Removal.By.Time})
	}
	for _, object := range target.Facts.Objects() {
		endings = append(endings, rulechange.Carried(target, object)...)
	}
	for _, ending := range endings {
		m.publish(publish.Rules.Adoption(tuple.Change{Key: ending.Tuple}, ending.Time.UTC()))
	}
	both := projection.Stage{Rules: target.Rules, Former: target.Former}
	m.enter(both, true)
	if stop == machine.UnderBoth {
		return 1
	}
	missing, _ := m.compare(m.view.Toward(nil))
	m.settle(missing)
	m.enter(both, false)
	if stop == machine.BeforeDeletes {
		return 1
	}
	_, lingering := m.compare(m.view)
	m.settle(lingering)
	m.enter(projection.Stage{Rules: target.Rules}, false)
	return 0
}

func (m *memory) Backfill(run machine.Backfill) (plan machine.Plan) {
	d := &m.view.Rules.Datasource
	if m.gap || backfill.Ready(m.view) != nil || (run.Kind == "links" && !d.HasLink()) {
		return machine.Plan{Code: 1}
	}
	before := machine.Wanted(m.view)
	switch run.Kind {
	case "links":
		for _, key := range m.keys() {
			objectType, id := tuple.Split(key.Object)
			if link := d.LinkOf(id); objectType == d.Link.SubjectType && !m.has(link) && !m.view.Suspended(link) {
				m.publish(publish.Backfill.Link(id))
			}
		}
	case "tuples":
		for _, key := range m.keys() {
			m.adopt(key)
		}
		return plan
	default:
		m.takeRow(run.Row)
	}
	plan.Add = texts(slices.DeleteFunc(machine.Wanted(m.view), func(key tuple.Key) bool { return slices.Contains(before, key) }))
	return plan
}

func (m *memory) adopt(key tuple.Key) {
	d := &m.view.Rules.Datasource
	original, couldBe := d.Original(key)
	isCopy := couldBe && (m.has(original) || (d.MirrorTo == "" && m.view.Judge(original).Spoken))
	if isCopy || m.view.Classify(m.stored(key)) != projection.Foreign {
		return
	}
	if copied, risky := backfill.RiskyCopy(m.view, m.models[0], key); risky && !m.has(copied) {
		return
	}
	event := publish.Backfill.Adoption(tuple.Change{Key: key, State: tuple.State{Present: true}}, publish.Beginning)
	if _, id := tuple.Split(key.Object); key == d.LinkOf(id) {
		event = publish.Backfill.Link(id)
	}
	facts, err := intake.Vet(m.view.Rules, m.models[0], event)
	if err == nil && m.view.With(facts).Judge(key).Present {
		m.Send(event)
	}
}

func (m *memory) takeRow(row machine.Row) {
	id, team := row.Datasource, "team:"+machine.Team
	member := events.Member{Subject: "user:" + row.Member, Role: events.RoleMember}
	said := []events.Data{
		events.TeamMembershipChanged{Team: machine.Team, Members: []events.Member{member}},
		events.DatasourceCreated{DatasourceID: id},
	}
	say := func(data events.Data, applies bool) {
		if applies {
			said = append(said, data)
		}
	}
	reader := func(subject string) events.Data {
		return events.GrantChanged{
			Subject: subject, Relation: "reader", Resource: "knowledge_base:" + id, Action: events.ActionGrant,
		}
	}
	say(events.DatasourceCreated{DatasourceID: id, Creator: events.HeldBy("user:" + row.Creator)}, row.Creator != "")
	say(events.DatasourceCreated{DatasourceID: id, Owner: events.HeldBy(team)}, row.TeamOwns)
	say(events.DatasourceCreated{DatasourceID: id, Owner: events.HeldBy("user:" + row.Owner)}, !row.TeamOwns && row.Owner != "")
	say(reader(team), row.TeamReads)
	say(reader("user:"+row.Reader), row.Reader != "")
	for _, data := range said {
		event := publish.Backfill.Event(publish.StableID("mongo", data), publish.Beginning, data)
		facts, err := intake.Vet(m.view.Rules, m.models[0], event)
		if err != nil || !backfill.IsNews(m.view, facts) {
			continue
		}
		if _, undoes := backfill.Undoes(m.view, facts); !undoes {
			m.Send(event)
		}
	}
}
