package resync

import (
	"slices"

	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// difference finds the facts that would make the ledger say what a database does.
type difference struct {
	Resync
	truth *Truth
	// held is the ledger. view has the deletions laid over it, and so lists only their objects.
	held, view projection.View

	// changes has the grants, roles and holders to state, removals among them.
	changes  map[fact.Key]fact.Fact
	extended []tuple.Key
	notes    []Note
	// covered counts the standing facts that the database is the truth on, and shared those of
	// its own facts that the ledger has had.
	covered, shared int
}

func (d *difference) compare() {
	d.changes = map[fact.Key]fact.Fact{}
	for key, wanted := range d.truth.facts {
		held, found := d.view.Facts.Get(key)
		if found {
			d.shared++
		}
		if found && d.truth.knowsNoLimits && gives(held) && !d.view.Ended(held) {
			wanted.Condition = held.Condition
			wanted.Expires = held.Expires
			d.truth.facts[key] = wanted
		}
		switch {
		case d.view.Expired(wanted) && sameValue(held, wanted):
			d.note(held, "it has expired, and the database cannot say whether it should have")
		case !found || !sameValue(held, wanted) || !stands(d.view, held):
			d.changes[key] = wanted
			d.noteExtension(held, wanted)
		}
	}
	for _, object := range d.held.Facts.Objects() {
		for f := range d.view.Facts.About(object) {
			if gives(f) && d.speaksFor(f) && stands(d.view, f) {
				d.compareHeld(f)
			}
		}
	}
}

// noteExtension keeps the tuples that would expire later, or never. They do not change today.
func (d *difference) noteExtension(held, wanted fact.Fact) {
	later := wanted.Expires == 0 || wanted.Expires > held.Expires
	if held.Expires != 0 && later && stands(d.view, held) {
		d.extended = slices.AppendSeq(d.extended, d.view.Gives(held))
	}
}

// stands reports whether a fact backs its tuples, or would but for an archiving or the like.
func stands(v projection.View, f fact.Fact) bool {
	return slices.ContainsFunc(standings(v, f), isInForce)
}

// standings has what a fact means for each tuple that it is in favour of.
func standings(v projection.View, f fact.Fact) (all []projection.Standing) {
	for key, inFavour := range projection.Stated(v.Rules, f) {
		for _, e := range v.Explain(key) {
			if inFavour && e.Fact.Key == f.Key {
				all = append(all, e.Standing)
			}
		}
	}
	return all
}

func isInForce(s projection.Standing) bool {
	return s == projection.Backs || s == projection.Suspended
}

// compareHeld ends a standing fact that the database lacks, if it would have had it.
func (d *difference) compareHeld(f fact.Fact) {
	if wanted, found := d.truth.facts[f.Key]; found {
		d.covered++
		// An adopted removal can end one of a fact's tuples, and leave the others.
		if slices.Contains(standings(d.view, f), projection.Ended) {
			d.changes[f.Key] = wanted
		}
		return
	}
	switch {
	case f.Kind == fact.Adopted && d.isWanted(f):
		d.covered++
		d.shared++
	case d.truth.reach.covers(d.view, f):
		d.covered++
		d.end(f)
	default:
		d.leave(f)
	}
}

// statedAs returns the key under which one origin would speak of an adopted tuple.
func (d *difference) statedAs(adopted fact.Fact, origin string) fact.Key {
	key := adopted.Key
	key.Kind = fact.Grant
	key.Origin = origin
	if isMembership(d.view, adopted) {
		key.Kind = fact.Role
		key.Relation = ""
	}
	return key
}

// isWanted reports whether the database gives an adopted tuple too.
func (d *difference) isWanted(adopted fact.Fact) bool {
	key := tuple.Key{User: adopted.Subject, Relation: adopted.Relation, Object: adopted.Object}
	return slices.ContainsFunc(d.Origins, func(origin string) bool {
		wanted, found := d.truth.facts[d.statedAs(adopted, origin)]
		return found && slices.Contains(slices.Collect(d.view.Gives(wanted)), key)
	})
}

func (d *difference) end(f fact.Fact) {
	key := f.Key
	if f.Kind == fact.Adopted {
		// Any later word on its tuple ends it, of whichever origin.
		key = d.statedAs(f, d.Origins[0])
	}
	if wanted, found := d.truth.facts[key]; found {
		d.changes[key] = wanted
		return
	}
	d.changes[key] = fact.Fact{Key: key, Level: fact.Removed}
}

func (d *difference) leave(f fact.Fact) {
	reason := d.truth.reach.doubt(f)
	_, replaced := d.truth.holders[projection.Scope(f)]
	if reason != "" && !replaced {
		d.note(f, reason)
	}
}

func (d *difference) note(f fact.Fact, reason string) {
	for key := range d.view.Gives(f) {
		d.notes = append(d.notes, Note{What: key.String(), Reason: reason})
	}
}

// compareBars returns the archivings and suspensions to set or lift. It notes those that stay in
// force because the database has no word on them.
func (d *difference) compareBars() (changed []fact.Key) {
	for bar, barred := range d.truth.barred {
		if barred != isBarred(d.view, bar) {
			changed = append(changed, bar)
		}
	}
	for _, bar := range d.held.Bars() {
		if _, said := d.truth.barred[bar.Key]; !said && isBarred(d.view, bar.Key) {
			reason := "it stays " + string(bar.Kind) + ", since the database has no status for it"
			d.notes = append(d.notes, Note{What: bar.Object, Reason: reason})
		}
	}
	return changed
}

func isBarred(v projection.View, bar fact.Key) bool {
	if bar.Kind == fact.Archived {
		return v.TeamArchived(bar.Object)
	}
	return v.SubjectSuspended(bar.Object)
}
