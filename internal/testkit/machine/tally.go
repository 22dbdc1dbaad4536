package machine

import (
	"slices"

	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
)

// Tally counts what really happened, since an action may find nothing to act on.
type Tally map[string]int

// Add adds the counts of another run.
func (t Tally) Add(other Tally) {
	for kind, count := range other {
		t[kind] += count
	}
}

// Lacks returns the kinds that never happened, of those given.
func (t Tally) Lacks(kinds []string) []string {
	return slices.DeleteFunc(slices.Clone(kinds), func(kind string) bool { return t[kind] > 0 })
}

// Common has the kinds that a few runs must show.
func Common() []string {
	return append(pairs("changed"),
		"late event", "untimed event", "repeated event", "rejected event", "access taken",
		"redrive", "drop", "event from the future", "list finished", "rejected part", "denial kept",
		"access taken by grants-set", "access taken by subject-status-changed",
		"interrupted under both", "interrupted before the deletes", "gain listed",
		"backfill links", "backfill tuples", "backfill mongo", "adoption",
		"compaction", "change after compaction",
		"lost, stream whole", "lost, stream purged",
		"restored, stream whole", "restored, stream purged",
		"restored across a change", "rebuilt alike",
		"gap refused", "gap accepted", "repair", "replay",
		"model narrowed", "model widened", "restart",
		"direct under report", "direct under adopt", "direct under enforce",
	)
}

// Rare has the kinds that take many runs.
func Rare() []string {
	return append(pairs("interrupted"),
		"withheld", "blocked", "redrive accepted", "restored with no gap after a purge",
		"access expired",
	)
}

func pairs(verb string) (kinds []string) {
	for _, from := range oracle.Presets {
		for _, to := range oracle.Presets {
			if from != to {
				kinds = append(kinds, pair(verb, from, to))
			}
		}
	}
	return kinds
}

func pair(verb, from, to string) string { return verb + " from " + from + " to " + to }
