package projection

import (
	"iter"
	"slices"

	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// Prior is what the ledger held just before some facts were merged. With it, a fact that
// is news touches only what it changed, however long the history of its datasource is.
// With the zero value, no fact is news.
type Prior struct {
	facts map[fact.Key]fact.Fact
	// holders has the holder of each field, under a key with no subject.
	holders map[fact.Key]fact.Fact
}

// Before notes what the view holds of some facts' keys.
func (v View) Before(facts []fact.Fact) Prior {
	prior := Prior{facts: map[fact.Key]fact.Fact{}, holders: map[fact.Key]fact.Fact{}}
	for _, f := range facts {
		if held, found := v.Facts.Get(f.Key); found {
			prior.facts[f.Key] = held
		}
		if f.Kind != fact.Holder {
			continue
		}
		if holder, found := v.Facts.LatestHolder(f.Object, f.Relation); found {
			prior.holders[fieldOf(f)] = holder
		}
	}
	return prior
}

// Advance moves the prior past one of its facts, so that it is right for the next event of a batch.
func (p Prior) Advance(f fact.Fact) {
	if held, found := p.facts[f.Key]; found {
		f = fact.Merge(held, f)
	}
	p.facts[f.Key] = f
	if f.Kind != fact.Holder {
		return
	}
	if holder, found := p.Holder(f); !found || fact.Compare(f, holder) > 0 {
		p.holders[fieldOf(f)] = f
	}
}

// Held returns the fact that a key had.
func (p Prior) Held(key fact.Key) (fact.Fact, bool) {
	held, found := p.facts[key]
	return held, found
}

// Holder returns who held the field of a Holder.
func (p Prior) Holder(f fact.Fact) (fact.Fact, bool) {
	holder, found := p.holders[fieldOf(f)]
	return holder, found
}

// IsNews reports whether a fact outranks what its key had, or is a part that its list lacked.
// Otherwise someone else may have merged it, and seen what it displaced.
func (p Prior) IsNews(f fact.Fact) bool {
	held, found := p.facts[f.Key]
	if found && f.Kind == fact.Parts {
		return fact.Merge(held, f).Progress != held.Progress
	}
	return p.facts != nil && (!found || fact.Compare(f, held) > 0)
}

// Finishes reports whether a Parts fact brings the last part that its list lacked.
func (p Prior) Finishes(part fact.Fact) bool {
	held, found := p.facts[part.Key]
	if !found {
		return p.facts != nil && part.PartedList().Finished()
	}
	return !held.PartedList().Finished() && fact.Merge(held, part).PartedList().Finished()
}

// Scope is a key that the facts which touch the same tuples share.
func Scope(f fact.Fact) fact.Key {
	if f.Kind == fact.Holder {
		return fieldOf(f)
	}
	return f.Key
}

func fieldOf(holder fact.Fact) fact.Key {
	return fact.Key{Kind: fact.Holder, Object: holder.Object, Relation: holder.Relation}
}

// Changed is Touched for some merged facts of one Scope. If they are holders or creations, and all
// were news, it leaves out what the earlier ones changed. Whoever merged those settles that.
func (v View) Changed(facts []fact.Fact, prior Prior) iter.Seq[tuple.Key] {
	newest := slices.MaxFunc(facts, fact.Compare)
	if keys, plain := v.plainlyTouched(&newest); plain {
		return slices.Values(keys)
	}
	canNarrow := newest.Kind == fact.Holder || newest.Kind == fact.Created
	notNews := func(f fact.Fact) bool { return !prior.IsNews(f) }
	switch {
	case !canNarrow || slices.ContainsFunc(facts, notNews):
		return v.Touched(newest)
	case newest.Kind == fact.Holder:
		return v.ownOfAll(append(v.holdersSince(newest, prior), facts...))
	}
	// A creation that undoes a deletion brings back every tuple that the deletion suspended.
	created, existed := prior.Held(newest.Key)
	deletion, everDeleted := v.current().mark(fact.Deleted, newest.Object)
	wasDeleted := everDeleted && (!existed || created.Time <= deletion.Time)
	if wasDeleted {
		return v.Touched(newest)
	}
	return v.Own(newest)
}

// plainlyTouched is a short cut of Touched for the most common case: a grant or a role, under rules
// that never changed.
func (v View) plainlyTouched(f *fact.Fact) (keys []tuple.Key, plain bool) {
	grantOrRole := f.Kind == fact.Grant || f.Kind == fact.Role
	rulesChanged := len(v.Former) > 0 || len(v.Timeline.stages) > 1
	if !grantOrRole || f.Doubtful || rulesChanged {
		return nil, false
	}
	var buffer [usualSayings]saying
	sayings := v.current().appendSpoken(buffer[:0], f)
	keys = make([]tuple.Key, len(sayings))
	for i, said := range sayings {
		keys[i] = said.key
	}
	return keys, true
}

// holdersSince returns all who can have held a field since the prior was taken. It adds the earlier
// holders who have an adopted tuple, because a new holder ends that too.
func (v View) holdersSince(holder fact.Fact, prior Prior) (since []fact.Fact) {
	then, wasHeld := prior.Holder(holder)
	objects := v.Objects(holder.Object)
	for f := range v.Facts.About(holder.Object) {
		if f.Kind != fact.Holder || f.Relation != holder.Relation {
			continue
		}
		if !wasHeld || fact.Compare(f, then) >= 0 || v.hasAdopted(f.Subject, objects) {
			since = append(since, f)
		}
	}
	return since
}

func (v View) hasAdopted(subject string, objects []string) bool {
	for _, object := range objects {
		for f := range v.Facts.Between(object, subject) {
			if f.Kind == fact.Adopted {
				return true
			}
		}
	}
	return false
}

func (v View) ownOfAll(facts []fact.Fact) iter.Seq[tuple.Key] {
	return func(yield func(tuple.Key) bool) {
		for _, f := range facts {
			for key := range v.Own(f) {
				if !yield(key) {
					return
				}
			}
		}
	}
}
