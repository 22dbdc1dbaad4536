package rulechange

import (
	"cmp"
	"slices"
	"strings"

	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// guard stops the tuples that would give a user back some access which an event took away, unless
// a later event gave it again. What a wildcard gives now does not count as access that the user
// has already, since the user's own tuple would outlast the wildcard.
func (a assessment) guard(user string, effects *Effects) {
	taken := map[string]removals{}
	for _, l := range []layout{a.after, a.during} {
		for _, gain := range a.gained(user, a.due.own(user), l.own(user)) {
			if _, known := taken[gain.User]; !known {
				taken[gain.User] = a.removals(gain.User)
			}
			removal, removed := a.removalOf(gain, taken[gain.User])
			if !removed {
				continue
			}
			givers := a.givers(l, user, gain)
			givenAgain := func(key tuple.Key) bool { return a.givenSince(key, removal.By) }
			if slices.ContainsFunc(givers, givenAgain) {
				continue
			}
			for _, key := range givers {
				a.stop(user, Return{Tuple: key, Access: gain, Removal: removal}, effects)
			}
		}
	}
}

// givers returns those of a user's tuples in a layout that give some access.
func (a assessment) givers(l layout, user string, access tuple.Key) (keys []tuple.Key) {
	for _, key := range l[user] {
		if a.gives(key, access, l[linkUser]) {
			keys = append(keys, key)
		}
	}
	return keys
}

// stop withholds a tuple that only the new rules call for. A tuple that is due under the old rules
// too can't be withheld, and so it blocks the change.
func (a assessment) stop(user string, found Return, effects *Effects) {
	if slices.Contains(a.due[user], found.Tuple) {
		same := func(other Return) bool { return other.Tuple == found.Tuple }
		if !slices.ContainsFunc(effects.Blocked, same) {
			effects.Blocked = append(effects.Blocked, found)
		}
		return
	}
	effects.Withheld = append(effects.Withheld, found)
	withheld := func(key tuple.Key) bool { return key == found.Tuple }
	a.after[user] = slices.DeleteFunc(a.after[user], withheld)
	a.during[user] = slices.DeleteFunc(a.during[user], withheld)
}

func (a assessment) gives(key, question tuple.Key, links []tuple.Key) bool {
	return a.model.Answers(question, append([]tuple.Key{key}, links...))
}

// removals is what events have taken from one user. It covers every set of rules that the ledger
// has had, since those in between can have hidden an access for a while.
type removals struct {
	// tuples has the user's tuples that were taken, the latest first.
	tuples []Return
	// links has the links that any of the rules call for.
	links []tuple.Key
	// cut has the removals of a link, each of which took all that came through it.
	cut []Return
}

func (a assessment) removals(user string) removals {
	r := removals{links: slices.Clone(a.during[linkUser])}
	possible := a.possibleTuples(user)
	id, isDatasource := strings.CutPrefix(a.name, fact.DatasourcePrefix)
	for _, era := range a.old.Eras() {
		if isDatasource && era.Rules.Datasource.HasLink() {
			r.links = append(r.links, era.Rules.Datasource.LinkOf(id))
		}
		for _, key := range possible {
			if removal, removed := era.Took(key); removed {
				r.tuples = append(r.tuples, Return{Tuple: key, Removal: removal})
			}
		}
	}
	for _, link := range distinct(r.links) {
		if removal, removed := a.old.RemovalOf(link); removed && removal.By.Kind == fact.Adopted {
			r.cut = append(r.cut, Return{Tuple: link, Removal: removal})
		}
	}
	latestFirst := func(x, y Return) int {
		return cmp.Compare(y.Removal.By.Time, x.Removal.By.Time)
	}
	slices.SortStableFunc(r.tuples, latestFirst)
	return r
}

// possibleTuples returns every tuple on the thing that could give a user something. For a userset
// that includes the tuples of its object, which can pass access on as a parent.
func (a assessment) possibleTuples(user string) (keys []tuple.Key) {
	parent, _ := tuple.SplitUser(user)
	for _, object := range a.objects {
		for _, relation := range a.model.Writable(tuple.Type(object)) {
			for _, each := range slices.Compact([]string{user, parent}) {
				keys = append(keys, tuple.Key{User: each, Relation: relation, Object: object})
			}
		}
	}
	forbidden := func(key tuple.Key) bool { return a.model.ForbidsAlways(key) != nil }
	return slices.DeleteFunc(keys, forbidden)
}

// removalOf returns the latest removal of a tuple that gave some access.
func (a assessment) removalOf(access tuple.Key, r removals) (projection.Removal, bool) {
	var latest projection.Removal
	found := false
	for _, taken := range r.tuples {
		if a.gives(taken.Tuple, access, r.links) {
			latest = taken.Removal
			found = true
			break
		}
	}
	for _, cut := range r.cut {
		if cut.Tuple.Object == access.Object && cut.Removal.By.Time > latest.By.Time {
			latest = cut.Removal
			found = true
		}
	}
	return latest, found
}

// givenSince reports whether a tuple was given after a removal, or by the very event that made it.
// For a tuple that no fact backs, it goes by when the tuple was stored.
func (a assessment) givenSince(key tuple.Key, removal fact.Fact) bool {
	for _, v := range []projection.View{a.target, a.old} {
		if backer, backed := v.Backer(key); backed {
			return backer.Time > removal.Time || backer.Stamp == removal.Stamp
		}
	}
	return a.stored[key] > removal.Time
}
