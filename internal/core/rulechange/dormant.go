package rulechange

import (
	"slices"

	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// awakened returns the change as it would be if every team and subject were active, and whether
// that is another change. Their tuples return some day, and must give nothing back then either.
func (c Change) awakened() (Change, bool) {
	awake := c
	awake.View = func(read func(projection.View)) {
		c.View(func(v projection.View) { read(v.Unbarred()) })
	}
	awake.Stored = slices.Clone(c.Stored)
	awake.Add = slices.Clone(c.Add)
	awake.Remove = slices.Clone(c.Remove)
	differs := false
	c.View(func(v projection.View) {
		target := v.Unbarred()
		old := formerOf(target)
		for _, key := range dormant(v) {
			was, will := old.Judge(key).Present, target.Judge(key).Present
			differs = differs || was || will
			if was {
				awake.Stored = append(awake.Stored, tuple.Stored{Key: key})
			}
			switch {
			case will && !was:
				awake.Add = append(awake.Add, key)
			case was && !will:
				awake.Remove = append(awake.Remove, key)
			}
		}
	})
	return awake, differs
}

// dormant returns the tuples of the change's concern that are kept out for now.
func dormant(v projection.View) (keys []tuple.Key) {
	for _, bar := range v.Bars() {
		for key := range v.Touched(bar) {
			if Concerns(v, key.Object) && v.Suspended(key) {
				keys = append(keys, key)
			}
		}
	}
	slices.SortFunc(keys, tuple.Compare)
	return slices.Compact(keys)
}
