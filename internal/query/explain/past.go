package explain

import (
	"iter"
	"slices"

	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/paths"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// The ledger finds facts by object or by subject, and not by kind of subject. So the search for
// an object's former usersets and parents looks at a bounded number of facts from each end.
const (
	maxFactsOfObject  = 2000
	maxFactsOfSubject = 1000
)

// pastSource is a paths.Source of the tuples that events have given or taken.
type pastSource struct {
	asking
	subject string
}

func (p pastSource) Read(filters []tuple.Key) ([][]tuple.Stored, error) {
	lookups := make([]Lookup, len(filters))
	for i, filter := range filters {
		lookups[i] = Lookup{
			Wants:   wantsPast,
			Tuple:   filter,
			Subject: p.subject,
			Forms:   p.session.Model.FormsTaken(tuple.Type(filter.Object), filter.Relation),
		}
	}
	entries, err := p.records.Look(p.ctx, lookups)
	found := make([][]tuple.Stored, len(entries))
	for i, entry := range entries {
		for _, key := range entry.Past {
			found[i] = append(found[i], tuple.Stored{Key: key})
		}
	}
	return found, err
}

// pastSearch keeps, for each subject, the objects that facts lead to from it.
type pastSearch map[string][]string

// find returns the tuples that match a filter, and that an event gave or took.
func (s pastSearch) find(v projection.View, lookup Lookup) []tuple.Key {
	filter := lookup.Tuple
	keys := []tuple.Key{filter}
	if filter.User == "" || paths.IsType(filter.User) {
		keys = slices.Concat(fromObject(v, filter), s.fromSubject(v, lookup))
		slices.SortFunc(keys, tuple.Compare)
	}
	return slices.DeleteFunc(slices.Compact(keys), func(key tuple.Key) bool {
		verdict := v.Judge(key)
		return !verdict.Spoken || verdict.Precaution
	})
}

func fromObject(v projection.View, filter tuple.Key) (keys []tuple.Key) {
	things := []string{filter.Object}
	if id, isDatasource := v.Rules.Datasource.ID(filter.Object); isDatasource {
		things = append(v.Objects(fact.Datasource(id)), fact.Datasource(id))
	}
	for _, thing := range things {
		for f := range first(maxFactsOfObject, v.Facts.About(thing)) {
			if filter.User != "" && filter.User != tuple.Type(f.Subject)+":" {
				continue
			}
			for key := range v.Own(f) {
				if paths.Matches(filter, key) {
					keys = append(keys, key)
				}
			}
		}
	}
	return keys
}

// fromSubject guesses tuples from what the subject has been part of. That also finds those whose
// facts are compacted, which the ledger can recognise and cannot list.
func (s pastSearch) fromSubject(v projection.View, lookup Lookup) (keys []tuple.Key) {
	if s[lookup.Subject] == nil {
		s[lookup.Subject] = objectsAbove(v, lookup.Subject)
	}
	for _, form := range lookup.Forms {
		userType, userset := tuple.SplitUser(form)
		for _, object := range s[lookup.Subject] {
			if tuple.Type(object) != userType {
				continue
			}
			key := lookup.Tuple
			key.User = object
			if userset != "" {
				key.User += "#" + userset
			}
			if paths.Matches(lookup.Tuple, key) {
				keys = append(keys, key)
			}
		}
	}
	return keys
}

func objectsAbove(v projection.View, subject string) []string {
	start, _ := tuple.SplitUser(subject)
	objects, seen, left := []string{start}, map[string]bool{start: true}, maxFactsOfSubject
	for i := 0; i < len(objects) && left > 0; i++ {
		for f := range first(left, v.Facts.Naming(objects[i])) {
			left--
			if !seen[f.Object] {
				seen[f.Object] = true
				objects = append(objects, f.Object)
			}
		}
	}
	return objects
}

func first(limit int, facts iter.Seq[fact.Fact]) iter.Seq[fact.Fact] {
	return func(yield func(fact.Fact) bool) {
		count := 0
		for f := range facts {
			count++
			if count > limit || !yield(f) {
				return
			}
		}
	}
}

// marks returns the deletions and suspensions of what a question names, and the archiving of a
// team that is its subject.
func marks(v projection.View, question tuple.Key) (all []Description) {
	subject, _ := tuple.SplitUser(question.User)
	object := question.Object
	if id, isDatasource := v.Rules.Datasource.ID(object); isDatasource {
		object = fact.Datasource(id)
	}
	add := func(thing string, kind, undoneBy fact.Kind) {
		mark, found := v.Facts.Get(fact.Key{Kind: kind, Object: thing})
		undoing, undone := v.Facts.Get(fact.Key{Kind: undoneBy, Object: thing})
		if found && (!undone || undoing.Time <= mark.Time) {
			all = append(all, Describe(mark))
		}
	}
	add(subject, fact.Suspended, fact.Reinstated)
	add(subject, fact.Archived, fact.Activated)
	add(subject, fact.Deleted, fact.Created)
	add(object, fact.Deleted, fact.Created)
	return slices.Compact(all)
}
