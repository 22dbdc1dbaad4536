package fact

import (
	"iter"
	"strings"
	"unique"

	"github.com/tuplesync/tuplesync/internal/tuple"
)

// Index holds facts in memory and finds them by what they name. It is laid out
// for size: names are stored once, and so is all that many facts have in common.
// It is not safe for concurrent use.
type Index struct {
	things map[string]*thing
	pairs  map[pair]*entry
	count  int
	// removed counts the entries that are still on their things' lists.
	removed int
	base    *Index
}

// thing is an object, with the heads of the lists of facts that name it.
type thing struct {
	name      string
	asObject  *entry
	asSubject *entry
}

// pair has a nil subject for the facts that have none.
type pair struct{ object, subject *thing }

type entry struct {
	pair
	nextOfPair, nextOfObject, nextOfSubject *entry

	// shape is zero in an entry that was removed.
	shape    unique.Handle[shape]
	id       string
	time     Time
	revision uint64
}

type shape struct {
	kind                              Kind
	relation, userset, origin, source string
	condition                         tuple.Condition
	lists                             Lists
	level, peak                       Level
	doubtful                          bool
}

// NewIndex returns an empty index.
func NewIndex() *Index {
	return &Index{things: map[string]*thing{}, pairs: map[pair]*entry{}}
}

// Overlay returns an index that reads through to x and keeps its own changes.
func (x *Index) Overlay() *Index {
	overlay := NewIndex()
	overlay.base = x
	return overlay
}

// Len is the number of facts that were put in this index.
func (x *Index) Len() int { return x.count }

// Get returns the fact of a key.
func (x *Index) Get(key Key) (Fact, bool) {
	f, _, found := x.Lookup(key)
	return f, found
}

// Lookup returns the fact of a key, and the revision that it was put with.
func (x *Index) Lookup(key Key) (Fact, uint64, bool) {
	if e := x.find(key); e != nil {
		return e.fact(key.Subject), e.revision, true
	}
	if x.base != nil {
		return x.base.Lookup(key)
	}
	return Fact{}, 0, false
}

// Merge merges f with the fact of its key.
func (x *Index) Merge(f Fact) {
	if held, found := x.Get(f.Key); found {
		f = Merge(held, f)
	}
	x.Put(f, 0)
}

// Put replaces the fact of a key.
func (x *Index) Put(f Fact, revision uint64) {
	subject, userset := tuple.SplitUser(f.Subject)
	e := x.find(f.Key)
	if e == nil {
		e = &entry{pair: pair{object: x.intern(f.Object), subject: x.intern(subject)}}
		e.nextOfPair, x.pairs[e.pair] = x.pairs[e.pair], e
		e.nextOfObject, e.object.asObject = e.object.asObject, e
		if e.subject != nil {
			e.nextOfSubject, e.subject.asSubject = e.subject.asSubject, e
		}
		x.count++
	}
	e.id, e.time, e.revision = f.ID, f.Time, revision
	e.shape = unique.Make(shape{
		kind: f.Kind, relation: f.Relation, userset: userset, origin: f.Origin, source: f.Source,
		condition: f.Condition, lists: f.Lists, level: f.Level, peak: f.Peak, doubtful: f.Doubtful,
	})
}

// Between yields the facts about object whose subject is that object or one of
// its usersets; with subject "", those that have none.
func (x *Index) Between(object, subject string) iter.Seq[Fact] {
	return x.walk(func(x *Index) *entry { return x.firstOfPair(object, subject) }, func(e *entry) *entry { return e.nextOfPair })
}

// About yields the facts whose Object is object.
func (x *Index) About(object string) iter.Seq[Fact] {
	return x.walk(func(x *Index) *entry {
		if t := x.things[object]; t != nil {
			return t.asObject
		}
		return nil
	}, func(e *entry) *entry { return e.nextOfObject })
}

// Naming yields the facts whose Subject is object or one of its usersets.
func (x *Index) Naming(object string) iter.Seq[Fact] {
	return x.walk(func(x *Index) *entry {
		if t := x.things[object]; t != nil {
			return t.asSubject
		}
		return nil
	}, func(e *entry) *entry { return e.nextOfSubject })
}

// Objects lists the objects of the facts that were put in this index.
func (x *Index) Objects() []string {
	var objects []string
	for name, t := range x.things {
		if t.asObject != nil {
			objects = append(objects, name)
		}
	}
	return objects
}

func (x *Index) walk(first func(*Index) *entry, next func(*entry) *entry) iter.Seq[Fact] {
	return func(yield func(Fact) bool) {
		for layer := x; layer != nil; layer = layer.base {
			for e := first(layer); e != nil; e = next(e) {
				if e.isRemoved() {
					continue
				}
				f := e.fact(e.user())
				if shadowed := layer != x && x.find(f.Key) != nil; !shadowed && !yield(f) {
					return
				}
			}
		}
	}
}

func (x *Index) firstOfPair(object, subject string) *entry {
	p := pair{object: x.things[object]}
	if p.object == nil {
		return nil
	}
	if subject != "" {
		if p.subject = x.things[subject]; p.subject == nil {
			return nil
		}
	}
	return x.pairs[p]
}

func (x *Index) find(key Key) *entry {
	subject, userset := tuple.SplitUser(key.Subject)
	for e := x.firstOfPair(key.Object, subject); e != nil; e = e.nextOfPair {
		s := e.shape.Value()
		if s.kind == key.Kind && s.relation == key.Relation && s.userset == userset && s.origin == key.Origin {
			return e
		}
	}
	return nil
}

func (x *Index) intern(name string) *thing {
	if name == "" {
		return nil
	}
	t := x.things[name]
	if t == nil {
		t = &thing{name: strings.Clone(name)}
		x.things[t.name] = t
	}
	return t
}

func (e *entry) user() string {
	if e.subject == nil {
		return ""
	}
	if userset := e.shape.Value().userset; userset != "" {
		return e.subject.name + "#" + userset
	}
	return e.subject.name
}

func (e *entry) fact(subject string) Fact {
	s := e.shape.Value()
	return Fact{
		Key:   Key{Kind: s.kind, Object: e.object.name, Relation: s.relation, Subject: subject, Origin: s.origin},
		Stamp: Stamp{Time: e.time, Source: s.source, ID: e.id},
		Level: s.level, Condition: s.condition, Peak: s.peak, Lists: s.lists, Doubtful: s.doubtful,
	}
}
