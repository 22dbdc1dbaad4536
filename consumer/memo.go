package consumer

import (
	"context"

	"github.com/go-json-experiment/json"

	"github.com/tuplesync/tuplesync/internal/apply/warn"
	"github.com/tuplesync/tuplesync/internal/core/fact"
)

const maxMemoBytes = 64 << 10

// memo is what one replica's scout found of an event that may be delivered to another.
type memo struct {
	// Arrived tells the event from one with the same sequence in a stream that was recreated.
	Arrived fact.Time    `json:"arrived"`
	Finding warn.Finding `json:"finding"`
}

// leaveMemo must come before the deletes that would hide the finding.
func (c *consumer) leaveMemo(
	ctx context.Context, a *admission, d *delivery, finding warn.Finding,
) error {
	if !a.scouting || !finding.Worth() || c.ledger.Alone() {
		return nil
	}
	// Facts and keys always encode.
	value, _ := json.Marshal(memo{Arrived: fact.At(d.Arrived), Finding: finding})
	if len(value) > maxMemoBytes {
		// The event is then answered as a duplicate is.
		return nil
	}
	return c.retry.Do(ctx, "leave a memo", func(ctx context.Context) error {
		return c.ledger.LeaveMemo(ctx, d.Sequence, value)
	})
}

// memosOn returns what the scouts of all replicas have found of an event.
func (c *consumer) memosOn(d *delivery) (found warn.Finding) {
	for _, value := range c.ledger.Memos(d.Sequence) {
		var m memo
		if json.Unmarshal(value, &m) == nil && m.Arrived == fact.At(d.Arrived) {
			found.Add(m.Finding)
		}
	}
	return found
}
