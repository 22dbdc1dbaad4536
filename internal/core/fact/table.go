package fact

import (
	"hash/maphash"
	"strings"

	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// entryBytes is about what an entry takes beside its texts.
const entryBytes = 128

var nameSeed = maphash.MakeSeed()

// table is how an Index lies in memory. Each fact is an entry, and is on three linked lists: those
// of its object, of its subject, and of the pair of them. A name is stored once, as a thing. So is
// all that many facts have in common, as a shape.
//
// Its large parts hold no pointers, or the collector would walk the whole ledger every few
// thousand events. Nothing in it is freed. Instead it is copied once it is stale.
type table struct {
	texts   texts
	things  slab[thing]
	entries slab[entry]
	shapes  slab[shape]
	// times has the expiries by entry, and expiries has them in order.
	times    slab[Time]
	expiries expiries

	thingsByHash map[uint32]ref
	entriesOf    map[pair]ref
	shapeRefs    map[shape]ref
	// holders has the latest Holder of each field. It need only be set by put, since a Holder is
	// never removed, and is never replaced by an older one.
	holders map[field]ref

	count int
	// wasted is about the bytes that changes and removals have left unused.
	wasted int
}

// thing is an object, with the heads of the lists of entries that name it.
type thing struct {
	name                text
	asObject, asSubject ref
	nextOfHash          ref
}

// pair is the two things that a fact names. Its subject is zero if the fact has none.
type pair struct{ object, subject ref }

// field is the creator or the owner of one datasource.
type field struct {
	object ref
	name   string
}

// entry is one fact.
type entry struct {
	pair
	nextOfPair, nextOfObject, nextOfSubject ref

	// shape is zero in an entry that was removed.
	shape ref
	id    text
	// expires is a place in table.times. It fills what would be padding, so a fact that never
	// expires pays nothing for it.
	expires  ref
	time     Time
	revision uint64
}

func (e *entry) removed() bool { return e.shape == 0 }

// shape is the parts of a fact that take few values, and that many facts therefore share.
type shape struct {
	kind                              Kind
	relation, userset, origin, source string
	condition                         tuple.Condition
	lists                             Lists
	progress                          Progress
	level, peak                       Level
	doubtful                          bool
}

func newTable() table {
	return table{
		thingsByHash: map[uint32]ref{},
		entriesOf:    map[pair]ref{},
		shapeRefs:    map[shape]ref{},
		holders:      map[field]ref{},
	}
}

// hashName ignores letter case, so that names which differ only in that are found together.
func hashName(name string) uint32 {
	return uint32(maphash.String(nameSeed, strings.ToLower(name)) >> 32)
}

func (t *table) alike(name string) (names []string) {
	for r := t.thingsByHash[hashName(name)]; r != 0; r = t.things.at(r).nextOfHash {
		if other := t.name(r); other != name && strings.EqualFold(other, name) {
			names = append(names, other)
		}
	}
	return names
}

func (t *table) latestHolder(object, name string) (Fact, bool) {
	r := t.holders[field{object: t.thing(object), name: name}]
	if r == 0 {
		return Fact{}, false
	}
	e := t.entries.at(r)
	return t.fact(e, t.user(e)), true
}

func (t *table) name(r ref) string { return t.texts.at(t.things.at(r).name) }

func (t *table) thing(name string) ref {
	r := t.thingsByHash[hashName(name)]
	for r != 0 && t.name(r) != name {
		r = t.things.at(r).nextOfHash
	}
	return r
}

// heads returns the thing of a name. An unknown name has one whose lists are empty.
func (t *table) heads(name string) thing {
	if r := t.thing(name); r != 0 {
		return *t.things.at(r)
	}
	return thing{}
}

// intern returns the thing of a name, and adds it if need be. The empty name has none.
func (t *table) intern(name string) ref {
	r := t.thing(name)
	if r == 0 && name != "" {
		hash := hashName(name)
		r = t.things.add(thing{name: t.texts.add(name), nextOfHash: t.thingsByHash[hash]})
		t.thingsByHash[hash] = r
	}
	return r
}

func (t *table) firstOfPair(object, subject string) ref {
	p := pair{object: t.thing(object)}
	if p.object == 0 || t.things.at(p.object).asObject == 0 {
		return 0
	}
	if subject != "" {
		p.subject = t.thing(subject)
		if p.subject == 0 {
			return 0
		}
	}
	return t.entriesOf[p]
}

func (t *table) find(key Key) *entry {
	if r := t.refOf(key); r != 0 {
		return t.entries.at(r)
	}
	return nil
}

func (t *table) refOf(key Key) ref {
	subject, userset := tuple.SplitUser(key.Subject)
	for r := t.firstOfPair(key.Object, subject); r != 0; r = t.entries.at(r).nextOfPair {
		e := t.entries.at(r)
		if e.removed() {
			continue
		}
		s := t.shapes.at(e.shape)
		if s.kind == key.Kind &&
			s.relation == key.Relation &&
			s.userset == userset &&
			s.origin == key.Origin {
			return r
		}
	}
	return 0
}

func shapeOf(f *Fact, userset string) shape {
	return shape{
		kind:      f.Kind,
		relation:  f.Relation,
		userset:   userset,
		origin:    f.Origin,
		source:    f.Source,
		condition: f.Condition,
		lists:     f.Lists,
		progress:  f.Progress,
		level:     f.Level,
		peak:      f.Peak,
		doubtful:  f.Doubtful,
	}
}

func (t *table) put(f Fact, revision uint64) {
	subject, userset := tuple.SplitUser(f.Subject)
	s := shapeOf(&f, userset)
	shaped, known := t.shapeRefs[s]
	if !known {
		shaped = t.shapes.add(s)
		t.shapeRefs[s] = shaped
	}
	r := t.refOf(f.Key)
	if r == 0 {
		r = t.link(pair{object: t.intern(f.Object), subject: t.intern(subject)})
	} else {
		t.wasted += len(t.texts.at(t.entries.at(r).id))
		if !known {
			// A key that keeps changing its shape leaves each one behind.
			t.wasted += s.size()
		}
	}
	t.setExpiry(r, f.Expires)
	e := t.entries.at(r)
	e.shape = shaped
	e.id = t.texts.add(f.ID)
	e.time = f.Time
	e.revision = revision
	if f.Kind != Holder {
		return
	}
	if latest, found := t.latestHolder(f.Object, f.Relation); !found || Compare(f, latest) > 0 {
		t.holders[field{object: e.object, name: f.Relation}] = r
	}
}

// link adds an entry, at the head of each of its lists.
func (t *table) link(p pair) ref {
	r := t.entries.add(entry{pair: p, nextOfPair: t.entriesOf[p]})
	t.entriesOf[p] = r
	e := t.entries.at(r)

	object := t.things.at(p.object)
	e.nextOfObject = object.asObject
	object.asObject = r
	if p.subject != 0 {
		subject := t.things.at(p.subject)
		e.nextOfSubject = subject.asSubject
		subject.asSubject = r
	}
	t.count++
	return r
}

// remove only marks an entry, which stays on its lists until the table is copied.
func (t *table) remove(key Key) {
	if r := t.refOf(key); r != 0 {
		t.setExpiry(r, 0)
		t.entries.at(r).shape = 0
		t.count--
		t.wasted += entryBytes
	}
}

// stale reports whether so much is wasted that a copy of the facts is worth its time.
func (t *table) stale() bool { return t.wasted > textChunk+t.count*entryBytes/2 }

func (t *table) copy() table {
	fresh := newTable()
	for _, chunk := range t.entries.chunks {
		for i := range chunk {
			if e := &chunk[i]; !e.removed() {
				fresh.put(t.fact(e, t.user(e)), e.revision)
			}
		}
	}
	return fresh
}

// user returns the Subject of an entry's fact.
func (t *table) user(e *entry) string {
	if e.subject == 0 {
		return ""
	}
	if userset := t.shapes.at(e.shape).userset; userset != "" {
		return t.name(e.subject) + "#" + userset
	}
	return t.name(e.subject)
}

// fact takes the subject from its caller, since one that has it already saves an allocation.
func (t *table) fact(e *entry, subject string) Fact {
	s := t.shapes.at(e.shape)
	return Fact{
		Key: Key{
			Kind:     s.kind,
			Object:   t.name(e.object),
			Relation: s.relation,
			Subject:  subject,
			Origin:   s.origin,
		},
		Stamp:     Stamp{Time: e.time, Source: s.source, ID: t.texts.at(e.id)},
		Level:     s.level,
		Condition: s.condition,
		Peak:      s.peak,
		Lists:     s.lists,
		Expires:   t.expiresAt(e),
		Progress:  s.progress,
		Doubtful:  s.doubtful,
	}
}

// size counts the shape twice, for its slab and its map.
func (s *shape) size() int {
	sets := len(s.lists) + len(s.progress)
	return 2*entryBytes + len(s.origin) + len(s.source) + len(s.condition) + sets
}
