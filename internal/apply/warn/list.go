package warn

import (
	"slices"

	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// completeList counts what a list has ended, and remarks on what it should have ended and has not.
func (r review) completeList(list fact.Fact) {
	r.list = list
	for i, f := range r.Facts[:min(len(r.Facts), len(r.Stood))] {
		r.had += int(r.Stood[i])
		if f.Level == fact.Removed {
			r.ended += int(r.Stood[i])
		}
	}
	earlier := slices.IndexFunc(r.Displaced, func(f fact.Fact) bool { return f.Kind == fact.List })
	listed := make(map[string]bool, len(r.Facts))
	for _, f := range r.Facts {
		listed[f.Subject] = listed[f.Subject] || f.Kind == fact.Grant || f.Kind == fact.Role
	}
	for f := range r.v.Affected(list) {
		if f.Level == fact.Removed || f.Stamp == list.Stamp || r.v.Deleted(f) {
			continue
		}
		switch {
		case f.Time > list.Time && !listed[f.Subject]:
			r.countKept(f)
		case !r.Fresh || listed[f.Subject] || !ends(list, f):
		case earlier < 0 || !ends(r.Displaced[earlier], f):
			r.countEnded(f)
		}
	}
}

func ends(list, f fact.Fact) bool {
	if f.Kind == fact.Adopted {
		return list.Time >= f.Time
	}
	return list.Omits(f)
}

func (r review) favoured(f fact.Fact) []tuple.Key {
	keys := slices.Collect(r.v.Own(f))
	if f.Kind != fact.Role {
		return keys
	}
	against := r.against(f)
	return slices.DeleteFunc(keys, func(key tuple.Key) bool {
		return slices.Contains(against, key)
	})
}

func (r review) countKept(f fact.Fact) {
	if !r.v.Ended(f) && !r.later(f.Stamp) {
		r.had++
		r.keptBy(f, r.favoured(f))
	}
}

func (r review) countEnded(f fact.Fact) {
	keys := r.favoured(f)
	if len(keys) == 0 || (f.Kind == fact.Adopted && r.endedBefore(f, keys[0])) {
		return
	}
	r.ended++
	r.had++
	if len(r.endedFirst) == 0 {
		r.endedFirst = keys[:1]
	}
	r.gone(keys)
}

// endedBefore reports whether an adopted fact had given way to another before the list came.
func (r review) endedBefore(adopted fact.Fact, key tuple.Key) bool {
	return slices.ContainsFunc(r.v.Explain(key), func(e projection.Evidence) bool {
		return e.Fact.Key == adopted.Key && e.By.Stamp != r.list.Stamp
	})
}
