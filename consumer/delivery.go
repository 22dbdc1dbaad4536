package consumer

import (
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"go.opentelemetry.io/otel/trace"

	"github.com/tuplesync/tuplesync/internal/apply/warn"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/intake"
)

// delivery is one event on its way through the pipeline.
type delivery struct {
	*intake.Item
	// msg is the latest delivery of the event, and is nil in the scout's copy.
	msg      atomic.Pointer[nats.Msg]
	received time.Time
	// large is set where the event can touch a great many tuples.
	large bool
	// inOrder is set where no later event was delivered to this replica before it.
	inOrder bool
	// missed is the last earlier sequence that went to another replica.
	missed uint64
	span   trace.Span

	work *work
	// early is set where the scout has admitted the event.
	early *early
	// check is nil for an event that takes no access.
	check *warn.Check
	// surveyed has what the event's reads of the store find, until it is answered.
	surveyed *warn.Check
	asked    bool
	// repeat is set where another delivery may have swept tuples and not announced that.
	repeat bool
	// hasLeavers is set on a part whose list was finished at its merge.
	hasLeavers bool
	// unmerged has, for a grants-set, the facts of earlier events that its review found unmerged.
	unmerged []fact.Fact
	// blamed is set where the rejection came after the merge.
	blamed bool
}

// weight is about the work of admitting the event, in bytes. It never changes.
func (d *delivery) weight() int {
	if d.large {
		return max(len(d.Body), minOvertakeBytes)
	}
	return len(d.Body)
}
