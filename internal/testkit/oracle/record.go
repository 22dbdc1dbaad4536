package oracle

import (
	"slices"
	"time"

	"github.com/tuplesync/tuplesync/events"
)

// Entry is an event with its effective time, and the preset and model under which it arrived.
type Entry struct {
	Event    events.Event
	Preset   string
	Model    Model
	Rejected bool
}

// Record is a history in which the rules change.
type Record struct {
	Entries []Entry
	// Giving has the presets whose tuples are wanted now.
	Giving []string
	// LastUsed has, for each preset that has been in use, the latest time at which it was.
	LastUsed map[string]time.Time
}

// Ruling is what a record calls for.
type Ruling struct {
	// Wanted has each tuple that should exist, with the latest event that backs it.
	Wanted map[string]events.Event

	lastUsed map[string]time.Time
	sayings  []*saying
	// deleted and created have the latest time for each thing.
	deleted, created map[string]time.Time
}

// Rule reads the whole record.
func (record Record) Rule() Ruling {
	r := Ruling{
		Wanted:   map[string]events.Event{},
		lastUsed: record.LastUsed,
		deleted:  map[string]time.Time{},
		created:  map[string]time.Time{},
	}
	for _, entry := range record.Entries {
		r.sayings = append(r.sayings, entry.sayings()...)
	}
	for _, s := range r.sayings {
		switch s.kind {
		case aDeletion:
			latest(r.deleted, s.object, s.event.Time)
		case aCreation:
			latest(r.created, s.object, s.event.Time)
		default:
		}
	}
	for _, s := range r.sayings {
		if s.rank > 0 && r.stands(s) {
			for _, preset := range record.Giving {
				r.want(layouts[preset], s)
			}
		}
	}
	return r
}

// sayings returns what counts of an event. Of a rejected one, that is only the removals that the
// model forbade, which still outrank older grants.
func (e Entry) sayings() []*saying {
	r := hear(e.Preset, e.Event)
	switch {
	case !e.Rejected:
		return r.sayings
	case r.meaningless:
		return nil
	}
	return slices.DeleteFunc(r.forbidden(e.Model), func(s *saying) bool { return s.rank > 0 })
}

// want adds the tuples that a standing saying gives under a layout.
func (r Ruling) want(l layout, s *saying) {
	for _, m := range l.mentions(s) {
		if !m.gives || r.suspended(l, m.tuple) || r.ended(s, m.tuple) {
			continue
		}
		held, found := r.Wanted[m.tuple]
		if !found || s.event.Time.After(held.Time) {
			r.Wanted[m.tuple] = s.event
		}
	}
}

// ended reports whether one of a saying's tuples is gone for good. A link is only ever suspended.
func (r Ruling) ended(s *saying, t string) bool {
	if s.callsForLink() {
		return false
	}
	return r.Deleted(t, s.event.Time) || r.overruled(s, t)
}

// stands reports whether nothing outranks a saying, and its object has not been deleted since.
func (r Ruling) stands(s *saying) bool {
	if s.callsForLink() {
		return true
	}
	return !r.gone(s.object, s.event.Time) && !slices.ContainsFunc(r.sayings, s.losesTo)
}

func (s *saying) losesTo(other *saying) bool {
	if s.scope == "" || other.scope != s.scope {
		return false
	}
	if other.kind == aList {
		return !other.event.Time.Before(s.event.Time) && !slices.Contains(other.listed, s.subject)
	}
	// A field has one holder at a time, whoever that is.
	sameSlot := s.kind == aHolder || other.subject == s.subject
	return sameSlot && outranks(other.claim, s.claim) > 0
}

// since returns the layouts that have been in use since a time. What any of them would end stays
// ended.
func (r Ruling) since(at time.Time) (all []layout) {
	for preset, last := range r.lastUsed {
		if !last.Before(at) {
			all = append(all, layouts[preset])
		}
	}
	return all
}

// gone reports whether an object was deleted at some time or later, by itself or with its
// datasource.
func (r Ruling) gone(object string, at time.Time) bool {
	deleted := func(name string) bool { return !r.deleted[name].Before(at) }
	if deleted(object) {
		return true
	}
	isPart := func(l layout) bool { return l.isPart(object) }
	return deleted("datasource:"+idOf(object)) && slices.ContainsFunc(r.since(at), isPart)
}

// Deleted reports whether something that a tuple names was deleted at some time or later.
func (r Ruling) Deleted(t string, at time.Time) bool {
	user, _, object := split(t)
	return r.gone(bare(user), at) || r.gone(object, at)
}

// suspended reports whether a tuple names a deleted datasource, or an archived team's userset.
func (r Ruling) suspended(l layout, t string) bool {
	user, _, object := split(t)
	for _, name := range []string{user, object} {
		whole := "datasource:" + idOf(name)
		at, deleted := r.deleted[whole]
		if deleted && l.isPart(name) && !r.created[whole].After(at) {
			return true
		}
	}
	return isUserset(user) && r.Archived(bare(user))
}

// Archived reports whether a team is archived now.
func (r Ruling) Archived(team string) bool {
	return slices.ContainsFunc(r.sayings, func(s *saying) bool {
		return s.kind == aStatus && s.object == team && s.rank == 0 && r.stands(s)
	})
}

// overruled reports whether another saying, no earlier than s, ends one of its tuples. An adopted
// removal ends the tuple whatever gave it, and an adopted tuple gives way to any other kind of
// saying that speaks of it.
func (r Ruling) overruled(s *saying, t string) bool {
	since := r.since(s.event.Time)
	for _, other := range r.sayings {
		removal := other.kind == anAdoption && other.rank == 0
		takesOver := s.kind == anAdoption && other.kind != anAdoption
		if (!removal && !takesOver) || r.lastWord(other).Before(s.event.Time) {
			continue
		}
		if slices.ContainsFunc(since, func(l layout) bool { return l.speaks(other, t) }) {
			return true
		}
	}
	return false
}

// lastWord is when a saying last counted as spoken. For a holder, that is when its field was last
// set, since setting a field also speaks of those who held it before.
func (r Ruling) lastWord(s *saying) time.Time {
	last := s.event.Time
	if s.kind != aHolder {
		return last
	}
	for _, other := range r.sayings {
		if other.scope == s.scope && other.event.Time.After(last) {
			last = other.event.Time
		}
	}
	return last
}

// speaks reports whether a saying is about a tuple, for or against.
func (l layout) speaks(s *saying, t string) bool {
	if s.kind == aList || s.kind == aDeletion {
		_, relation, object := split(t)
		coversRelation := s.relation == "" || s.relation == relation
		return coversRelation && slices.Contains(l.copies(s.object), object)
	}
	return slices.ContainsFunc(l.mentions(s), func(m mention) bool { return m.tuple == t })
}
