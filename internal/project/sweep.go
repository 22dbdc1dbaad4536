package project

import (
	"github.com/tuplesync/tuplesync/internal/fact"
	"github.com/tuplesync/tuplesync/internal/model"
	"github.com/tuplesync/tuplesync/internal/tuple"
)

// SweepFilters returns the reads that find every tuple which a deletion or an
// archiving may sweep, and none for other facts. OpenFGA reads by subject only
// within one type, so there is a read for each type that the model lets name the thing.
func (v View) SweepFilters(f fact.Fact, m *model.Model) []tuple.Key {
	if f.Kind != fact.Deleted && f.Kind != fact.Archived {
		return nil
	}
	var filters []tuple.Key
	add := func(filter tuple.Key) {
		if !filter.TooLong() {
			filters = append(filters, filter)
		}
	}
	for _, object := range v.current().objects(f.Object) {
		if f.Kind == fact.Deleted && len(m.Writable(tuple.Type(object))) > 0 {
			add(tuple.Key{Object: object})
		}
		for _, mention := range m.Mentions(tuple.Type(object)) {
			if mention.Userset != "" {
				add(tuple.Key{User: object + "#" + mention.Userset, Object: mention.ObjectType + ":"})
			} else if f.Kind == fact.Deleted {
				add(tuple.Key{User: object, Object: mention.ObjectType + ":"})
			}
		}
	}
	return filters
}

// SweptBy returns the deletion or archiving that removes a foreign tuple: one of
// something that it names, which is not older than the tuple.
func (v View) SweptBy(stored tuple.Stored) (fact.Fact, bool) {
	l, storedAt := v.current(), fact.At(stored.At)
	subject, userset := tuple.SplitUser(stored.User)
	for _, object := range [...]string{stored.Object, subject} {
		if deletion, found := l.mark(fact.Deleted, l.thing(object)); found && deletion.Time >= storedAt {
			return deletion, true
		}
	}
	archiving, found := l.mark(fact.Archived, subject)
	return archiving, found && userset != "" && archiving.Time >= storedAt
}

// Drift is a way in which a store differs from the facts.
type Drift string

// The kinds of drift. A tuple that is as the facts want it has the zero value.
const (
	Missing   Drift = "missing"
	Lingering Drift = "lingering"
	Foreign   Drift = "foreign"
)

// Classify compares a stored tuple with the facts. One that is stored with the
// wrong condition is Missing: the tuple that the facts call for is not there.
func (v View) Classify(stored tuple.Stored) Drift {
	switch verdict := v.Judge(stored.Key); {
	case verdict.State == stored.State():
		return ""
	case verdict.Present:
		return Missing
	case verdict.Spoken:
		return Lingering
	}
	if _, swept := v.SweptBy(stored); swept {
		return Lingering
	}
	return Foreign
}
