package paths

import (
	"slices"
	"strings"

	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// Source has the tuples that a walk reads.
type Source interface {
	// Read returns, for each filter, all the tuples that match it. It takes many filters, so that
	// it can read them side by side.
	Read(filters []tuple.Key) ([][]tuple.Stored, error)
}

// Matches reports whether a tuple matches a filter. A filter always has a relation. Its user or
// its object may be only a type, as in "team:", and its user may be "" for any.
func Matches(filter, key tuple.Key) bool {
	return filter.Relation == key.Relation &&
		partMatches(filter.Object, key.Object) &&
		(filter.User == "" || partMatches(filter.User, key.User))
}

// IsType reports whether a part of a filter is only a type.
func IsType(part string) bool { return part == tuple.Type(part)+":" }

func partMatches(filter, part string) bool {
	return filter == part || (IsType(filter) && strings.HasPrefix(part, filter))
}

// Memory is a Source that holds its tuples, under the filters that ask for an object or a user.
type Memory map[tuple.Key][]tuple.Stored

// InMemory takes tuples with different keys.
func InMemory(tuples []tuple.Stored) Memory {
	m := Memory{}
	for _, t := range tuples {
		byObject := tuple.Key{Relation: t.Relation, Object: t.Object}
		byUser := tuple.Key{User: t.User, Relation: t.Relation, Object: tuple.Type(t.Object) + ":"}
		m[byObject] = append(m[byObject], t)
		m[byUser] = append(m[byUser], t)
	}
	return m
}

// Read implements Source.
func (m Memory) Read(filters []tuple.Key) ([][]tuple.Stored, error) {
	found := make([][]tuple.Stored, len(filters))
	for i, filter := range filters {
		place := filter
		if !IsType(filter.Object) {
			place.User = ""
		}
		found[i] = Matching(filter, m[place])
	}
	return found, nil
}

// Matching returns the tuples that match a filter.
func Matching(filter tuple.Key, tuples []tuple.Stored) (matching []tuple.Stored) {
	for _, t := range tuples {
		if Matches(filter, t.Key) {
			matching = append(matching, t)
		}
	}
	return matching
}

// changed is a Source with some tuples taken away and others added.
type changed struct {
	base   Source
	added  Memory
	hidden map[tuple.Key]bool
}

// Changed returns a source as it would be after some changes, each to a different key.
func Changed(base Source, changes []tuple.Change) Source {
	var added []tuple.Stored
	hidden := map[tuple.Key]bool{}
	for _, change := range changes {
		hidden[change.Key] = true
		if change.Present {
			added = append(added, tuple.Stored{Key: change.Key, Condition: change.Condition})
		}
	}
	return changed{base: base, added: InMemory(added), hidden: hidden}
}

func (c changed) Read(filters []tuple.Key) ([][]tuple.Stored, error) {
	stored, err := c.base.Read(filters)
	if err != nil {
		return nil, err
	}
	found, err := c.added.Read(filters)
	isHidden := func(t tuple.Stored) bool { return c.hidden[t.Key] }
	for i := range found {
		found[i] = append(found[i], slices.DeleteFunc(slices.Clone(stored[i]), isHidden)...)
	}
	return found, err
}

// remembered is a Source that reads each filter only once.
type remembered struct {
	base  Source
	found map[tuple.Key][]tuple.Stored
}

// Remembered returns a source for several walks that have much in common.
func Remembered(base Source) Source {
	return remembered{base: base, found: map[tuple.Key][]tuple.Stored{}}
}

func (r remembered) Read(filters []tuple.Key) ([][]tuple.Stored, error) {
	unread := slices.DeleteFunc(slices.Clone(filters), func(filter tuple.Key) bool {
		_, known := r.found[filter]
		return known
	})
	read, err := r.base.Read(unread)
	if err != nil {
		return nil, err
	}
	for i, filter := range unread {
		r.found[filter] = read[i]
	}
	found := make([][]tuple.Stored, len(filters))
	for i, filter := range filters {
		found[i] = r.found[filter]
	}
	return found, nil
}
