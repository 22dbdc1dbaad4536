package projection

import (
	"slices"
	"time"

	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// SweepFilters returns the reads that find every tuple which a deletion, an archiving or a
// suspension may sweep, and none for other facts. OpenFGA reads by subject only within one type, so
// there is a read for each type that some version of the model lets name the thing.
func (v View) SweepFilters(f fact.Fact, models *model.History) []tuple.Key {
	if !Sweeps(f) {
		return nil
	}
	var filters []tuple.Key
	add := func(filter tuple.Key) {
		if !filter.TooLong() {
			filters = append(filters, filter)
		}
	}
	for _, object := range v.Objects(f.Object) {
		if f.Kind == fact.Deleted && models.TakesTuples(tuple.Type(object)) {
			add(tuple.Key{Object: object})
		}
		for _, mention := range models.Mentions(tuple.Type(object)) {
			anyOfType := mention.ObjectType + ":"
			if mention.Userset != "" {
				add(tuple.Key{User: object + "#" + mention.Userset, Object: anyOfType})
			} else if f.Kind != fact.Archived {
				add(tuple.Key{User: object, Object: anyOfType})
			}
		}
	}
	return filters
}

// Sweeps reports whether a fact removes foreign tuples.
func Sweeps(f fact.Fact) bool {
	return f.Kind == fact.Deleted || f.Kind == fact.Archived || f.Kind == fact.Suspended
}

// Objects returns the objects that a datasource has, or has had under other rules. Any other thing
// is one object.
func (v View) Objects(thing string) []string {
	var objects []string
	for l := range v.endingLenses(0) {
		objects = append(objects, l.objects(thing)...)
	}
	slices.Sort(objects)
	return slices.Compact(objects)
}

// SweptBy returns the deletion, suspension or archiving that removes a foreign tuple: one of
// something that it names, which is not older than the tuple.
func (v View) SweptBy(stored tuple.Stored) (fact.Fact, bool) {
	storedAt := fact.At(stored.At)
	subject, userset := tuple.SplitUser(stored.User)
	for _, object := range [...]string{stored.Object, subject} {
		if deletion, found := v.deletionOf(object, storedAt); found {
			return deletion, true
		}
	}
	var by latest
	suspension, found := v.current().mark(fact.Suspended, subject)
	by.consider(suspension, found)
	archiving, found := v.current().mark(fact.Archived, subject)
	by.consider(archiving, found && userset != "")
	if !by.found || by.Time < storedAt || v.Spared(stored.Key) {
		return fact.Fact{}, false
	}
	return by.Fact, true
}

// SweptInDoubt reports whether a foreign tuple is swept only because its time is taken as exact.
// It may have been stored up to a grain later, and so after what sweeps it.
func (v View) SweptInDoubt(stored tuple.Stored, grain time.Duration) bool {
	if grain == 0 || v.Judge(stored.Key).Spoken {
		return false
	}
	_, swept := v.SweptBy(stored)
	stored.At = stored.At.Add(grain - time.Nanosecond)
	_, surely := v.SweptBy(stored)
	return swept && !surely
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
	verdict := v.Judge(stored.Key)
	switch {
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
