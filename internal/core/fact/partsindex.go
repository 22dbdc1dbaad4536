package fact

import (
	"iter"
	"slices"
)

// partsIndex finds the Parts facts, and keeps what the finished ones amount to. So judging a tuple
// costs the same however many lists its object has had.
type partsIndex struct {
	// keys has the Parts facts of each listed object.
	keys       map[string]map[Key]bool
	unfinished map[Key]bool
	// lists has, for each listed object, the merge of the finished lists of each scope.
	lists map[string][]Fact
}

// notePart follows a change of a Parts fact. before or after is the zero Fact where there is none.
func (x *Index) notePart(before, after Fact) {
	p := &x.parts
	if p.keys == nil {
		p.keys = map[string]map[Key]bool{}
		p.unfinished = map[Key]bool{}
		p.lists = map[string][]Fact{}
	}
	was, is := before.PartedList(), after.PartedList()
	delete(p.keys[was.Object], before.Key)
	delete(p.unfinished, before.Key)
	if after.Kind == Parts {
		if p.keys[is.Object] == nil {
			p.keys[is.Object] = map[Key]bool{}
		}
		p.keys[is.Object][after.Key] = true
		if !is.Finished() {
			p.unfinished[after.Key] = true
		}
	}
	switch gained := is.Lists(); {
	case slices.ContainsFunc(was.Lists(), x.isLatestInParts):
		// A merge can't be undone, so it starts again.
		var lists []Fact
		for f := range x.PartsOf(was.Object) {
			lists = mergeLists(lists, f.PartedList().Lists())
		}
		p.lists[was.Object] = lists
	case len(gained) > 0:
		p.lists[is.Object] = mergeLists(slices.Clone(x.finishedLists(is.Object)), gained)
	}
}

func (x *Index) isLatestInParts(list Fact) bool {
	return slices.ContainsFunc(x.finishedLists(list.Object), func(latest Fact) bool {
		return latest.Key == list.Key && latest.Time == list.Time
	})
}

func mergeLists(lists, more []Fact) []Fact {
	for _, list := range more {
		at := slices.IndexFunc(lists, func(other Fact) bool { return other.Key == list.Key })
		if at < 0 {
			lists = append(lists, list)
		} else {
			lists[at] = Merge(lists[at], list)
		}
	}
	return lists
}

func (x *Index) finishedLists(object string) []Fact {
	for layer := x; layer != nil; layer = layer.base {
		if lists, found := layer.parts.lists[object]; found {
			return lists
		}
	}
	return nil
}

// List returns the complete list that is in force for the key of a List, whether it came whole or
// in parts. Get returns only one that came whole, or was sealed.
func (x *Index) List(scope Key) (Fact, bool) {
	list, found := x.Get(scope)
	for _, inParts := range x.finishedLists(scope.Object) {
		switch {
		case inParts.Key != scope:
		case found:
			return Merge(list, inParts), true
		default:
			return inParts, true
		}
	}
	return list, found
}

// ListsOn yields the complete lists of an object, of every origin and relation. A scope has two if
// it had one that came whole and one in parts.
func (x *Index) ListsOn(object string) iter.Seq[Fact] {
	return func(yield func(Fact) bool) {
		for f := range x.Between(object, "") {
			if f.Kind == List && !yield(f) {
				return
			}
		}
		slices.Values(x.finishedLists(object))(yield)
	}
}

// PartsOf yields the Parts facts of an object's lists, in no order.
func (x *Index) PartsOf(object string) iter.Seq[Fact] {
	return x.partsAmong(func(p *partsIndex) map[Key]bool { return p.keys[object] })
}

// UnfinishedParts yields the Parts facts of the lists that lack a part, in no order.
func (x *Index) UnfinishedParts() iter.Seq[Fact] {
	return x.partsAmong(func(p *partsIndex) map[Key]bool { return p.unfinished })
}

func (x *Index) partsAmong(keys func(*partsIndex) map[Key]bool) iter.Seq[Fact] {
	return func(yield func(Fact) bool) {
		for layer := x; layer != nil; layer = layer.base {
			for key := range keys(&layer.parts) {
				f, _ := layer.Get(key)
				if !x.hides(key, layer) && !yield(f) {
					return
				}
			}
		}
	}
}
