package warn

import (
	"slices"

	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// Later reports whether a fact is from an event that follows the checked one in the stream.
// What such an event gives is nothing that the checked one failed to take.
type Later func(fact.Stamp) bool

type review struct {
	*Check
	v     projection.View
	later Later
}

// Review holds the event against a ledger that has every earlier one.
func (c *Check) Review(v projection.View, later Later) {
	r := review{Check: c, v: v}
	r.later = func(s fact.Stamp) bool { return s.Time > c.Arrived || later(s) }
	if c.Discreet {
		c.named = Named(v, c.Facts)
	}
	for _, f := range c.Facts {
		switch {
		case f.Kind == fact.Deleted:
			r.deletion(f)
		case f.Kind == fact.Archived:
			r.bar(f)
		case f.Kind == fact.Suspended:
			r.suspension(f)
		case f.Kind == fact.List:
			r.wholeList(f)
		case f.Kind == fact.Parts && c.Finishes:
			for _, list := range v.ListsOf(f) {
				r.partedList(list)
			}
		case f.Kind == fact.Holder:
			r.transfer(f)
		case isRevoke(f) || r.demotion(f):
			r.removal(f)
		}
	}
}

// Named returns the tuples that some facts name in their own right.
func Named(v projection.View, facts []fact.Fact) map[tuple.Key]bool {
	named := map[tuple.Key]bool{}
	for _, f := range facts {
		for key := range v.Own(f) {
			named[key] = true
		}
	}
	return named
}

// demotion holds for a member who was an admin until this event.
func (r review) demotion(f fact.Fact) bool {
	if f.Kind != fact.Role || f.Level != fact.Granted {
		return false
	}
	return slices.ContainsFunc(r.Displaced, func(d fact.Fact) bool { return d.Key == f.Key })
}

// backer returns the latest fact of an earlier event, or of this one, that backs a tuple.
func (r review) backer(key tuple.Key) (backer fact.Fact, found bool) {
	for _, e := range r.v.Explain(key) {
		if e.Standing != projection.Backs || r.later(e.Fact.Stamp) {
			continue
		}
		if !found || fact.Compare(e.Fact, backer) > 0 {
			backer, found = e.Fact, true
		}
	}
	return backer, found
}

// against returns the tuples that a revoke or a lesser role takes away.
func (r review) against(f fact.Fact) []tuple.Key {
	keys := slices.Collect(r.v.Own(f))
	for key, inFavour := range projection.Stated(r.v.Rules, f) {
		if inFavour {
			keys = slices.DeleteFunc(keys, func(other tuple.Key) bool { return other == key })
		}
	}
	return keys
}

func (r review) removal(f fact.Fact) {
	keys := r.against(f)
	if held, _ := r.v.Facts.Get(f.Key); held.Time > f.Time {
		// If this is all that the event says, its receipt is superseded, and needs no warning.
		if held.Level > f.Level && r.saysMore() {
			r.keptBy(held, keys)
		}
		return
	}
	if !r.gone(keys) || f.Level != fact.Removed || len(keys) == 0 || everBacked(r.v, f, r.later) {
		return
	}
	r.unmatched = append(r.unmatched, r.missOfRevoke(f, keys))
}

func (r review) saysMore() bool {
	return slices.ContainsFunc(r.Facts[1:], func(f fact.Fact) bool { return f.Kind != fact.Named })
}

// gone reports whether one subject's removed tuples have lost all backing. If not, it remarks
// on what still gives them.
func (r review) gone(keys []tuple.Key) bool {
	for _, key := range keys {
		if backer, found := r.backer(key); found {
			r.still.add(r.names(key), func() string { return stillBacked(key, backer) })
			return false
		}
	}
	r.removed = append(r.removed, keys...)
	for _, key := range keys {
		other, isCopy, exists := r.v.Rules.Datasource.Twin(key)
		if !exists {
			continue
		}
		if backer, found := r.backer(other); found {
			r.still.add(r.names(key), func() string { return stillTwinned(key, other, backer) })
			return false
		}
		if !r.v.Judge(other).Spoken {
			r.twins = append(r.twins, twin{of: key, key: other, isCopy: isCopy})
		}
	}
	return true
}

// keptBy remarks on the first of some tuples that a newer fact backs.
func (r review) keptBy(newer fact.Fact, keys []tuple.Key) {
	if key, kept := r.keeps(newer, keys); kept {
		r.kept.add(r.names(key), func() string { return keptByFact(key, newer) })
	}
}

func (r review) keeps(newer fact.Fact, keys []tuple.Key) (tuple.Key, bool) {
	if r.later(newer.Stamp) || r.v.Expired(newer) {
		return tuple.Key{}, false
	}
	for _, key := range keys {
		if _, found := r.backer(key); found {
			return key, true
		}
	}
	return tuple.Key{}, false
}

// transfer looks at the holder that a new one has displaced.
func (r review) transfer(holder fact.Fact) {
	for _, displaced := range r.Displaced {
		sameRole := displaced.Kind == fact.Holder && displaced.Relation == holder.Relation
		if !sameRole || r.v.Deleted(displaced) {
			continue
		}
		// What the event itself gives back is no surprise to its publisher.
		keys := slices.DeleteFunc(slices.Collect(r.v.Own(displaced)), func(key tuple.Key) bool {
			backer, found := r.backer(key)
			return found && backer.Stamp == holder.Stamp
		})
		r.gone(keys)
	}
}

// deletion looks at what one has left.
func (r review) deletion(mark fact.Fact) {
	known := false
	seen := map[tuple.Key]bool{}
	for f := range r.v.Affected(mark) {
		if f.Kind == fact.Deleted || (isRevoke(f) && f.Peak == fact.Removed) {
			continue
		}
		// A later event's fact counts too, as it may have replaced one that the deletion ended.
		known = true
		if f.Time <= mark.Time || r.later(f.Stamp) || r.v.Expired(f) {
			continue
		}
		for _, key := range r.favoured(f) {
			if !seen[key] {
				seen[key] = true
				r.keptBy(f, []tuple.Key{key})
			}
		}
	}
	if !known {
		r.unmatched = append(r.unmatched, r.missOfMark(mark))
	}
}
