package consumer

import (
	"context"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/tuplesync/tuplesync/internal/fact"
	"github.com/tuplesync/tuplesync/internal/intake"
	"github.com/tuplesync/tuplesync/internal/project"
	"github.com/tuplesync/tuplesync/internal/warn"
	"github.com/tuplesync/tuplesync/internal/writer"
)

const (
	// minOvertakeBytes is the least that is worth getting ahead of.
	minOvertakeBytes = 16 << 10
	// largeEventBytes is the size from which an event has a lane of its own, so that no revoke waits for a long list.
	largeEventBytes = 16 << 10
)

// scout picks out the events that take access, so that they are admitted ahead of a backlog.
// The merge commutes, so that changes no result. Each is still answered in its turn.
type scout struct {
	view func(func(project.View))
	hold func(writer.Span) (release func())

	small, large *scoutLane
	// unfinished counts the events that were picked and whose work is not done.
	unfinished atomic.Int64
	// wanted is set while the fetcher is behind, and changed is signalled when that changes.
	wanted  atomic.Bool
	changed chan struct{}

	mu sync.Mutex
	// seen is the last sequence that was considered, and overtaken the last that the intake has begun on.
	seen, overtaken uint64
	early           map[uint64]*early
	// ahead has the stamps of those early events that also give access.
	ahead  map[fact.Stamp]uint64
	firsts firstTimes
}

// scoutLane is the picked events of one size.
type scoutLane struct {
	*mailbox
	// release ends the hold that keeps later grants behind the waiting events. The scout's lock guards it.
	release func()
}

// early is what the intake needs of an event that the scout has admitted.
type early struct {
	// admitted is closed once the facts are merged and check is set.
	admitted chan struct{}
	work     *work
	// finding may change until the work is done, and begun is what it was at the merge. Both are nil where there is no check.
	begun, finding *warn.Finding
	// repeat is as in a delivery.
	repeat bool
}

func newScout(view func(func(project.View)), hold func(writer.Span) func()) *scout {
	return &scout{
		view: view, hold: hold, changed: make(chan struct{}, 1),
		small: &scoutLane{mailbox: newMailbox()}, large: &scoutLane{mailbox: newMailbox()},
		early: map[uint64]*early{}, ahead: map[fact.Stamp]uint64{},
	}
}

// consider takes each event in the order of the stream, from the fetcher or from further ahead.
func (s *scout) consider(item *intake.Item, missed uint64, behindMuch bool) {
	picked := behindMuch && item.Sequence > s.position() && item.MayTakeAccess(s.view)
	s.mu.Lock()
	defer s.mu.Unlock()
	if item.Sequence <= s.seen {
		return
	}
	s.seen = item.Sequence
	if first, needed := item.Clock(); needed {
		s.firsts.add(first, item.Sequence)
	}
	if !picked {
		return
	}
	lane := s.small
	if len(item.Body) >= largeEventBytes {
		lane = s.large
	}
	if lane.release == nil {
		lane.release = s.hold(writer.Span{First: item.Sequence})
	}
	s.unfinished.Add(1)
	lane.put(&delivery{Item: item.Copy(), missed: missed, work: newWork(func() { s.unfinished.Add(-1) })})
}

// pass is consider for an event that is known to be of no interest.
func (s *scout) pass(sequence uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.seen = max(s.seen, sequence)
}

func (s *scout) position() uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.seen
}

// admitEarly admits one lane's events under working, until taking ends.
func (c *consumer) admitEarly(taking, working context.Context, lane *scoutLane) error {
	for {
		batch := lane.take(taking)
		if batch == nil {
			return nil
		}
		release := c.scout.rehold(lane, batch)
		admitted := make(chan struct{})
		startSpans(working, batch)
		err := c.admit(working, batch, func(decided []*delivery) []*delivery { return c.scout.claim(decided, admitted) })
		if err != nil {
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

// rehold hands a lane's hold to its batch, and takes a new one for what is left.
func (s *scout) rehold(lane *scoutLane, batch []*delivery) (release func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	span := spanOf(batch)
	release = s.hold(span)
	if lane.release != nil {
		defer lane.release()
		lane.release = nil
	}
	if lane.count() > 0 {
		lane.release = s.hold(writer.Span{First: span.Last + 1})
	}
	return release
}

// claim returns the accepted events that the intake has not begun on. The rest are left to it.
func (s *scout) claim(decided []*delivery, admitted chan struct{}) []*delivery {
	s.mu.Lock()
	defer s.mu.Unlock()
	var claimed []*delivery
	for _, d := range decided {
		if d.Rejection != nil || d.Sequence <= s.overtaken {
			continue
		}
		d.early = &early{admitted: admitted, work: d.work}
		s.early[d.Sequence] = d.early
		if slices.ContainsFunc(d.Facts, func(f fact.Fact) bool { return f.Level != fact.Removed || f.Kind == fact.Created }) {
			s.ahead[d.Stamp()] = d.Sequence
		}
		claimed = append(claimed, d)
	}
	return claimed
}

// overtake gives the intake's events what the scout has done for them, and keeps it from doing more.
func (s *scout) overtake(batch []*delivery) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, d := range batch {
		s.overtaken = max(s.overtaken, d.Sequence)
		d.early = s.early[d.Sequence]
		delete(s.early, d.Sequence)
	}
}

// isAhead reports whether a fact is from an event whose turn has not come.
func (s *scout) isAhead(stamp fact.Stamp) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.ahead[stamp] > s.overtaken
}

// tidy forgets the events that went to other replicas.
func (s *scout) tidy() {
	s.mu.Lock()
	defer s.mu.Unlock()
	maps.DeleteFunc(s.early, func(sequence uint64, _ *early) bool { return sequence <= s.overtaken })
	maps.DeleteFunc(s.ahead, func(_ fact.Stamp, sequence uint64) bool { return sequence <= s.overtaken })
}

// keep notes what the scout's check has found.
func (e *early) keep(d *delivery) {
	e.begun, e.finding, e.repeat = new(d.check.Finding), &d.check.Finding, d.repeat
}

// resume goes on with the scout's check.
func (e *early) resume(d *delivery) *warn.Check {
	if e.begun == nil {
		return nil
	}
	return &warn.Check{Event: d.WarnEvent(), Finding: *e.begun}
}
