package paths

import (
	"slices"

	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// reads gathers the filters that a walk wants, and reads them a level at a time, each only once.
type reads struct {
	source, past Source
	found        map[tuple.Key][]found
	waiting      []wish
}

type found struct {
	tuple.Stored
	gone bool
}

type wish struct {
	filter tuple.Key
	take   func(t tuple.Stored, gone bool)
}

func newReads(w Walk) *reads {
	return &reads{source: w.Source, past: w.Past, found: map[tuple.Key][]found{}}
}

// want has finish call take with each tuple that matches. take may want more.
func (r *reads) want(filter tuple.Key, take func(t tuple.Stored, gone bool)) {
	// No tuple can have a part that OpenFGA refuses to look for.
	if !filter.TooLong() {
		r.waiting = append(r.waiting, wish{filter, take})
	}
}

func (r *reads) finish() error {
	for len(r.waiting) > 0 {
		level := r.waiting
		r.waiting = nil
		var filters []tuple.Key
		for _, wished := range level {
			if _, known := r.found[wished.filter]; !known {
				r.found[wished.filter] = nil
				filters = append(filters, wished.filter)
			}
		}
		if err := r.read(filters); err != nil {
			return err
		}
		for _, wished := range level {
			for _, t := range r.found[wished.filter] {
				wished.take(t.Stored, t.gone)
			}
		}
	}
	return nil
}

func (r *reads) read(filters []tuple.Key) error {
	stored, err := r.source.Read(filters)
	if err != nil {
		return err
	}
	past := make([][]tuple.Stored, len(filters))
	if r.past != nil {
		past, err = r.past.Read(filters)
		if err != nil {
			return err
		}
	}
	for i, filter := range filters {
		r.found[filter] = merge(stored[i], past[i])
	}
	return nil
}

// merge sorts the tuples, so that no answer depends on a store's order. Each key is there once.
func merge(stored, past []tuple.Stored) (all []found) {
	for _, t := range stored {
		all = append(all, found{Stored: t})
	}
	for _, t := range past {
		all = append(all, found{Stored: t, gone: true})
	}
	slices.SortStableFunc(all, func(a, b found) int { return tuple.Compare(a.Key, b.Key) })
	return slices.CompactFunc(all, func(a, b found) bool { return a.Key == b.Key })
}
