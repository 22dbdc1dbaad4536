package projection

import (
	"iter"
	"slices"

	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// Touched yields, perhaps more than once, every tuple whose verdict a merged fact
// can have changed. It does not ask whether the fact was news, so a redelivered
// event finishes what a crash left undone.
func (v View) Touched(f fact.Fact) iter.Seq[tuple.Key] {
	return v.touched(f, lens.affected)
}

// Affected yields the facts whose standing a merged fact bears on.
func (v View) Affected(f fact.Fact) iter.Seq[fact.Fact] { return v.current().affected(f) }

// Own is Touched for the fact's own tuples alone.
func (v View) Own(f fact.Fact) iter.Seq[tuple.Key] {
	itself := func(lens, fact.Fact) iter.Seq[fact.Fact] { return slices.Values([]fact.Fact{f}) }
	return v.touched(f, itself)
}

// reach yields the facts that one fact bears on, under a set of rules.
type reach func(lens, fact.Fact) iter.Seq[fact.Fact]

// touched yields the tuples of the facts in f's reach, under the rules in use, and under the past
// ones that may end more.
func (v View) touched(f fact.Fact, affectedBy reach) iter.Seq[tuple.Key] {
	return func(yield func(tuple.Key) bool) {
		through := func(l lens, inUse bool) bool {
			for affected := range affectedBy(l, f) {
				for key := range l.spoken(affected) {
					// Past rules and doubtful facts can name a tuple that nothing speaks of now.
					// That one is foreign, and settling it would delete it.
					spoken := (inUse && !affected.Doubtful) || v.Judge(key).Spoken
					if spoken && !v.mayNotRemove(f, key) && !yield(key) {
						return false
					}
				}
			}
			return true
		}
		for l := range v.lenses {
			if !through(l, true) {
				return
			}
		}
		for l := range v.pastLenses(0) {
			if l.mayEndMore(f, v.Rules) && !through(l, false) {
				return
			}
		}
	}
}

// mayEndMore reports whether a fact can end something under these rules that it does not under
// others.
func (l lens) mayEndMore(f fact.Fact, others *rules.Rules) bool {
	switch f.Kind {
	case fact.Deleted, fact.Holder, fact.List, fact.Parts:
		return true
	case fact.Grant, fact.Adopted:
		return tuple.Type(f.Object) == l.rules.Datasource.MirrorFrom
	case fact.Created, fact.Named:
		return l.rules.Datasource.HasLink() && l.rules.Datasource.Link != others.Datasource.Link
	case fact.Role:
		return !slices.Equal(l.rules.Team.Relations, others.Team.Relations)
	default:
		return false
	}
}

// Favoured yields, perhaps more than once, the tuples that the facts about one object
// are in favour of. Every wanted tuple is among those of some object.
func (v View) Favoured(object string) iter.Seq[tuple.Key] {
	return func(yield func(tuple.Key) bool) {
		for l := range v.lenses {
			for f := range v.Facts.About(object) {
				for key, inFavour := range l.spoken(f) {
					if inFavour && !yield(key) {
						return
					}
				}
			}
		}
	}
}

// Gives yields the tuples that a fact is in favour of, with their mirrored copies.
func (v View) Gives(f fact.Fact) iter.Seq[tuple.Key] {
	return func(yield func(tuple.Key) bool) {
		for key, inFavour := range v.current().spoken(f) {
			if inFavour && !yield(key) {
				return
			}
		}
	}
}

// affected yields the facts whose standing f bears on.
func (l lens) affected(f fact.Fact) iter.Seq[fact.Fact] {
	return func(yield func(fact.Fact) bool) {
		switch f.Kind {
		case fact.Holder:
			ofSameField := func(other fact.Fact) bool {
				return other.Kind == fact.Holder && other.Relation == f.Relation
			}
			yieldWhere(yield, l.facts.About(f.Object), ofSameField)
		case fact.List:
			l.inScope(f, yield)
		case fact.Parts:
			l.leftOutOf(f, yield)
		case fact.Suspended, fact.Reinstated:
			if _, everSuspended := l.mark(fact.Suspended, f.Object); everSuspended {
				l.facts.Naming(f.Object)(yield)
			}
		case fact.Archived, fact.Activated:
			if _, everArchived := l.mark(fact.Archived, f.Object); everArchived {
				// A holder names the bare team, but its tuples can name the team's usersets.
				givesToUserset := func(other fact.Fact) bool {
					return other.Kind == fact.Holder || other.Subject != f.Object
				}
				yieldWhere(yield, l.facts.Naming(f.Object), givesToUserset)
			}
		case fact.Created, fact.Deleted:
			if _, everDeleted := l.mark(fact.Deleted, f.Object); everDeleted {
				l.naming(f.Object, yield)
			} else {
				yield(f)
			}
		default:
			if f.Kind == fact.Adopted && f.Time == 0 {
				// A backfilled tuple is in the store and outranks nothing. Writing it could only
				// bring it back if someone has deleted it since it was read.
				return
			}
			// Yield the merged fact and not f: a doubtful revocation that has outranked a grant
			// is no longer doubtful, and its tuple must go.
			if held, found := l.facts.Get(f.Key); found {
				yield(held)
			}
		}
	}
}

// leftOutOf yields the facts in the scope of a list in parts, once it is finished. It skips the
// list's own entries, which it can never end, and whose parts settle them.
func (l lens) leftOutOf(part fact.Fact, yield func(fact.Fact) bool) {
	for _, list := range l.listsOf(part) {
		inScope := func(yield func(fact.Fact) bool) { l.inScope(list, yield) }
		leftOut := func(f fact.Fact) bool { return !list.Includes(f) }
		if !yieldWhere(yield, inScope, leftOut) {
			return
		}
	}
}

// inScope yields the facts that a complete list can end: the grants or roles of its origin, and
// the adopted tuples of its relations, mirrored copies included.
func (l lens) inScope(list fact.Fact, yield func(fact.Fact) bool) {
	adopted := func(f fact.Fact) bool {
		return f.Kind == fact.Adopted && l.listCovers(list, f.Relation)
	}
	covered := func(f fact.Fact) bool {
		if f.Kind == fact.Grant || f.Kind == fact.Role {
			return f.Relation == list.Relation && f.Origin == list.Origin
		}
		return adopted(f)
	}
	if !yieldWhere(yield, l.facts.About(list.Object), covered) {
		return
	}
	if objects := l.withCopy(list.Object); len(objects) > 1 {
		yieldWhere(yield, l.facts.About(objects[1]), adopted)
	}
}

// naming yields the facts that have a thing, or one of its objects, as their object or subject.
func (l lens) naming(thing string, yield func(fact.Fact) bool) {
	all := func(fact.Fact) bool { return true }
	if id, isPart := l.rules.Datasource.ID(thing); isPart {
		// It was deleted by itself, under rules where it was no part of a datasource.
		thing = fact.Datasource(id)
	}
	objects := l.objects(thing)
	if len(objects) == 0 || objects[0] != thing {
		// A datasource also has facts about it as a whole.
		objects = append(objects, thing)
	}
	for _, object := range objects {
		if !yieldWhere(yield, l.facts.About(object), all) {
			return
		}
		if !yieldWhere(yield, l.facts.Naming(object), all) {
			return
		}
	}
}

// yieldWhere yields the facts to keep, and reports whether yield wants more.
func yieldWhere(
	yield func(fact.Fact) bool, facts iter.Seq[fact.Fact], keep func(fact.Fact) bool,
) bool {
	for f := range facts {
		if keep(f) && !yield(f) {
			return false
		}
	}
	return true
}
