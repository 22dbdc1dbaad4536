package warn

import (
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// liftedBy has the kind of mark that undoes an archiving, and a suspension.
var liftedBy = map[fact.Kind]fact.Kind{
	fact.Archived:  fact.Activated,
	fact.Suspended: fact.Reinstated,
}

// bar looks at what an archiving or a suspension has left, where a newer fact outranks it.
func (r review) bar(mark fact.Fact) {
	var lifting fact.Fact
	for _, kind := range []fact.Kind{liftedBy[mark.Kind], fact.Deleted} {
		f, found := r.v.Facts.Get(fact.Key{Kind: kind, Object: mark.Object})
		// At one instant the mark wins against an activation, and a deletion against the mark.
		lifts := f.Time > mark.Time || (f.Time == mark.Time && kind == fact.Deleted)
		if found && lifts && f.Time > lifting.Time && !r.later(f.Stamp) {
			lifting = f
		}
	}
	if lifting.Kind == "" {
		return
	}
	seen := map[tuple.Key]bool{}
	for key := range r.v.Touched(mark) {
		if !seen[key] && !r.v.Spared(key) {
			seen[key] = true
			r.keptBy(lifting, []tuple.Key{key})
		}
	}
}

// suspension also looks for a mistyped subject. One that has no access yet may well be suspended,
// so it is a miss only where Ask finds an unknown type, or a subject that was likely meant.
func (r review) suspension(mark fact.Fact) {
	r.bar(mark)
	if !r.inUse(mark.Object) {
		r.unmatched = append(r.unmatched, r.missOfMark(mark))
	}
}
