package consumer

import (
	"context"
	"slices"
	"time"

	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

const (
	// lookPatience is how long a delete may wait to learn whether it has anything to delete.
	lookPatience = 2 * time.Second
	// With more than manyLooks waiting, those that have waited for floodPatience are left out.
	manyLooks     = 100
	floodPatience = time.Second
)

// planLook finds the tuples that the ledger never backed. They are deleted after a look,
// which tells the revoke of a foreign tuple from a typo.
func (a *admission) planLook(v projection.View, d *delivery) {
	if d.check == nil {
		return
	}
	if unknown := d.check.Unknown(v); len(unknown) > 0 {
		a.surveys = append(a.surveys, survey{delivery: d, unknown: unknown})
	}
}

// withholdUnknown takes the unknown tuples out of their event's job, so that each is looked at
// before it is deleted. Another event's job keeps them, since it must answer for them.
func (a *admission) withholdUnknown() {
	type ownKey struct {
		sequence uint64
		key      tuple.Key
	}
	unknown := map[ownKey]bool{}
	for _, s := range a.surveys {
		for _, key := range s.unknown {
			unknown[ownKey{s.delivery.Sequence, key}] = true
		}
	}
	if len(unknown) == 0 {
		return
	}
	for _, job := range a.jobs {
		job.Keys = slices.DeleteFunc(job.Keys, func(key tuple.Key) bool {
			return unknown[ownKey{job.Sequence, key}]
		})
	}
}

func (c *consumer) look(ctx context.Context, a *admission, s survey, until time.Time) error {
	d := s.delivery
	looking, cancel := context.WithTimeout(ctx, lookPatience)
	defer cancel()
	waiting := c.waitingLooks.Add(-1)
	if waiting <= manyLooks || time.Now().Before(until) {
		// Without an answer the deletes go ahead, and no warning says that they found nothing.
		_ = d.surveyed.Look(looking, c.store, s.unknown)
	}
	if err := c.leaveMemo(ctx, a, d, d.surveyed.Finding); err != nil {
		return err
	}
	c.writer.Submit(a.span, jobOf(d, s.unknown))
	return nil
}
