package projection

import (
	"iter"
	"slices"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// Ended reports whether a deletion, a complete list or a new holder has ended a fact.
func (v View) Ended(f fact.Fact) bool {
	_, ended := v.endedBy(f)
	return ended
}

// Deleted reports whether a deletion has ended a fact.
func (v View) Deleted(f fact.Fact) bool {
	subject, _ := tuple.SplitUser(f.Subject)
	_, objectDeleted := v.deletionOf(f.Object, f.Time)
	_, subjectDeleted := v.deletionOf(subject, f.Time)
	return objectDeleted || subjectDeleted
}

// latest keeps the fact that outranks the others that it is shown.
type latest struct {
	fact.Fact
	found bool
}

func (l *latest) consider(f fact.Fact, applies bool) {
	if applies && (!l.found || fact.Compare(f, l.Fact) > 0) {
		l.Fact = f
		l.found = true
	}
}

// endedBy returns the latest deletion, complete list or new holder that ends f.
func (v View) endedBy(f fact.Fact) (fact.Fact, bool) {
	if backsLink(f) {
		// A deletion only suspends the link. The creation that lifts that backs the link anyway.
		return fact.Fact{}, false
	}
	var by latest
	subject, _ := tuple.SplitUser(f.Subject)
	by.consider(v.deletionOf(f.Object, f.Time))
	by.consider(v.deletionOf(subject, f.Time))
	switch f.Kind {
	case fact.Grant, fact.Role:
		list, found := v.Facts.List(listKeyOf(f))
		by.consider(list, found && list.Omits(f))
	case fact.Holder:
		holder, found := v.Facts.LatestHolder(f.Object, f.Relation)
		by.consider(holder, found && fact.Compare(holder, f) > 0)
	default:
	}
	return by.Fact, by.found
}

// listKeyOf returns the key of the complete lists that can end a grant or a role.
func listKeyOf(f fact.Fact) fact.Key {
	return fact.Key{Kind: fact.List, Object: f.Object, Relation: f.Relation, Origin: f.Origin}
}

// backsLink reports whether a fact is one of those that call for a datasource's link.
func backsLink(f fact.Fact) bool { return f.Kind == fact.Named || f.Kind == fact.Created }

// endedOn is endedBy for one of a fact's tuples. The tuple's object may differ from the fact's,
// and may have been deleted by itself, under rules where it was no part of a datasource.
func (v View) endedOn(f fact.Fact, key tuple.Key) (fact.Fact, bool) {
	var by latest
	by.consider(v.endedBy(f))
	if key.Object != f.Object && !backsLink(f) {
		by.consider(v.deletionOf(key.Object, f.Time))
	}
	return by.Fact, by.found
}

// deletionOf returns the deletion that ends what was said of an object at some time: its
// own, or that of the datasource which it is part of, or was then.
func (v View) deletionOf(object string, at fact.Time) (fact.Fact, bool) {
	var by latest
	deletion, found := v.current().mark(fact.Deleted, object)
	by.consider(deletion, found && deletion.Time >= at)
	for l := range v.endingLenses(at) {
		if id, isDatasource := l.rules.Datasource.ID(object); isDatasource {
			deletion, found = l.mark(fact.Deleted, fact.Datasource(id))
			by.consider(deletion, found && deletion.Time >= at)
			break
		}
	}
	return by.Fact, by.found
}

// endedByOtherRules is endedByAdoption under each set of rules but the one that was asked already.
// For example, a copy that was adopted under a mirror stays bound to its original.
func (v View) endedByOtherRules(f fact.Fact, key tuple.Key, asked lens) (fact.Fact, bool) {
	for l := range v.endingLenses(f.Time) {
		_, mirrored := l.mirrorSource(key.Object)
		adoptionMatters := f.Kind == fact.Adopted || mirrored
		if l.rules == asked.rules || !adoptionMatters {
			continue
		}
		if by, ended := l.endedByAdoption(f, l.gather(nil, key)); ended {
			return by, true
		}
	}
	return fact.Fact{}, false
}

// endedByAdoption settles f against the other facts of its tuple. An adopted removal
// ends the earlier facts of every origin. An adopted grant stands in only until
// any other fact that is not older speaks of the tuple.
func (l lens) endedByAdoption(f fact.Fact, all []Evidence) (fact.Fact, bool) {
	if backsLink(f) {
		// Rules without a link can adopt its removal, which must not end it. Only the first Named
		// is kept, so no later grant could outrank that removal.
		return fact.Fact{}, false
	}
	for _, other := range all {
		switch {
		case other.Fact.Kind == fact.Adopted:
			if other.Fact.Level == fact.Removed && other.Fact.Time >= f.Time {
				return other.Fact, true
			}
		case f.Kind == fact.Adopted:
			if spoke := l.lastWord(other.Fact); spoke.Time >= f.Time {
				return spoke, true
			}
		}
	}
	if f.Kind != fact.Adopted {
		return fact.Fact{}, false
	}
	for list := range l.listsAbout(f.Object, f.Relation) {
		if list.Time >= f.Time {
			return list, true
		}
	}
	if source, mirrored := l.mirrorSource(f.Object); mirrored {
		deletion, found := l.mark(fact.Deleted, source)
		return deletion, found && deletion.Time >= f.Time
	}
	return fact.Fact{}, false
}

// lastWord returns f, or for a holder the latest of its field. It does not look at whatever else
// ended f. Such a fact may be compacted away, and an adopted grant must not come back then.
func (l lens) lastWord(f fact.Fact) fact.Fact {
	if f.Kind != fact.Holder {
		return f
	}
	holder, _ := l.facts.LatestHolder(f.Object, f.Relation)
	return holder
}

// listsAbout yields the complete lists, of every origin, that speak of a relation on an object.
func (l lens) listsAbout(object, relation string) iter.Seq[fact.Fact] {
	return func(yield func(fact.Fact) bool) {
		covers := func(list fact.Fact) bool { return l.listCovers(list, relation) }
		if !yieldWhere(yield, l.facts.ListsOn(object), covers) {
			return
		}
		if source, mirrored := l.mirrorSource(object); mirrored {
			yieldWhere(yield, l.facts.ListsOn(source), covers)
		}
	}
}

// listCovers reports whether a complete list is about a relation. One with no Relation lists roles.
func (l lens) listCovers(list fact.Fact, relation string) bool {
	if list.Relation == "" {
		return slices.Contains(l.rules.Team.Relations, relation)
	}
	return list.Relation == relation
}

// Outranked reports whether newer facts leave nothing of f, a fact that has been merged.
func (v View) Outranked(f fact.Fact) bool {
	l := v.current()
	held, _ := v.Facts.Get(f.Key)
	switch f.Kind {
	case fact.Parts:
		list := l.partedList(f)
		return v.outdone(list, list.Time+1)
	case fact.List:
		held, _ = v.Facts.List(f.Key)
	default:
	}
	sameValue := held.Level == f.Level && held.Condition == f.Condition && held.Expires == f.Expires
	if held.Time > f.Time || !sameValue {
		return true
	}
	switch f.Kind {
	case fact.Deleted:
		return false
	case fact.Created:
		_, gone := l.inForce(f.Object, fact.Deleted, fact.Created)
		return gone
	case fact.Archived, fact.Activated:
		_, archived := l.inForce(f.Object, fact.Archived, fact.Activated)
		if archived != (f.Kind == fact.Archived) {
			return true
		}
	case fact.Suspended, fact.Reinstated:
		_, suspended := l.inForce(f.Object, fact.Suspended, fact.Reinstated)
		if suspended != (f.Kind == fact.Suspended) {
			return true
		}
	default:
	}
	if f.Level != fact.Removed && v.withdrawn(held) {
		return true
	}
	by, ended := v.endedBy(held)
	// A removal that is ended at its own instant is not outranked: both say the same.
	return ended && (by.Time > f.Time || f.Level != fact.Removed)
}

// withdrawn reports whether adoption has ended f on every tuple that it would back.
func (v View) withdrawn(f fact.Fact) (ended bool) {
	for key, inFavour := range Stated(v.Rules, f) {
		if !inFavour {
			continue
		}
		removal, found := v.Facts.Get(adoptedKey(key, events.ActionRevoke))
		ended = found && removal.Time >= f.Time
		if !ended && f.Kind == fact.Adopted {
			_, ended = v.current().endedByAdoption(f, v.Explain(key))
		}
		if !ended {
			return false
		}
	}
	return ended
}
