package machine

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"
)

// check holds the system to every invariant, after a step.
func (m *Machine) check() error {
	var unsettled error
	for since, again := time.Now(), true; again; again = unsettled != nil && m.system.Retry(since) {
		m.look()
		unsettled = cmp.Or(m.gapIsReported(), m.ledgerIsTheOracles(), m.storeIsTheOracles())
	}
	m.tellChanges()
	if err := cmp.Or(m.turn.failure, m.rulesStay(), m.gapStopsRepairs(), m.revokedStaysRevoked()); err != nil {
		return err
	}
	if err := cmp.Or(unsettled, m.verdictsStay(), m.gainsAreListed(), m.checkAgrees()); err != nil {
		return err
	}
	m.noteTaken()
	m.noteStrays()
	return nil
}

func (m *Machine) tellChanges() {
	for _, t := range allTuples {
		if m.now.stored[t] != m.before.stored[t] && m.before.rules != "" {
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

// gapStopsRepairs lets only an event, or the direct change itself, change the store.
func (m *Machine) gapStopsRepairs() error {
	if !m.gap || (len(m.turn.arrivals) > 0 && m.cause() != nil) {
		return nil
	}
	expected := maps.Clone(m.before.stored)
	if last := m.directs[len(m.directs)-1]; last.from.Equal(m.began()) {
		expected[last.tuple] = last.present
	}
	for _, t := range allTuples {
		if m.now.stored[t] != expected[t] {
			return fmt.Errorf("history is missing, and yet the store was changed: %s %s", sign(m.now.stored[t]), t)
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
	return !m.turn.repaired && (m.adrift || m.gap || m.turn.otherEvents || m.turn.changing && m.before.rules != "")
}

func (m *Machine) storeIsTheOracles() error {
	if m.isAdrift() {
		return nil
	}
	for _, t := range sorted(m.now.held) {
		_, wanted := m.now.ruling.Wanted[t]
		// `backfill tuples` writes nothing, so a copy that a mirror calls for waits for a repair.
		mayLack := (m.strays[t] && !m.turn.repaired) || (m.turn.backfilled == "tuples" && !m.before.held[t])
		switch {
		case wanted && !m.now.stored[t] && m.model.Takes(t) && !mayLack:
			return fmt.Errorf("the store lacks %s", t)
		case !wanted && m.now.stored[t] && !m.strays[t]:
			return fmt.Errorf("the store still has %s", t)
		case !wanted && m.turn.repaired && m.now.ruling.Deleted(t, m.lastWritten(t)):
			return fmt.Errorf("the store still has %s, which names something that was deleted", t)
		}
	}
	return nil
}

// lastWritten is a time no earlier than when a stray was stored.
func (m *Machine) lastWritten(t string) time.Time {
	for _, change := range slices.Backward(m.directs) {
		if change.tuple == t && change.present && len(m.known) == len(m.entries) {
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

// verdictsStay holds after a compaction, and where a rebuilt ledger has the same events.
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
