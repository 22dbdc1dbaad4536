package intake

import (
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
)

// Recall is Decide for a reader who looks back. It asks no model, since the ledger has a record of
// what was rejected. Facts gets all that the event states, even if that is rejected.
func (item *Item) Recall(v projection.View) {
	assignTimes(v, []*Item{item}, nil)
	item.rules = v.RulesAt(fact.At(item.Arrived))
	item.translate(false)
	item.holdToRecord(v)
	item.Facts = make([]fact.Fact, len(item.statements))
	for i, statement := range item.statements {
		item.Facts[i] = statement.Fact
	}
}
