package consumer

import (
	"context"
	"time"

	"github.com/tuplesync/tuplesync/internal/apply/warn"
	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// survey is a read of the store that comes before some of an event's deletes. It is either a
// sweep for the foreign tuples that a mark removes, or a look at some unknown tuples.
type survey struct {
	delivery *delivery
	mark     fact.Fact
	// queued has the tuples that the mark's own job deletes.
	queued map[tuple.Key]bool
	// judgedBy is the model that was the latest known when that job was made.
	judgedBy *model.Model
	unknown  []tuple.Key
	look     *pendingLook
}

// startSurveys keeps later grants back until each has queued its removals, or has failed.
func (c *consumer) startSurveys(ctx context.Context, a *admission) {
	for i, s := range a.surveys {
		if s.unknown != nil {
			a.surveys[i].look = c.pendingLooks.begin(s, a.span)
		}
	}
	for _, j := range a.jobs {
		c.pendingLooks.withhold(j, a.span)
	}
	models := c.newModelSource(ctx)
	known := c.store.Model()
	lookUntil := time.Now().Add(floodPatience)
	for _, s := range a.surveys {
		s.judgedBy = known
		release := c.writer.Hold(a.span)
		s.delivery.work.add()
		s.delivery.beginSurvey(a.scouting)
		finish := func(err error) error {
			if err != nil {
				return err
			}
			release()
			s.delivery.work.finish(nil)
			return nil
		}
		if s.unknown == nil {
			c.tasks.Go(func() error { return finish(c.sweep(ctx, a, s, models, release)) })
			continue
		}
		c.waitingLooks.Add(1)
		c.aside(ctx, c.looks, func() error { return finish(c.look(ctx, a, s, lookUntil)) })
	}
}

// beginSurvey gives the reads a check of their own, since the review goes on beside them.
func (d *delivery) beginSurvey(scouting bool) {
	if d.check == nil || d.surveyed != nil {
		return
	}
	d.surveyed = &warn.Check{Event: d.check.Event}
	d.surveyed.Add(d.check.Finding)
	if scouting {
		d.early.finding.Store(&d.surveyed.Finding)
	}
}

// retryWith is the consumer's policy, with a call on each failure.
func (c *consumer) retryWith(onFailure func()) retry.Policy {
	policy := c.retry
	policy.Observer = failureHook{Observer: c.retry.Observer, onFailure: onFailure}
	return policy
}

// failureHook is an observer that also calls a function on each failure.
type failureHook struct {
	retry.Observer
	onFailure func()
}

func (h failureHook) Failed(step string, err error) {
	h.onFailure()
	h.Observer.Failed(step, err)
}
