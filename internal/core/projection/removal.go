package projection

import (
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// Removal is how an event took a tuple away.
type Removal struct {
	// By is the revoke, role, list, holder or deletion, or the fact that expired.
	By fact.Fact
	// Guessed is set where the tuple's facts are compacted. By is then the latest thing that can
	// have ended them.
	Guessed bool
}

// RemovalOf returns the latest removal of a tuple, whether or not another fact backs it.
func (v View) RemovalOf(key tuple.Key) (Removal, bool) {
	var known, guessed latest
	for _, e := range v.Explain(key) {
		known.consider(e.Fact, e.Standing == Against || e.Standing == Expired)
		// An adopted grant also ends when another fact takes it over, which removes nothing.
		takenOver := e.Fact.Kind == fact.Adopted && e.By.Level != fact.Removed
		known.consider(e.By, e.Standing == Ended && !takenOver)
	}
	if v.Traced(key) {
		guessed = v.compactedBy(key)
	}
	if guessed.found && (!known.found || guessed.Time > known.Time) {
		return Removal{By: guessed.Fact, Guessed: true}, true
	}
	// Backfills are timed before every event, and take nothing away.
	return Removal{By: known.Fact}, known.found && known.Time > 0
}

// latestDeletion returns the latest deletion of something that a tuple names.
func (v View) latestDeletion(key tuple.Key) (by latest) {
	subject, _ := tuple.SplitUser(key.User)
	by.consider(v.deletionOf(key.Object, 0))
	by.consider(v.deletionOf(subject, 0))
	return by
}

// compactedBy returns the latest deletion or complete list that can have ended a tuple's facts.
func (v View) compactedBy(key tuple.Key) latest {
	by := v.latestDeletion(key)
	for l := range v.lenses {
		for list := range l.listsAbout(key.Object, key.Relation) {
			by.consider(list, true)
		}
	}
	return by
}

// Backer returns the latest fact that backs a tuple.
func (v View) Backer(key tuple.Key) (fact.Fact, bool) {
	var backer latest
	for _, e := range v.Explain(key) {
		backer.consider(e.Fact, e.Standing == Backs)
	}
	return backer.Fact, backer.found
}

// TakenAway reports whether a tuple is unwanted because an event removed it, or deleted something
// that it names.
func (v View) TakenAway(key tuple.Key) bool {
	if v.Judge(key).Present {
		return false
	}
	if removal, removed := v.RemovalOf(key); removed {
		return !v.Judge(key).Precaution || removal.By.Level == fact.Removed
	}
	sweep, swept := v.SweptBy(tuple.Stored{Key: key})
	return swept && sweep.Kind == fact.Deleted
}

// Took returns the latest removal of a tuple that is not wanted. A deletion of something that
// it names counts too, since a foreign tuple that is swept leaves no fact.
func (v View) Took(key tuple.Key) (Removal, bool) {
	verdict := v.Judge(key)
	if verdict.Present {
		return Removal{}, false
	}
	removal, removed := v.RemovalOf(key)
	removed = removed && !verdict.Precaution
	deletion := v.latestDeletion(key)
	if deletion.found && (!removed || deletion.Time > removal.By.Time) {
		return Removal{By: deletion.Fact}, true
	}
	return removal, removed
}
