package consumer

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/tuplesync/tuplesync/internal/apply/writer"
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

// pendingLook is a look whose deletes are not queued yet.
type pendingLook struct {
	sequence uint64
	deletes  *work
	// span reaches to the last event that waits for it, which may have granted one of its tuples.
	span writer.Span
}

// pendingLooks has those of a replica, by tuple.
type pendingLooks struct {
	mu    sync.Mutex
	byKey map[tuple.Key]*pendingLook
}

// begin has a survey's event wait for the deletes that follow its look.
func (p *pendingLooks) begin(s survey, span writer.Span) *pendingLook {
	look := &pendingLook{sequence: s.delivery.Sequence, deletes: newWork(func() {}), span: span}
	s.delivery.work.await(look.deletes)
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.byKey == nil {
		p.byKey = map[tuple.Key]*pendingLook{}
	}
	for _, key := range s.unknown {
		if other, found := p.byKey[key]; !found || other.sequence > look.sequence {
			p.byKey[key] = look
		}
	}
	return look
}

// end must come before the deletes are queued, so that they are judged after all who wait for them
// have merged.
func (p *pendingLooks) end(s survey) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, key := range s.unknown {
		if p.byKey[key] == s.look {
			delete(p.byKey, key)
		}
	}
}

// withhold leaves a job's tuples to the looks of its own event and of earlier ones. Otherwise a
// list could delete a tuple first, and the revoke before it would seem to have matched nothing.
func (p *pendingLooks) withhold(j job, span writer.Span) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.byKey) == 0 {
		return
	}
	j.Keys = slices.DeleteFunc(j.Keys, func(key tuple.Key) bool {
		look, found := p.byKey[key]
		if !found || look.sequence > j.Sequence {
			return false
		}
		look.span.Last = max(look.span.Last, span.Last)
		j.work.await(look.deletes)
		return true
	})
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
	c.pendingLooks.end(s)
	c.writer.Submit(s.look.span, newJob(d, s.look.deletes, s.unknown).Job)
	return nil
}
