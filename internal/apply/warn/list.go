package warn

import (
	"slices"

	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// Count is how many facts gave access before a complete list, and how many of those it ended.
type Count struct {
	Had   int `json:"had,omitzero"`
	Ended int `json:"ended,omitzero"`
}

// Counts has a Count for each relation. That of a team's roles is under "".
type Counts map[string]Count

func (c Count) plus(other Count) Count {
	return Count{Had: c.Had + other.Had, Ended: c.Ended + other.Ended}
}

// tally is what one complete list did.
type tally struct {
	list fact.Fact
	// listed counts the subjects that the list names, and unlisted the others.
	listed, unlisted Count
	// example is a tuple that it ended.
	example []tuple.Key
}

// CountListed counts the subjects that the event's own lists name.
func (c *Check) CountListed() Counts {
	counts := Counts{}
	for i, f := range c.Facts[:min(len(c.Facts), len(c.Stood))] {
		if c.Stood[i] == 0 {
			continue
		}
		count := counts[f.Relation]
		count.Had++
		if f.Level == fact.Removed {
			count.Ended++
		}
		counts[f.Relation] = count
	}
	return counts
}

func isEntry(f fact.Fact) bool { return f.Kind == fact.Grant || f.Kind == fact.Role }

// wholeList reviews a list that came in one event.
func (r review) wholeList(list fact.Fact) {
	listed := map[string]bool{}
	for _, f := range r.Facts {
		if isEntry(f) && f.Relation == list.Relation {
			listed[f.Subject] = true
		}
	}
	var replaced fact.Fact
	for _, f := range r.Displaced {
		if f.Key == list.Key {
			replaced = f
		}
	}
	t := tally{list: list, listed: r.CountListed()[list.Relation]}
	isListed := func(f fact.Fact) bool { return listed[f.Subject] }
	for _, f := range r.leftOut(&t, replaced, isListed) {
		r.keptBy(f, r.favoured(f))
	}
	r.tallies = append(r.tallies, t)
}

// leftOut goes through the facts that a list does not name. It counts and remarks on those that it
// has ended, and returns those that are too new for that. replaced is the whole list before it.
func (r review) leftOut(
	t *tally, replaced fact.Fact, isListed func(fact.Fact) bool,
) (newer []fact.Fact) {
	list := t.list
	earlier := listBefore(r.v, list, replaced)
	inForce, _ := r.v.Facts.List(list.Key)
	superseded := inForce.Time > list.Time && !r.later(inForce.Stamp)
	for f := range r.v.Affected(list) {
		switch {
		case f.Level == fact.Removed || isListed(f) || r.v.Deleted(f) || r.v.Expired(f):
		case f.Time > list.Time:
			if !r.v.Ended(f) && !r.later(f.Stamp) {
				t.unlisted.Had++
				newer = append(newer, f)
			}
		case !r.Fresh || superseded || !ends(list, f):
		case earlier.Kind == "" || !ends(earlier, f):
			r.countEnded(t, f)
		}
	}
	if r.IsSet && !superseded && !r.v.Deleted(list) {
		r.setLists = append(r.setLists, tuple.Key{Relation: list.Relation, Object: list.Object})
	}
	return newer
}

// listBefore returns the later of a whole list, which may be the zero value, and the last list in
// parts that is older than another.
func listBefore(v projection.View, list, whole fact.Fact) fact.Fact {
	before := whole
	for parts := range v.Facts.PartsOf(list.Object) {
		for _, other := range parts.PartedList().Lists() {
			isLater := before.Kind == "" || other.Time > before.Time
			if other.Key == list.Key && other.Time < list.Time && isLater {
				before = other
			}
		}
	}
	return before
}

func ends(list, f fact.Fact) bool {
	if f.Kind == fact.Adopted {
		return list.Time >= f.Time
	}
	return list.Omits(f)
}

func (r review) favoured(f fact.Fact) []tuple.Key {
	keys := slices.Collect(r.v.Own(f))
	if f.Kind != fact.Role {
		return keys
	}
	against := r.against(f)
	return slices.DeleteFunc(keys, func(key tuple.Key) bool {
		return slices.Contains(against, key)
	})
}

func (r review) countEnded(t *tally, f fact.Fact) {
	keys := r.favoured(f)
	if len(keys) == 0 || (f.Kind == fact.Adopted && r.endedBefore(t.list, f, keys[0])) {
		return
	}
	t.unlisted.Ended++
	t.unlisted.Had++
	if len(t.example) == 0 {
		t.example = keys[:1]
	}
	r.gone(keys)
}

// endedBefore reports whether an adopted fact had given way to another before the list came.
func (r review) endedBefore(list, adopted fact.Fact, key tuple.Key) bool {
	return slices.ContainsFunc(r.v.Explain(key), func(e projection.Evidence) bool {
		return e.Fact.Key == adopted.Key && e.By.Stamp != list.Stamp
	})
}

// noteListed notes which of the subjects that an event lists had access before. The ledger does not
// show that afterwards, since the event's own facts have replaced theirs.
func (c *Check) noteListed(v projection.View, prior projection.Prior) {
	c.Stood = make([]byte, len(c.Facts))
	earlier := map[string]fact.Fact{}
	for _, f := range c.Facts {
		if f.Kind == fact.List {
			replaced, _ := prior.Held(f.Key)
			earlier[f.Relation] = listBefore(v, f, replaced)
		}
		if f.Kind == fact.Parts {
			earlier = listsBeforeParts(v, f)
		}
	}
	for i, f := range c.Facts {
		if before, found := prior.Held(f.Key); found {
			c.Stood[i] = stood(v, f, before, earlier[f.Relation])
		}
	}
}

// stood is 1 if a listed fact follows one that gave access. earlierList may be the zero value.
func stood(v projection.View, listed, before, earlierList fact.Fact) byte {
	switch {
	case !isEntry(listed):
		return 0
	case before.Level == fact.Removed, v.Deleted(before), v.Expired(before):
		return 0
	case earlierList.Kind == fact.List && earlierList.Omits(before):
		return 0
	case listed.Level == fact.Removed && before.Time > listed.Time:
		return 0
	}
	return 1
}
