package machine_test

import (
	"slices"

	"github.com/tuplesync/tuplesync/internal/core/fact"
)

func (m *memory) facts() (all []fact.Fact) {
	for _, object := range m.view.Facts.Objects() {
		all = slices.AppendSeq(all, m.view.Facts.About(object))
	}
	return all
}

func (m *memory) Compact() int {
	dead := slices.DeleteFunc(m.facts(), func(f fact.Fact) bool { return !m.view.DeadWeight(f) })
	for _, f := range dead {
		m.view.Facts.Merge(fact.Trace(f.Key))
		m.view.Facts.Remove(f.Key)
	}
	return len(dead)
}

func (m *memory) BackUp() func() {
	facts, gap, merged := m.facts(), m.gap, m.merged
	for _, arrival := range m.stream {
		if clock, found := m.view.Facts.Get(fact.ClockKey(arrival.Event.Source, arrival.Event.ID)); found {
			facts = append(facts, clock)
		}
	}
	return func() {
		m.merge(facts)
		m.gap, m.merged = gap, merged
	}
}

// Rebuild keeps the rules, as the journal does.
func (m *memory) Rebuild(restore func(), replayFirst bool) {
	m.view.Facts, m.gap, m.merged = fact.NewIndex(), false, 0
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

func (m *memory) fold(from int) {
	for _, arrival := range m.stream[max(from, m.purged):] {
		statements, err := m.read(arrival)
		switch {
		case err != nil:
		case arrival.Rejected:
			m.merge(certainDoubts(statements))
		default:
			for _, s := range statements {
				m.view.Facts.Merge(s.Fact)
			}
		}
	}
	m.merged = len(m.stream)
}
