package intake

import (
	"slices"

	"github.com/tuplesync/tuplesync/internal/core/projection"
)

// doubtOf returns why an event is rejected though the first release accepts it, or nil.
//
// What that release may have accepted stays accepted, unless its rejection is on record. So does
// an event that takes access, which must not depend on the replica that gets it.
func (in Intake) doubtOf(item *Item) error {
	if item.doubt == nil || item.TakesAccess() {
		return nil
	}
	delivered := item.Sequence > 0 && item.Sequence <= in.Delivered
	if delivered || in.mayBeFinished(item) || in.isMerged(item) {
		return nil
	}
	return item.doubt
}

// isMerged reports whether the ledger has a fact of this very event, with the same condition.
func (in Intake) isMerged(item *Item) (merged bool) {
	in.Ledger.Read(func(v projection.View) {
		merged = slices.ContainsFunc(item.statements, func(s projection.Statement) bool {
			held, _ := v.Facts.Get(s.Key)
			return s.Subject != "" && held.Stamp == s.Stamp && held.Condition == s.Condition
		})
	})
	return merged
}
