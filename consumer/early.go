package consumer

import (
	"context"
	"sync/atomic"

	"github.com/tuplesync/tuplesync/internal/apply/warn"
)

// early is what the intake needs of an event that the scout has admitted.
type early struct {
	// admitted is closed once the facts are merged and check is set.
	admitted chan struct{}
	work     *work
	// begun is the finding at the merge, and finding grows until the work is done. Both are nil
	// for an event that has no check.
	begun   *warn.Finding
	finding atomic.Pointer[warn.Finding]
	// repeat and hasLeavers are as in a delivery.
	repeat, hasLeavers bool
}

// admitEarly admits one lane's events under working, until taking ends.
func (c *consumer) admitEarly(taking, working context.Context, picks *lane) error {
	for {
		batch, release := picks.take(taking)
		if batch == nil {
			return nil
		}
		startSpans(working, batch)
		a := &admission{batch: batch, span: spanOf(batch), scouting: true}
		if err := c.decide(working, a); err != nil {
			return err
		}
		admitted := make(chan struct{})
		a.batch = c.scout.claim(a.batch, admitted)
		if err := c.admit(working, a); err != nil {
			return err
		}
		close(admitted)
		release()
		for _, d := range batch {
			endSpan(d)
			d.work.finish(nil)
		}
	}
}

// keep notes what the scout's check has found.
func (e *early) keep(d *delivery) {
	e.begun = new(d.check.Finding)
	e.repeat = d.repeat
	e.finding.Store(&d.check.Finding)
}

// settle copies the finding once the work is done, so that the rest of the check can be freed.
// e is nil for an event that the scout left to the intake.
func (e *early) settle() {
	if e != nil && e.begun != nil {
		e.finding.Store(new(*e.finding.Load()))
	}
}

// resume goes on with the scout's check.
func (e *early) resume(d *delivery) *warn.Check {
	if e.begun == nil {
		return nil
	}
	return &warn.Check{Event: warn.EventOf(d.Item), Finding: *e.begun}
}
