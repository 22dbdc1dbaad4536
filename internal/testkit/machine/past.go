package machine

import (
	"maps"
	"slices"
	"time"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
)

// past is every event that arrived, and which of them the ledger and the stream still have.
type past struct {
	entries []entry
	// known has the indexes of the entries that the ledger has, and purged is how many have left the stream.
	known  []int
	purged int
	gap    bool
	// lastUsed is as in oracle.Record.
	lastUsed map[string]time.Time
}

type entry struct {
	oracle.Entry
	// first is its arrival, if it states no time.
	first time.Time
}

type backup struct {
	restore func()
	step    int
	past    past
	stage   stage
}

// recover is what a ledger should know once it has caught up from an earlier state, the zero value for none.
func (p *past) recover(from past) {
	p.known = slices.Clone(from.known)
	for i := range p.entries {
		if i >= p.purged && !slices.Contains(p.known, i) {
			p.known = append(p.known, i)
		}
	}
	slices.Sort(p.known)
	p.gap = from.gap || len(from.entries) < p.purged
}

// rule gives each copy of an event with no time the first that the ledger knows of.
func (p *past) rule(s stage, giving []string, now time.Time) oracle.Ruling {
	for _, preset := range s.inUse() {
		p.lastUsed[preset] = now
	}
	record := oracle.Record{Giving: giving, LastUsed: maps.Clone(p.lastUsed)}
	for _, preset := range s.inUse() {
		record.LastUsed[preset] = now.AddDate(1, 0, 0)
	}
	for i, e := range p.entries {
		if slices.Contains(p.known, i) || e.journaled() {
			record.Entries = append(record.Entries, p.timed(i))
		}
	}
	return record.Rule()
}

func (p *past) timed(i int) oracle.Entry {
	timed := p.entries[i].Entry
	if !timed.Event.Time.IsZero() {
		return timed
	}
	timed.Event.Time = p.entries[i].first
	for _, j := range p.known {
		if other := p.entries[j]; other.Event.ID == timed.Event.ID && other.first.Before(timed.Event.Time) {
			timed.Event.Time = other.first
		}
	}
	return timed
}

// journaled reports whether what a rejected event leaves is kept in the journal, and so outlives a purge.
func (e entry) journaled() bool {
	change, isMembership := e.Event.Data.(events.TeamMembershipChanged)
	return e.Rejected && isMembership && len(change.Members) > 1
}
