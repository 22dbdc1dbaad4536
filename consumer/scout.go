package consumer

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/apply/warn"
	"github.com/tuplesync/tuplesync/internal/apply/writer"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/intake"
)

const (
	// minOvertakeBytes is the least that is worth getting ahead of.
	minOvertakeBytes = 16 << 10
	// Events of largeEventBytes have a lane of their own, so that no revoke waits for a long list.
	largeEventBytes = 16 << 10

	// The scout reads no further while so many of its events wait to be admitted, are unfinished,
	// or wait for their turn.
	maxWaitingBytes  = 8 << 20
	maxUnfinished    = 20_000
	maxAdmittedEarly = 150_000
)

// scout picks out the events that take access, so that they are admitted ahead of a backlog.
// The merge commutes, so that changes no result. Each is still answered in its turn.
type scout struct {
	lookout      *intake.Lookout
	small, large *lane
	// unfinished counts the events that were picked and whose work is not done.
	unfinished atomic.Int64
	// wanted is set while the fetcher is behind, and changed is signalled when that changes.
	wanted  atomic.Bool
	changed chan struct{}

	mu sync.Mutex
	// seen is the last sequence that was considered.
	seen uint64
	// overtaken is the last sequence that the intake has begun on.
	overtaken uint64
	early     map[uint64]*early
	// ahead has the sequences of the early events, by the stamps of their facts.
	ahead  map[fact.Stamp]uint64
	firsts firstTimes
	// unsure has the first times of events that count only if they get a clearance.
	unsure firstTimes
	// lastReplacement is the last early event with a list, a holder or a lesser role.
	lastReplacement uint64
}

func newScout(view func(func(projection.View)), hold func(writer.Span) func()) *scout {
	return &scout{
		lookout: intake.NewLookout(view),
		changed: make(chan struct{}, 1),
		small:   newLane(hold),
		large:   newLane(hold),
		early:   map[uint64]*early{},
		ahead:   map[fact.Stamp]uint64{},
	}
}

// consider takes each event in the order of the stream, from the fetcher or from further ahead.
func (s *scout) consider(item *intake.Item, missed uint64, behindMuch bool) {
	if item.Sequence <= s.position() {
		return
	}
	picked := behindMuch && s.lookout.Picks(item)
	picks := s.small
	if picked && s.isLarge(item) {
		picks = s.large
	}
	s.lookout.Note(item.Event.Data, item.Sequence)
	s.mu.Lock()
	defer s.mu.Unlock()
	if item.Sequence <= s.seen {
		return
	}
	s.seen = item.Sequence
	// The time of such a copy is known only in its turn.
	picked = picked && len(s.unsure.of(item)) == 0
	s.noteFirstTime(item)
	if !picked {
		return
	}
	d := &delivery{Item: item.Copy(), missed: missed}
	d.work = newWork(func() {
		d.early.settle()
		s.unfinished.Add(-1)
	})
	s.unfinished.Add(1)
	picks.put(d)
}

// isLarge reports whether an event can touch a great many tuples.
func (s *scout) isLarge(item *intake.Item) bool {
	switch data := item.Event.Data.(type) {
	case events.DatasourceDeleted, events.ResourceDeleted, events.TeamStatusChanged,
		events.SubjectStatusChanged:
		return true
	case events.GrantsSet:
		// Most are small, such as a move, and a flood of them must still make large batches.
		return len(item.Body) >= largeEventBytes || s.lookout.Crowded(data.Resource)
	case events.TeamMembershipChanged:
		return data.Complete || len(item.Body) >= largeEventBytes
	case events.DatasourceCreated:
		return data.SharedWith != nil
	}
	return len(item.Body) >= largeEventBytes
}

// full reports whether the scout has taken on all that it may.
func (s *scout) full() bool {
	s.mu.Lock()
	admitted := len(s.early)
	s.mu.Unlock()
	return s.small.ahead()+s.large.ahead() >= maxWaitingBytes ||
		s.unfinished.Load() >= maxUnfinished ||
		admitted >= maxAdmittedEarly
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
		if s.ahead[d.Stamp()] <= s.overtaken {
			s.ahead[d.Stamp()] = d.Sequence
		}
		if slices.ContainsFunc(d.Facts, warn.Replaces) {
			s.lastReplacement = max(s.lastReplacement, d.Sequence)
		}
		claimed = append(claimed, d)
	}
	return claimed
}

// overtake gives the intake's events what the scout has done for them, and ends its part in them.
func (s *scout) overtake(batch []*delivery) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, d := range batch {
		s.overtaken = max(s.overtaken, d.Sequence)
		d.early = s.early[d.Sequence]
		delete(s.early, d.Sequence)
	}
}

// hasReplacements reports whether an early event whose turn has not come replaces something.
func (s *scout) hasReplacements() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.lastReplacement > s.overtaken
}

// isAhead reports whether a fact is from an event whose turn has not come.
func (s *scout) isAhead(stamp fact.Stamp) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.ahead[stamp] > s.overtaken
}

// workOf returns the work of the early event behind a fact, or nil.
func (s *scout) workOf(stamp fact.Stamp) *work {
	s.mu.Lock()
	defer s.mu.Unlock()
	if e := s.early[s.ahead[stamp]]; e != nil {
		return e.work
	}
	return nil
}

// tidy forgets the events that went to other replicas.
func (s *scout) tidy() {
	s.mu.Lock()
	defer s.mu.Unlock()
	passed := s.overtaken
	maps.DeleteFunc(s.early, func(sequence uint64, _ *early) bool { return sequence <= passed })
	maps.DeleteFunc(s.ahead, func(_ fact.Stamp, sequence uint64) bool { return sequence <= passed })
}
