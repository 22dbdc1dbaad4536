package project

import (
	"slices"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/fact"
	"github.com/tuplesync/tuplesync/internal/tuple"
)

// Ended reports whether a deletion, a complete list or a new holder has ended a fact.
func (v View) Ended(f fact.Fact) bool {
	_, ended := v.current().endedBy(f)
	return ended
}

// endedBy returns the latest deletion, complete list or new holder that ends f.
func (l lens) endedBy(f fact.Fact) (by fact.Fact, ended bool) {
	consider := func(mark fact.Fact) {
		if !ended || fact.Compare(mark, by) > 0 {
			by, ended = mark, true
		}
	}
	if f.Kind == fact.Named || f.Kind == fact.Created {
		// The link needs no ending: it is suspended until a later creation, which backs it anyway.
		return by, false
	}
	subject, _ := tuple.SplitUser(f.Subject)
	for _, object := range [...]string{f.Object, subject} {
		if deletion, found := l.mark(fact.Deleted, l.thing(object)); found && deletion.Time >= f.Time {
			consider(deletion)
		}
	}
	switch f.Kind {
	case fact.Grant, fact.Role:
		if list, found := l.facts.Get(fact.Key{Kind: fact.List, Object: f.Object, Relation: f.Relation, Origin: f.Origin}); found && list.Omits(f) {
			consider(list)
		}
	case fact.Holder:
		for other := range l.facts.About(f.Object) {
			if other.Kind == fact.Holder && other.Relation == f.Relation && fact.Compare(other, f) > 0 {
				consider(other)
			}
		}
	default:
	}
	return by, ended
}

// endedByAdoption settles f against the other facts of its tuple. An adopted removal
// ends the earlier facts of every origin. An adopted grant stands in only until
// any other fact that is not older speaks of the tuple.
func (l lens) endedByAdoption(f fact.Fact, all []Evidence) (fact.Fact, bool) {
	for _, other := range all {
		switch {
		case other.Fact.Kind == fact.Adopted:
			if other.Fact.Level == fact.Removed && other.Fact.Time >= f.Time {
				return other.Fact, true
			}
		case f.Kind == fact.Adopted:
			if spoke := other.decisive(); spoke.Time >= f.Time {
				return spoke, true
			}
		}
	}
	if f.Kind != fact.Adopted {
		return fact.Fact{}, false
	}
	objects := []string{f.Object}
	if source, mirrored := l.mirrorSource(f.Object); mirrored {
		objects = append(objects, source)
	}
	for _, object := range objects {
		for list := range l.facts.Between(object, "") {
			if list.Kind == fact.List && list.Time >= f.Time && l.lists(list, f.Relation) {
				return list, true
			}
		}
	}
	return fact.Fact{}, false
}

// lists reports whether a complete list is about a relation.
func (l lens) lists(list fact.Fact, relation string) bool {
	if list.Relation == "" {
		return slices.Contains(l.rules.Team.Relations, relation)
	}
	return list.Relation == relation
}

// Suspended reports whether a deleted datasource or an archived team keeps a tuple out, whatever backs it.
func (v View) Suspended(key tuple.Key) bool {
	_, suspended := v.current().suspendedBy(key)
	return suspended
}

// suspendedBy returns the deletion or archiving that keeps a tuple out for now.
func (l lens) suspendedBy(key tuple.Key) (fact.Fact, bool) {
	subject, userset := tuple.SplitUser(key.User)
	for _, object := range [...]string{key.Object, subject} {
		if id, isDatasource := l.rules.Datasource.ID(object); isDatasource {
			if deletion, gone := l.unanswered(fact.Datasource(id), fact.Deleted, fact.Created); gone {
				return deletion, true
			}
		}
	}
	if userset == "" {
		return fact.Fact{}, false
	}
	archiving, archived := l.unanswered(subject, fact.Archived, fact.Activated)
	if archived {
		_, deletedSince := l.endedBy(archiving)
		archived = !deletedSince
	}
	return archiving, archived
}

// unanswered returns an object's mark of one kind, unless a mark of the other kind is later.
func (l lens) unanswered(object string, kind, answer fact.Kind) (fact.Fact, bool) {
	mark, found := l.mark(kind, object)
	if !found {
		return mark, false
	}
	reply, replied := l.mark(answer, object)
	return mark, !replied || reply.Time <= mark.Time
}

// Outranked reports whether newer facts leave nothing of f, a fact that has been merged.
func (v View) Outranked(f fact.Fact) bool {
	l := v.current()
	held, _ := v.Facts.Get(f.Key)
	if held.Time > f.Time || held.Level != f.Level || held.Condition != f.Condition {
		return true
	}
	switch f.Kind {
	case fact.Deleted:
		return false
	case fact.Created:
		_, gone := l.unanswered(f.Object, fact.Deleted, fact.Created)
		return gone
	case fact.Archived:
		if _, stands := l.unanswered(f.Object, fact.Archived, fact.Activated); !stands {
			return true
		}
	case fact.Activated:
		if _, archived := l.unanswered(f.Object, fact.Archived, fact.Activated); archived {
			return true
		}
	default:
	}
	if f.Level != fact.Removed && v.withdrawn(held) {
		return true
	}
	by, ended := l.endedBy(held)
	// A removal that meets another at its own instant has had its way.
	return ended && (by.Time > f.Time || f.Level != fact.Removed)
}

// withdrawn reports whether adoption has ended f on every tuple that it would back.
func (v View) withdrawn(f fact.Fact) (ended bool) {
	for key, inFavour := range Stated(v.Rules, f) {
		if !inFavour {
			continue
		}
		removal, found := v.Facts.Get(fact.Key{Kind: fact.Adopted, Object: key.Object, Relation: key.Relation, Subject: key.User, Origin: string(events.ActionRevoke)})
		if ended = found && removal.Time >= f.Time; !ended && f.Kind == fact.Adopted {
			_, ended = v.current().endedByAdoption(f, v.Explain(key))
		}
		if !ended {
			return false
		}
	}
	return ended
}
