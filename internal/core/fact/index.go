package fact

import (
	"iter"
	"slices"
)

// Index holds facts in memory and finds them by what they name. It is not safe for
// concurrent use, and must not be changed during a walk.
type Index struct {
	table  table
	clocks clockTable
	parts  partsIndex
	// base is the index that an overlay reads through to.
	base *Index
}

// NewIndex returns an empty index.
func NewIndex() *Index { return &Index{table: newTable()} }

// Overlay returns an index that reads through to x and keeps its own changes.
func (x *Index) Overlay() *Index { return &Index{table: newTable(), base: x} }

// Len is the number of facts that were put in this index, other than clocks.
func (x *Index) Len() int { return x.table.count }

// Get returns the fact of a key.
func (x *Index) Get(key Key) (Fact, bool) {
	f, _, found := x.Lookup(key)
	return f, found
}

// Lookup returns the fact of a key, and the revision that it was put with. A Clock's is always 0.
func (x *Index) Lookup(key Key) (Fact, uint64, bool) {
	if key.Kind == Clock {
		if clock, found := x.clocks.get(key); found {
			return clock, 0, true
		}
	} else if e := x.table.find(key); e != nil {
		return x.table.fact(e, key.Subject), e.revision, true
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
	switch f.Kind {
	case Clock:
		x.clocks.put(f)
	case Parts:
		before, _ := x.Get(f.Key)
		x.table.put(f, revision)
		x.notePart(before, f)
	default:
		x.table.put(f, revision)
	}
	x.reclaim()
}

// Remove drops the fact of a key.
func (x *Index) Remove(key Key) {
	before, _ := x.Get(key)
	x.table.remove(key)
	if before.Kind == Parts {
		x.notePart(before, Fact{})
	}
	x.reclaim()
}

func (x *Index) reclaim() {
	if x.table.stale() {
		x.table = x.table.copy()
	}
}

// Between yields the facts about object whose subject is that object or one of
// its usersets; with subject "", those that have none.
func (x *Index) Between(object, subject string) iter.Seq[Fact] {
	first := func(t *table) ref { return t.firstOfPair(object, subject) }
	next := func(e *entry) ref { return e.nextOfPair }
	return x.walk(first, next)
}

// About yields the facts whose Object is object. Those about a datasource as a whole, such as its
// owner and its deletion, are under Datasource(id) and not under either of its objects.
func (x *Index) About(object string) iter.Seq[Fact] {
	first := func(t *table) ref { return t.heads(object).asObject }
	next := func(e *entry) ref { return e.nextOfObject }
	return x.walk(first, next)
}

// Naming yields the facts whose Subject is object or one of its usersets.
func (x *Index) Naming(object string) iter.Seq[Fact] {
	first := func(t *table) ref { return t.heads(object).asSubject }
	next := func(e *entry) ref { return e.nextOfSubject }
	return x.walk(first, next)
}

// LatestHolder returns the Holder that outranks the others of a datasource's field.
func (x *Index) LatestHolder(object, field string) (latest Fact, found bool) {
	for layer := x; layer != nil; layer = layer.base {
		holder, held := layer.table.latestHolder(object, field)
		if held && (!found || Compare(holder, latest) > 0) {
			latest, found = holder, true
		}
	}
	return latest, found
}

// Alike lists the names in the index that differ from one only in letter case.
func (x *Index) Alike(name string) []string {
	var alike []string
	for layer := x; layer != nil; layer = layer.base {
		alike = append(alike, layer.table.alike(name)...)
	}
	return alike
}

// Objects lists the objects of the facts that were put in this index, and perhaps of some that
// were removed.
func (x *Index) Objects() []string {
	var objects []string
	for _, chunk := range x.table.things.chunks {
		for _, t := range chunk {
			if t.asObject != 0 {
				objects = append(objects, x.table.texts.at(t.name))
			}
		}
	}
	return objects
}

// OfKind returns the facts of some kinds that were put in this index. It passes over every fact,
// which takes some milliseconds for a million.
func (x *Index) OfKind(kinds ...Kind) (facts []Fact) {
	t := &x.table
	for _, chunk := range t.entries.chunks {
		for i := range chunk {
			if e := &chunk[i]; !e.removed() && slices.Contains(kinds, t.shapes.at(e.shape).kind) {
				facts = append(facts, t.fact(e, t.user(e)))
			}
		}
	}
	return facts
}

// walk follows one of the table's linked lists, in this index and then in those under it.
func (x *Index) walk(first func(*table) ref, next func(*entry) ref) iter.Seq[Fact] {
	return func(yield func(Fact) bool) {
		for layer := x; layer != nil; layer = layer.base {
			t := &layer.table
			for r := first(t); r != 0; {
				e := t.entries.at(r)
				r = next(e)
				if e.removed() {
					continue
				}
				f := t.fact(e, t.user(e))
				if !x.hides(f.Key, layer) && !yield(f) {
					return
				}
			}
		}
	}
}

// hides reports whether a layer above another has its own fact for a key.
func (x *Index) hides(key Key, below *Index) bool {
	for layer := x; layer != below; layer = layer.base {
		if layer.table.find(key) != nil {
			return true
		}
	}
	return false
}
