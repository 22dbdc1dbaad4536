package fact

import "unique"

// Remove drops the fact of a key. The lists of its things are singly linked, so they are
// cleaned of many removed entries at once.
func (x *Index) Remove(key Key) {
	e := x.find(key)
	if e == nil {
		return
	}
	e.shape = unique.Handle[shape]{}
	head := x.pairs[e.pair]
	if unlink(&head, func(e *entry) **entry { return &e.nextOfPair }); head == nil {
		delete(x.pairs, e.pair)
	} else {
		x.pairs[e.pair] = head
	}
	if x.count, x.removed = x.count-1, x.removed+1; x.removed <= x.count/8 {
		return
	}
	for name, t := range x.things {
		unlink(&t.asObject, func(e *entry) **entry { return &e.nextOfObject })
		if unlink(&t.asSubject, func(e *entry) **entry { return &e.nextOfSubject }); t.asObject == nil && t.asSubject == nil {
			delete(x.things, name)
		}
	}
	x.removed = 0
}

func (e *entry) isRemoved() bool { return e.shape == unique.Handle[shape]{} }

func unlink(link **entry, next func(*entry) **entry) {
	for *link != nil {
		if (*link).isRemoved() {
			*link = *next(*link)
		} else {
			link = next(*link)
		}
	}
}
