package oracle

import (
	"slices"
	"time"

	"github.com/tuplesync/tuplesync/events"
)

// Entry is an event with its effective time, and the preset and model under which it arrived.
type Entry struct {
	Event events.Event
	// Stated is the time that the event states, by which the parts of a list belong together.
	Stated   time.Time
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
	// Now is the present, for expiries.
	Now time.Time
	// Model is the present one, which says what a suspension or an archiving spares.
	Model Model
}

// Ruling is what a record calls for.
type Ruling struct {
	// Wanted has each tuple that should exist, with the latest event that backs it.
	Wanted map[string]events.Event

	now      time.Time
	model    Model
	rolls    rolls
	lastUsed map[string]time.Time
	sayings  []*saying
	// deleted and created have the latest time for each thing.
	deleted, created map[string]time.Time
}

// Rule reads the whole record.
func (record Record) Rule() Ruling {
	r := Ruling{
		Wanted:   map[string]events.Event{},
		now:      record.Now,
		model:    record.Model,
		rolls:    rolls{},
		lastUsed: record.LastUsed,
		deleted:  map[string]time.Time{},
		created:  map[string]time.Time{},
	}
	for _, entry := range record.Entries {
		r.rolls.enter(entry.part(), entry.Event.Time, entry.Rejected)
	}
	for _, entry := range record.Entries {
		entry.Event.Time = r.TimeOf(entry)
		for _, s := range entry.sayings() {
			s.part = entry.part()
			if s.kind != aList || r.rolls.finished(s.part) {
				r.sayings = append(r.sayings, s)
			}
		}
	}
	r.joinParts()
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
		if s.rank > 0 && !s.expired(r.now) && r.stands(s) {
			for _, preset := range record.Giving {
				r.want(layouts[preset], s)
			}
		}
	}
	return r
}

func (e Entry) part() part { return partOf(e.Event, e.Stated, layouts[e.Preset].team) }

// IsPart reports whether an entry is a part of a list.
func (e Entry) IsPart() bool { return e.part().list != "" }

// TimeOf is when an entry counts. For a part, that is when its list does.
func (r Ruling) TimeOf(e Entry) time.Time { return r.rolls.timeOf(e.part(), e.Event.Time) }

// Finishes reports whether an entry is an accepted part of a list that is all in.
func (r Ruling) Finishes(e Entry) bool {
	return !e.Rejected && e.IsPart() && r.rolls.finished(e.part())
}

// joinParts makes each part of a list spare whoever is in another part.
func (r Ruling) joinParts() {
	listed := map[string][]string{}
	isPart := func(s *saying) bool { return s.kind == aList && s.part.list != "" }
	for _, s := range r.sayings {
		if isPart(s) {
			listed[s.part.list+s.scope] = append(listed[s.part.list+s.scope], s.listed...)
		}
	}
	for _, s := range r.sayings {
		if isPart(s) {
			s.listed = listed[s.part.list+s.scope]
		}
	}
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

// suspended reports whether a tuple names a deleted datasource, or gives to a subject that is
// suspended or to an archived team's userset.
func (r Ruling) suspended(l layout, t string) bool {
	user, _, object := split(t)
	for _, name := range []string{user, object} {
		whole := "datasource:" + idOf(name)
		at, deleted := r.deleted[whole]
		if deleted && l.isPart(name) && !r.created[whole].After(at) {
			return true
		}
	}
	archived := isUserset(user) && r.Archived(bare(user))
	return !r.model.OnlyDenies(t) && (archived || r.Suspended(bare(user)))
}

// Archived reports whether a team is archived now.
func (r Ruling) Archived(team string) bool { return r.isOff(aStatus, team) }

// Suspended reports whether a subject is suspended now.
func (r Ruling) Suspended(subject string) bool { return r.isOff(aStanding, subject) }

func (r Ruling) isOff(k kind, object string) bool {
	return slices.ContainsFunc(r.sayings, func(s *saying) bool {
		return s.kind == k && s.object == object && s.rank == 0 && r.stands(s)
	})
}

// Swept reports whether a foreign tuple that was stored at some time must go, for a deletion, an
// archiving or a suspension. One that was superseded counts too.
func (r Ruling) Swept(t string, stored time.Time) bool {
	user, _, _ := split(t)
	sweeps := func(s *saying) bool {
		reaches := s.kind == aStanding || (s.kind == aStatus && isUserset(user))
		return reaches && s.rank == 0 && s.object == bare(user) && !s.event.Time.Before(stored)
	}
	barred := !r.model.OnlyDenies(t) && slices.ContainsFunc(r.sayings, sweeps)
	return barred || r.Deleted(t, stored)
}

// Foreign reports whether no event spoke of a tuple, under any rules that have been in use.
func (r Ruling) Foreign(t string) bool {
	isIt := func(m mention) bool { return m.tuple == t }
	for preset := range r.lastUsed {
		for _, s := range r.sayings {
			if slices.ContainsFunc(layouts[preset].mentions(s), isIt) {
				return false
			}
		}
	}
	return true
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
		spoken := t
		if other.kind == aList {
			// A list of a mirror's own object does not reach the copies of what is on the original.
			spoken = s.subject + " " + s.relation + " " + s.object
		}
		if slices.ContainsFunc(since, func(l layout) bool { return l.speaks(other, spoken) }) {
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
