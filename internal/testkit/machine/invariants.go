package machine

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/edge/publish"
)

// check holds the system to every invariant, after a step.
func (m *Machine) check() error {
	unsettled := m.settle()
	m.tellChanges()
	// These come before unsettled, since they say more about what went wrong.
	err := cmp.Or(m.turn.failure, m.rulesStay(), m.gapStopsRepairs(), m.revokedStaysRevoked())
	if err != nil {
		return err
	}
	err = cmp.Or(unsettled, m.verdictsStay(), m.othersStay(), m.gainsAreListed(), m.checkAgrees())
	if err != nil {
		return err
	}
	m.noteTaken()
	m.noteStrays()
	for _, i := range m.turn.arrivals {
		m.count("list finished", m.now.ruling.Finishes(m.timed(i)))
	}
	return nil
}

// settle looks until the system agrees with the oracle, or has had long enough to.
func (m *Machine) settle() error {
	since := time.Now()
	for {
		m.look()
		err := cmp.Or(m.gapIsReported(), m.ledgerIsTheOracles(), m.storeIsTheOracles())
		if err == nil || !m.system.Retry(since) {
			return err
		}
	}
}

func (m *Machine) tellChanges() {
	for _, t := range allTuples {
		if m.now.stored[t] != m.before.stored[t] && m.before.installed() {
			m.remark("%s %s", sign(m.now.stored[t]), t)
		}
	}
}

func (m *Machine) rulesStay() error {
	switch {
	case !m.turn.changing && m.now.String() != m.before.String():
		return fmt.Errorf("the rules were %s, and are %s", m.before.stage, m.now.stage)
	case m.turn.repaired && len(m.now.former) > 0:
		return fmt.Errorf("the change of rules is not finished: they are %s", m.now.stage)
	}
	return nil
}

func (m *Machine) gapIsReported() error {
	if m.now.gap != m.gap {
		return fmt.Errorf("a gap is reported: %t; there is one: %t", m.now.gap, m.gap)
	}
	return nil
}

// gapStopsRepairs requires that while history has a gap, only an event, an expiry or a direct
// change changes the store.
func (m *Machine) gapStopsRepairs() error {
	if !m.gap || m.cause() != nil || m.turn.waited {
		return nil
	}
	expected := maps.Clone(m.before.stored)
	last := m.directs[len(m.directs)-1]
	if last.from.Equal(m.began()) {
		expected[last.tuple] = last.present
	}
	for _, t := range allTuples {
		if m.now.stored[t] != expected[t] {
			return fmt.Errorf("history is missing, and yet the store was changed: %s %s",
				sign(m.now.stored[t]), t)
		}
	}
	return nil
}

func (m *Machine) ledgerIsTheOracles() error {
	for _, t := range sorted(m.now.wanted) {
		if _, wanted := m.now.ruling.Wanted[t]; !wanted {
			return fmt.Errorf("the ledger wants %s, and the oracle does not", t)
		}
	}
	for _, t := range sorted(m.now.ruling.Wanted) {
		if !m.now.wanted[t] {
			return fmt.Errorf("the oracle wants %s, and the ledger does not", t)
		}
	}
	return nil
}

func (m *Machine) isAdrift() bool {
	if m.turn.repaired {
		return false
	}
	midChange := m.turn.changing && m.before.installed()
	return m.adrift || m.gap || m.turn.otherEvents || midChange
}

func (m *Machine) storeIsTheOracles() error {
	if m.isAdrift() {
		return nil
	}
	for _, t := range sorted(m.now.held) {
		_, wanted := m.now.ruling.Wanted[t]
		// `backfill tuples` writes nothing, so a copy that a mirror calls for waits for a repair.
		newCopy := m.turn.backfilled == "tuples" && !m.before.held[t]
		unrepairedStray := m.strays[t] && !m.turn.repaired
		mayLack := newCopy || unrepairedStray
		switch {
		case wanted && !m.now.stored[t] && m.model.Takes(t) && !mayLack:
			return fmt.Errorf("the store lacks %s", t)
		case !wanted && m.now.stored[t] && !m.strays[t]:
			return fmt.Errorf("the store still has %s", t)
		case !wanted && m.turn.repaired && m.now.ruling.Swept(t, m.lastWritten(t)):
			return fmt.Errorf("the store still has %s, which should have been swept", t)
		}
	}
	return nil
}

// othersStay requires that an event leaves a foreign tuple unless it sweeps it, and that neither an
// archiving nor a suspension removes one that only denies.
func (m *Machine) othersStay() error {
	cause := m.cause()
	if cause == nil || !m.turn.byPublisher {
		return nil
	}
	changesStatus := cause.Type() == events.TypeTeamStatusChanged ||
		cause.Type() == events.TypeSubjectStatusChanged
	for _, t := range sorted(m.before.stored) {
		isForeign := func() bool {
			return m.now.ruling.Foreign(t) && !m.now.ruling.Swept(t, publish.Beginning)
		}
		switch {
		case m.now.stored[t]:
			m.count("denial kept", changesStatus && m.model.OnlyDenies(t))
		case changesStatus && m.model.OnlyDenies(t):
			return fmt.Errorf("%s is gone, which gives access", t)
		case !m.changedDirectly(t) && isForeign():
			return fmt.Errorf("%s is gone, though no event spoke of it", t)
		}
	}
	return nil
}

// changedDirectly reports whether this step changed a tuple straight in the store.
func (m *Machine) changedDirectly(t string) bool {
	last := m.directs[len(m.directs)-1]
	return last.tuple == t && last.from.Equal(m.began())
}

// lastWritten is the latest time at which a stray can have been stored.
func (m *Machine) lastWritten(t string) time.Time {
	for _, change := range slices.Backward(m.directs) {
		if change.tuple == t && change.present && !m.lacksEvents() {
			return change.to
		}
	}
	return m.began()
}

func (m *Machine) noteStrays() {
	m.adrift = m.isAdrift()
	for _, t := range allTuples {
		_, wanted := m.now.ruling.Wanted[t]
		switch {
		case wanted == m.now.stored[t]:
			delete(m.strays, t)
		case m.turn.otherEvents || m.turn.backfilled == "tuples":
			m.strays[t] = true
		}
	}
}

// verdictsStay requires that no verdict changes in a compaction, or in a rebuild that leaves the
// ledger with the same events.
func (m *Machine) verdictsStay() error {
	if m.turn.verdicts == nil || len(m.turn.arrivals) > 0 {
		return nil
	}
	for i, verdict := range m.verdicts() {
		if verdict != m.turn.verdicts[i] {
			return fmt.Errorf("%s was %s, and is now %s", allTuples[i], m.turn.verdicts[i], verdict)
		}
	}
	return nil
}
