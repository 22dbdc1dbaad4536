package machine

import (
	"slices"

	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
)

func (m *Machine) changeRules(d dice) {
	from := m.now.rules
	m.rotations[from]++
	// The target is one of the three other presets.
	ahead := 1 + m.rotations[from]%3
	to := oracle.Presets[(slices.Index(oracle.Presets, from)+ahead)%4]
	if m.model.Unlinked && oracle.Linked(to) {
		// The rules would not fit, so the operator starts with the model.
		linked := m.model
		linked.Unlinked = false
		m.changeModel(linked)
		m.rotations[from]--
		return
	}
	stop := pick(d, "", "", "", "", UnderBoth, BeforeDeletes)
	plan := m.runRepair(Repair{Rules: to, Stop: stop, AcceptGap: m.gap && d.oneIn(3)})
	done, interrupted := plan.Code == exitDone, plan.Code == exitFailed
	m.count(pair("changed", from, to), done)
	m.count(pair("interrupted", from, to), interrupted)
	m.count("interrupted "+string(stop), interrupted)
	m.count("change after compaction", done && m.Tally["compaction"] > 0)
}

func (m *Machine) repair(d dice) {
	replay := d.oneIn(2)
	plan := m.runRepair(Repair{Replay: replay, AcceptGap: m.gap && d.oneIn(2)})
	m.count("repair", plan.Code == exitDone && !replay)
	m.count("replay", plan.Code == exitDone && replay)
}

// finish ends every run, so that whatever is adrift is held to the oracle too.
func (m *Machine) finish(dice) { m.runRepair(Repair{AcceptGap: m.gap}) }

func (m *Machine) runRepair(repair Repair) Plan {
	m.tell("repair --apply %+v", repair)
	plan := m.system.Repair(repair)
	m.remark("exit %d; gains %q; withheld %q; blocked %q",
		plan.Code, plan.Gains, plan.Withheld, plan.Blocked)
	barredByGap := m.gap && !repair.AcceptGap
	blocked := len(plan.Blocked) > 0
	done := plan.Code == exitDone
	refused := plan.Code == exitRefused
	interrupted := plan.Code == exitFailed && repair.Stop != ""
	switch {
	case refused && !barredByGap && !blocked:
		m.fail("it was refused for no reason: %s", plan.Error)
	case !refused && blocked:
		m.fail("it went on, with tuples in the way")
	case !done && !refused && !interrupted:
		m.fail("it failed: %s", plan.Error)
	}
	m.turn.plan = plan
	m.turn.changing = !refused && !barredByGap
	m.turn.repaired = done && !barredByGap
	if !refused && repair.AcceptGap {
		m.gap = false
		m.Tally["gap accepted"]++
	}
	m.count("gap refused", barredByGap && refused)
	m.count("withheld", m.turn.changing && len(plan.Withheld) > 0)
	m.count("blocked", blocked)
	return plan
}

func (m *Machine) backfill(d dice) {
	backfill := Backfill{Kind: pick(d, "links", "tuples", "mongo")}
	if backfill.Kind == "mongo" {
		backfill.Row = d.row()
		m.tell("backfill mongo --apply %+v", backfill.Row)
	} else {
		m.tell("backfill %s --apply", backfill.Kind)
	}
	plan := m.system.Backfill(backfill)
	m.remark("exit %d; adds %q", plan.Code, plan.Add)
	midChange := len(m.now.former) > 0
	noLinks := backfill.Kind == "links" && !oracle.Linked(m.now.rules)
	mustRefuse := m.gap || midChange || noLinks
	refused := plan.Code != exitDone
	if refused != mustRefuse {
		m.fail("that is the wrong exit code: %s", plan.Error)
	}
	m.turn.plan = plan
	m.turn.backfilled = backfill.Kind
}

func (m *Machine) compact(dice) {
	m.tell("compact")
	m.turn.verdicts = m.verdicts()
	compacted := m.system.Compact()
	m.count("compaction", compacted > 0)
}

func (m *Machine) backUp(dice) {
	m.tell("back up the ledger")
	m.backups = append(m.backups, backup{
		restore: m.system.BackUp(),
		step:    m.stepNumber(),
		past:    m.past,
		stage:   m.now.stage,
	})
}

func (m *Machine) lose(d dice) {
	m.tell("lose the ledger")
	m.rebuild("lost", backup{}, d)
}

func (m *Machine) restore(d dice) {
	if len(m.backups) == 0 {
		return
	}
	from := pick(d, m.backups...)
	m.tell("restore the ledger of step %d", from.step)
	m.rebuild("restored", from, d)
	m.count("restored across a change", from.stage.rules != m.now.rules)
	m.count("restored with no gap after a purge", m.purged > 0 && !m.gap)
}

func (m *Machine) rebuild(how string, from backup, d dice) {
	m.count(how+", stream whole", m.purged == 0)
	m.count(how+", stream purged", m.purged > 0)
	known := m.known
	m.catchUpFrom(from.past)
	if slices.Equal(known, m.known) {
		m.turn.verdicts = m.verdicts()
		m.Tally["rebuilt alike"]++
	} else {
		m.turn.otherEvents = true
	}
	m.system.Rebuild(from.restore, d.oneIn(2))
}

func (m *Machine) purge(dice) {
	m.tell("purge the stream")
	m.purged = len(m.entries)
	m.system.Purge()
}

func (m *Machine) setModel(d dice) {
	next := widest
	if m.model == widest || d.oneIn(4) {
		next = pick(d,
			oracle.Model{Unlinked: true},
			oracle.Model{PeopleOnly: true},
			oracle.Model{Unlinked: true, PeopleOnly: true},
			oracle.Model{Appeals: true},
		)
	}
	m.changeModel(next)
}

func (m *Machine) changeModel(next oracle.Model) {
	m.tell("write the model %+v", next)
	m.count("model narrowed", m.model == widest)
	m.count("model widened", next == widest)
	m.model = next
	m.system.SetModel(next)
}

func (m *Machine) restart(d dice) {
	m.policy = pick(d, "report", "adopt", "adopt", "enforce", "enforce")
	m.tell("restart the replica, with --drift %s", m.policy)
	m.Tally["restart"]++
	m.system.Restart(m.policy)
}
