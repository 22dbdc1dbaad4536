package machine_test

import (
	"slices"

	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
)

func (m *memory) facts() (all []fact.Fact) {
	for _, object := range m.view.Facts.Objects() {
		all = slices.AppendSeq(all, m.view.Facts.About(object))
	}
	return all
}

func (m *memory) Compact() int {
	for _, parts := range m.view.Facts.OfKind(fact.Parts) {
		m.merge(m.view.Seals(parts))
	}
	stillNeeded := func(f fact.Fact) bool { return !m.view.DeadWeight(f) }
	dead := slices.DeleteFunc(m.facts(), stillNeeded)
	for _, f := range dead {
		m.view.Facts.Merge(fact.Trace(f.Key))
		m.view.Facts.Remove(f.Key)
	}
	return len(dead)
}

func (m *memory) BackUp() func() {
	facts := m.facts()
	gap, merged := m.gap, m.merged
	// The first times of untimed events are about no object, so facts misses them.
	for _, arrival := range m.stream {
		for _, id := range []string{arrival.Event.ID, projection.ListID(arrival.Event)} {
			if clock, found := m.view.Facts.Get(fact.ClockKey(arrival.Event.Source, id)); found {
				facts = append(facts, clock)
			}
		}
	}
	return func() {
		m.merge(facts)
		m.gap, m.merged = gap, merged
	}
}

// Rebuild keeps the rules, as the journal does.
func (m *memory) Rebuild(restore func(), replayFirst bool) {
	m.view.Facts = fact.NewIndex()
	m.gap = false
	m.merged = 0
	if restore != nil {
		restore()
	}
	m.gap = m.gap || m.merged < m.purged
	m.merge(m.doubts)
	if replayFirst {
		m.merged = 0
	}
	m.fold(m.merged)
}

func (m *memory) Purge() { m.purged = len(m.stream) }

// fold merges the stream into the ledger, from some place on, and writes no tuples.
func (m *memory) fold(from int) {
	for _, arrival := range m.stream[max(from, m.purged):] {
		statements, err := m.read(arrival)
		if err != nil {
			continue
		}
		if arrival.Rejected {
			m.merge(certainDoubts(statements))
			continue
		}
		for _, s := range statements {
			m.view.Facts.Merge(s.Fact)
		}
	}
	m.merged = len(m.stream)
}
