package oracle

import (
	"slices"
	"strings"
	"time"

	"github.com/tuplesync/tuplesync/events"
)

// Entry is an event, with its effective time, and what held when it arrived.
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
		Wanted: map[string]events.Event{}, lastUsed: record.LastUsed,
		deleted: map[string]time.Time{}, created: map[string]time.Time{},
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

// sayings leaves of a rejected event only the removals that the model forbade, which still outrank older grants.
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

func (r Ruling) want(l layout, s *saying) {
	for _, m := range l.mentions(s) {
		if !m.gives || r.suspended(l, m.tuple) {
			continue
		}
		if s.kind != aLink && s.kind != aCreation && (r.Deleted(m.tuple, s.event.Time) || r.overruled(s, m.tuple)) {
			continue
		}
		if held, found := r.Wanted[m.tuple]; !found || s.event.Time.After(held.Time) {
			r.Wanted[m.tuple] = s.event
		}
	}
}

// stands reports whether nothing in its scope outranks a saying, and its object is not deleted since.
func (r Ruling) stands(s *saying) bool {
	if s.kind == aLink || s.kind == aCreation {
		return true
	}
	beats := func(other *saying) bool {
		switch {
		case s.scope == "" || other.scope != s.scope:
			return false
		case other.kind == aList:
			return !other.event.Time.Before(s.event.Time) && !slices.Contains(other.listed, s.subject)
		}
		return (s.kind == aHolder || other.subject == s.subject) && outranks(other.claim, s.claim) > 0
	}
	return !r.gone(s.object, s.event.Time) && !slices.ContainsFunc(r.sayings, beats)
}

// since returns the layouts that have been in use since a time. What any of them would end stays ended.
func (r Ruling) since(at time.Time) (all []layout) {
	for preset, last := range r.lastUsed {
		if !last.Before(at) {
			all = append(all, layouts[preset])
		}
	}
	return all
}

func (r Ruling) gone(object string, at time.Time) bool {
	deleted := func(name string) bool { return !r.deleted[name].Before(at) }
	isPart := func(l layout) bool { return l.isPart(object) }
	return deleted(object) || (deleted("datasource:"+idOf(object)) && slices.ContainsFunc(r.since(at), isPart))
}

// Deleted reports whether something that a tuple names was deleted at some time or later.
func (r Ruling) Deleted(t string, at time.Time) bool {
	words := strings.Fields(t)
	return r.gone(bare(words[0]), at) || r.gone(words[2], at)
}

func (r Ruling) suspended(l layout, t string) bool {
	words := strings.Fields(t)
	for _, object := range []string{words[0], words[2]} {
		whole := "datasource:" + idOf(object)
		if at, deleted := r.deleted[whole]; deleted && l.isPart(object) && !r.created[whole].After(at) {
			return true
		}
	}
	return words[0] != bare(words[0]) && r.Archived(bare(words[0]))
}

// Archived reports whether a team is.
func (r Ruling) Archived(team string) bool {
	return slices.ContainsFunc(r.sayings, func(s *saying) bool {
		return s.kind == aStatus && s.object == team && s.rank == 0 && r.stands(s)
	})
}

// overruled reports whether an adopted removal ends a saying's tuple, or any other word ends an adopted one.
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

// lastWord is a saying's time. A field that is set again also speaks of those who once held it.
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

func (l layout) speaks(s *saying, t string) bool {
	if s.kind == aList || s.kind == aDeletion {
		words := strings.Fields(t)
		return slices.Contains(l.copies(s.object), words[2]) && (s.relation == "" || s.relation == words[1])
	}
	return slices.ContainsFunc(l.mentions(s), func(m mention) bool { return m.tuple == t })
}
