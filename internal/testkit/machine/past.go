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
	// known has the indexes of the entries that the ledger has.
	known []int
	// purged is how many entries have left the stream.
	purged int
	gap    bool
	// lastUsed is as in oracle.Record.
	lastUsed map[string]time.Time
}

type entry struct {
	oracle.Entry
	// first is when it first arrived, which is its time if it states none.
	first time.Time
}

type backup struct {
	restore func()
	step    int
	past    past
	stage   stage
}

// lacksEvents reports whether the ledger has lost any.
func (p *past) lacksEvents() bool { return len(p.known) < len(p.entries) }

// catchUpFrom sets what a ledger should know once it has caught up with the stream from an earlier
// state. The zero value stands for an empty ledger.
func (p *past) catchUpFrom(from past) {
	p.known = slices.Clone(from.known)
	for i := range p.entries {
		if i >= p.purged && !slices.Contains(p.known, i) {
			p.known = append(p.known, i)
		}
	}
	slices.Sort(p.known)
	p.gap = from.gap || len(from.entries) < p.purged
}

// record has the events that the ledger should know, in a step that began at some time.
func (p *past) record(s stage, began time.Time) oracle.Record {
	for _, preset := range s.inUse() {
		p.lastUsed[preset] = began
	}
	record := oracle.Record{Giving: s.giving(), LastUsed: maps.Clone(p.lastUsed)}
	for _, preset := range s.inUse() {
		// A preset that is still in use must count as later than any event.
		record.LastUsed[preset] = began.AddDate(1, 0, 0)
	}
	for i, e := range p.entries {
		if slices.Contains(p.known, i) || e.journaled() {
			record.Entries = append(record.Entries, p.timed(i))
		}
	}
	return record
}

// timed returns an entry with its effective time. An event with no time, or one in the future,
// gets the first arrival of any copy that the ledger knows.
func (p *past) timed(i int) oracle.Entry {
	timed := p.entries[i].Entry
	first := p.entries[i].first
	for _, j := range p.known {
		other := p.entries[j]
		if other.Event.ID == timed.Event.ID && other.first.Before(first) {
			first = other.first
		}
	}
	timed.Event.Time = oracle.EffectiveTime(timed.Stated, first)
	return timed
}

// journaled reports whether the journal keeps the removals of a rejected event. Those outlive a
// purge.
func (e entry) journaled() bool {
	change, isMembership := e.Event.Data.(events.TeamMembershipChanged)
	return e.Rejected && isMembership && len(change.Members) > 1
}
