package warn

import (
	"slices"

	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// entryName is a subject on one of an event's lists.
type entryName struct{ relation, subject string }

// newerFact keeps a tuple that a list in parts may have left out. Where it outranks an entry of
// another part, the ledger does not show that there was one.
type newerFact struct {
	fact.Fact
	entry entryName
	key   tuple.Key
}

// PartsFact returns the fact that makes an event a part of a list.
func PartsFact(facts []fact.Fact) (fact.Fact, bool) {
	for _, f := range facts {
		if f.Kind == fact.Parts {
			return f, true
		}
	}
	return fact.Fact{}, false
}

// listsBeforeParts returns, by relation, the lists that were in force before one in parts.
func listsBeforeParts(v projection.View, part fact.Fact) map[string]fact.Fact {
	if merged, found := v.Facts.Get(part.Key); found {
		part = merged
	}
	parted := part.PartedList()
	before := map[string]fact.Fact{}
	for _, relation := range parted.Relations {
		scope := fact.Key{
			Kind:     fact.List,
			Object:   parted.Object,
			Relation: relation,
			Origin:   parted.Origin,
		}
		whole, _ := v.Facts.Get(scope)
		before[relation] = listBefore(v, fact.Fact{Key: scope, Stamp: part.Stamp}, whole)
	}
	return before
}

// partedList reviews one relation of the list that the event finishes.
func (r review) partedList(list fact.Fact) {
	t := tally{list: list}
	isListed := func(f fact.Fact) bool {
		if f.Kind == fact.Adopted {
			return r.mayList(list, f.Subject)
		}
		// Until CountParts says more, all that it may list had access, which warns of the least.
		if list.Includes(f) || f.Time > list.Time {
			t.listed.Had++
		}
		return list.Includes(f)
	}
	whole, _ := r.v.Facts.Get(list.Key)
	for _, f := range r.leftOut(&t, whole, isListed) {
		if key, kept := r.keeps(f, r.favoured(f)); kept {
			entry := entryName{relation: list.Relation, subject: f.Subject}
			r.newer = append(r.newer, newerFact{Fact: f, entry: entry, key: key})
		}
	}
	r.tallies = append(r.tallies, t)
}

// mayList reports whether a list in parts has an entry for a subject, or a newer fact may hide one.
func (r review) mayList(list fact.Fact, subject string) bool {
	key := list.Key
	key.Kind, key.Subject = fact.Grant, subject
	if list.Relation == "" {
		key.Kind = fact.Role
	}
	held, found := r.v.Facts.Get(key)
	return found && (list.Includes(held) || held.Time > list.Time)
}

// CountParts takes the CountListed of every part of the list that the event finishes.
func (c *Check) CountParts(parts []Counts) {
	for i := range c.tallies {
		t := &c.tallies[i]
		t.listed = Count{}
		for _, counts := range parts {
			t.listed = t.listed.plus(counts[t.list.Relation])
		}
	}
}

// NeedsEntries reports whether a warning hangs on whom the other parts list.
func (c *Check) NeedsEntries() bool { return len(c.newer) > 0 }

// Entries takes the facts of every part of the list that the event finishes. Without it, no
// warning says that the list left a newer fact.
func (c *Check) Entries(facts []fact.Fact) {
	listed := make(map[entryName]bool, len(facts))
	for _, f := range facts {
		listed[entryName{relation: f.Relation, subject: f.Subject}] = true
	}
	for _, f := range c.newer {
		if !listed[f.entry] {
			c.kept.add(c.names(f.key), func() string { return keptByFact(f.key, f.Fact) })
			continue
		}
		// Its own part has counted it.
		ofRelation := func(t tally) bool { return t.list.Relation == f.entry.relation }
		c.tallies[slices.IndexFunc(c.tallies, ofRelation)].unlisted.Had--
	}
	c.newer = nil
}
