package warn

import (
	"slices"
	"strings"

	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// miss is a removal that the ledger had nothing for.
type miss struct {
	fact fact.Fact
	// keys are the tuples of a revoke.
	keys []tuple.Key
	// guesses may have been meant, if the store has them.
	guesses []tuple.Key
	// near is what was likely meant, or "".
	near string
	// unknownType is the type that the model lacks, or "".
	unknownType string
	// copied is set where the store has a copy, so that the revoke has a better warning.
	copied bool
	// forestalled is set where a duplicate may have been first to remove what the store had.
	forestalled bool
}

// isOfMark is true for a deletion or a suspension, and false for a revoke.
func (m *miss) isOfMark() bool { return projection.Sweeps(m.fact) }

// worthSaying is false for a suspension that shows no sign of a typo.
func (m *miss) worthSaying() bool {
	return m.fact.Kind != fact.Suspended || m.near != "" || m.unknownType != ""
}

func (m *miss) hasKeyIn(set map[tuple.Key]bool) bool {
	return slices.ContainsFunc(m.keys, func(key tuple.Key) bool { return set[key] })
}

func (r review) missOfRevoke(f fact.Fact, keys []tuple.Key) miss {
	m := miss{fact: f, keys: keys}
	if len(r.unmatched) >= shown {
		return m
	}
	for _, key := range keys {
		for _, guess := range r.variants(key) {
			verdict := r.v.Judge(guess)
			if verdict.Present {
				m.near = guess.String()
				return m
			}
			hasRoom := len(m.guesses) < maxGuesses
			if !verdict.Spoken && hasRoom && !slices.Contains(m.guesses, guess) {
				m.guesses = append(m.guesses, guess)
			}
		}
	}
	return m
}

// variants returns the tuples that differ from one in letter case, or in the team's userset.
func (r review) variants(key tuple.Key) []tuple.Key {
	subject, userset := tuple.SplitUser(key.User)
	usersets := []string{userset}
	if tuple.Type(subject) == r.v.Rules.Team.Type && userset != "" {
		usersets = append(usersets, r.v.Rules.Team.Relations...)
	}
	var variants []tuple.Key
	for _, object := range r.spellings(key.Object) {
		for _, name := range r.spellings(subject) {
			for _, relation := range usersets {
				user := strings.TrimSuffix(name+"#"+relation, "#")
				variant := tuple.Key{User: user, Relation: key.Relation, Object: object}
				if variant != key {
					variants = append(variants, variant)
				}
			}
		}
	}
	return variants
}

// spellings returns a name, and a few that differ from it only in letter case.
func (r review) spellings(name string) []string {
	alike := r.v.Facts.Alike(name)
	all := append([]string{name}, alike[:min(len(alike), maxGuesses)]...)
	if lower := strings.ToLower(name); !slices.Contains(all, lower) {
		all = append(all, lower)
	}
	return all
}

// missOfMark is for a deletion or a suspension.
func (r review) missOfMark(mark fact.Fact) miss {
	m := miss{fact: mark}
	for _, thing := range append([]string{mark.Object}, r.v.Objects(mark.Object)...) {
		for _, name := range r.v.Facts.Alike(thing) {
			if r.inUse(name) {
				m.near = name
				return m
			}
		}
	}
	return m
}

// inUse reports whether some fact has given a name anything.
func (r review) inUse(name string) bool {
	for f := range r.v.Facts.Naming(name) {
		if f.Peak != fact.Removed {
			return true
		}
	}
	for f := range r.v.Facts.About(name) {
		if f.Peak != fact.Removed || f.Kind == fact.Created {
			return true
		}
	}
	return false
}
