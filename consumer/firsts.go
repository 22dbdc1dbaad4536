package consumer

import (
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/intake"
)

// firstTimes has the arrivals of the untimed events that the scout has passed and that may not
// be merged yet. Without them it could take a copy for the original. An index can't forget,
// so there are two, and the older goes once all of its events are merged.
type firstTimes struct {
	older, newer *fact.Index
	// olderEnd and newerEnd are the last sequence in each.
	olderEnd, newerEnd uint64
}

func (f *firstTimes) add(first fact.FirstTime, sequence uint64) {
	if f.newer == nil {
		f.newer = fact.NewIndex()
	}
	for _, clock := range f.newer.Remember(first) {
		f.newer.Merge(clock)
	}
	f.newerEnd = sequence
}

func (f *firstTimes) forgetUpTo(merged uint64) {
	if f.olderEnd <= merged {
		f.older, f.olderEnd = f.newer, f.newerEnd
		f.newer = nil
	}
	if f.olderEnd <= merged {
		f.older = nil
	}
}

// of returns the arrivals of the earlier copies of some events, and of their lists' first parts.
func (f *firstTimes) of(items ...*intake.Item) (firsts []fact.FirstTime) {
	for _, index := range []*fact.Index{f.older, f.newer} {
		if index == nil {
			continue
		}
		for _, item := range items {
			name := item.ClockName()
			firsts = appendKnown(firsts, index, apart(name, name.ID))
			if name.List != "" {
				firsts = appendKnown(firsts, index, apart(name, name.List))
			}
		}
	}
	return firsts
}

// apart returns the first time of an event alone, or of its list alone.
func apart(first fact.FirstTime, id string) fact.FirstTime {
	first.ID, first.List = id, ""
	return first
}

func appendKnown(firsts []fact.FirstTime, index *fact.Index, name fact.FirstTime) []fact.FirstTime {
	at, found := index.Earliest(name)
	if !found {
		return firsts
	}
	name.Time = at
	return append(firsts, name)
}

// noteFirstTime remembers the arrival of an untimed event. The caller holds s.mu.
func (s *scout) noteFirstTime(item *intake.Item) {
	first, needed := item.Clock()
	switch {
	case !needed:
	case item.NeedsClearance():
		s.unsure.add(apart(first, first.ID), item.Sequence)
		// A list's time is sure, since a part that must be redriven keeps its first arrival.
		if first.List != "" {
			s.firsts.add(apart(first, first.List), item.Sequence)
		}
	default:
		s.firsts.add(first, item.Sequence)
	}
}

// forgetUpTo is told how far the intake has merged.
func (s *scout) forgetUpTo(merged uint64) {
	s.lookout.MergedUpTo(merged)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.firsts.forgetUpTo(merged)
	s.unsure.forgetUpTo(merged)
}

// firstTimes returns the arrivals of the earlier copies of some events.
func (s *scout) firstTimes(items []*intake.Item) []fact.FirstTime {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.firsts.of(items...)
}
