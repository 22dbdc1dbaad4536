package rulechange

import (
	"cmp"
	"slices"
	"strings"

	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// guard deals with each of a user's gains that an event took away, and that no later one gave.
// A wildcard is left out, since the gain would outlast it.
func (a assessment) guard(user string, effects *Effects) {
	taken := map[string]removals{}
	for _, l := range []layout{a.after, a.during} {
		for _, gain := range a.differences(user, a.due.own(user), l.own(user)) {
			if _, known := taken[gain.User]; !known {
				taken[gain.User] = a.removals(gain.User)
			}
			removal, removed := a.removalOf(gain, taken[gain.User])
			if !removed {
				continue
			}
			givers := slices.DeleteFunc(slices.Clone(l[user]), func(key tuple.Key) bool { return !a.gives(key, gain, l[""]) })
			if slices.ContainsFunc(givers, func(key tuple.Key) bool { return a.givenSince(key, removal.By) }) {
				continue
			}
			for _, key := range givers {
				a.stop(user, Return{Tuple: key, Access: gain, Removal: removal}, effects)
			}
		}
	}
}

// stop withholds a tuple that only the new rules call for. Any other is in the way.
func (a assessment) stop(user string, found Return, effects *Effects) {
	if slices.Contains(a.due[user], found.Tuple) {
		if !slices.ContainsFunc(effects.Blocked, func(other Return) bool { return other.Tuple == found.Tuple }) {
			effects.Blocked = append(effects.Blocked, found)
		}
		return
	}
	effects.Withheld = append(effects.Withheld, found)
	for _, l := range []layout{a.after, a.during} {
		l[user] = slices.DeleteFunc(l[user], func(other tuple.Key) bool { return other == found.Tuple })
	}
}

func (a assessment) gives(key, question tuple.Key, links []tuple.Key) bool {
	return a.model.Answers(question, append([]tuple.Key{key}, links...))
}

// removals is what events have taken from one user. That is under any rules, since
// those in between can have hidden an access for a while.
type removals struct {
	// of has the latest first, and links has those that any of the rules call for.
	of    []Return
	links []tuple.Key
	// cut has the removals of a link, each of which took all that came through it.
	cut []Return
}

func (a assessment) removals(user string) removals {
	r := removals{links: slices.Clone(a.during[""])}
	possible := a.possibleTuples(user)
	id, isDatasource := strings.CutPrefix(a.name, fact.DatasourcePrefix)
	for _, era := range a.old.Eras() {
		if isDatasource && era.Rules.Datasource.HasLink() {
			r.links = append(r.links, era.Rules.Datasource.LinkOf(id))
		}
		for _, key := range possible {
			if removal, removed := era.Took(key); removed {
				r.of = append(r.of, Return{Tuple: key, Removal: removal})
			}
		}
	}
	for _, link := range distinct(r.links) {
		if removal, removed := a.old.RemovalOf(link); removed && removal.By.Kind == fact.Adopted {
			r.cut = append(r.cut, Return{Tuple: link, Removal: removal})
		}
	}
	slices.SortStableFunc(r.of, func(x, y Return) int { return cmp.Compare(y.Removal.By.Time, x.Removal.By.Time) })
	return r
}

// possibleTuples returns those that could give a user something. A userset also has what its object has as a parent.
func (a assessment) possibleTuples(user string) (keys []tuple.Key) {
	parent, _ := tuple.SplitUser(user)
	for _, object := range a.objects {
		for _, relation := range a.model.Writable(tuple.Type(object)) {
			for _, each := range slices.Compact([]string{user, parent}) {
				keys = append(keys, tuple.Key{User: each, Relation: relation, Object: object})
			}
		}
	}
	return slices.DeleteFunc(keys, func(key tuple.Key) bool { return a.model.ForbidsAlways(key) != nil })
}

// removalOf returns the latest removal of a tuple that gave some access.
func (a assessment) removalOf(access tuple.Key, r removals) (latest projection.Removal, found bool) {
	if i := slices.IndexFunc(r.of, func(each Return) bool { return a.gives(each.Tuple, access, r.links) }); i >= 0 {
		latest, found = r.of[i].Removal, true
	}
	for _, cut := range r.cut {
		if cut.Tuple.Object == access.Object && cut.Removal.By.Time > latest.By.Time {
			latest, found = cut.Removal, true
		}
	}
	return latest, found
}

// givenSince reports whether a tuple was given after a removal, or by the very event that made it.
func (a assessment) givenSince(key tuple.Key, removal fact.Fact) bool {
	for _, v := range []projection.View{a.target, a.old} {
		if backer, backed := v.Backer(key); backed {
			return backer.Time > removal.Time || backer.Stamp == removal.Stamp
		}
	}
	return a.stored[key] > removal.Time
}
