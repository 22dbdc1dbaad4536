package projection

import "github.com/tuplesync/tuplesync/internal/core/fact"

// Unmerged is the standing of a fact that the ledger has not taken in.
const Unmerged Standing = "unmerged"

// undoneBy has the mark that lifts each other mark.
var undoneBy = map[fact.Kind]fact.Kind{
	fact.Created:    fact.Deleted,
	fact.Archived:   fact.Activated,
	fact.Activated:  fact.Archived,
	fact.Suspended:  fact.Reinstated,
	fact.Reinstated: fact.Suspended,
}

// Fate says what has become of a fact that some event stated. Backs stands for any fact that is in
// force, even a removal.
func (v View) Fate(f fact.Fact) Evidence {
	held, found := v.Facts.Get(f.Key)
	if f.Kind == fact.List {
		held, found = v.Facts.List(f.Key)
	}
	endedBy, ended := v.endedBy(f)
	isTie := found && held.Time == f.Time
	switch {
	case f.Kind == fact.Parts:
		return v.fateOfPart(f, held)
	case found && held.Time > f.Time, isTie && fact.Compare(held, f) > 0 && v.Outranked(f):
		return Evidence{Fact: f, Standing: Ended, By: held}
	case isTie && fact.Compare(held, f) < 0 && v.Outranked(f):
		return Evidence{Fact: f, Standing: Unmerged}
	case isTie:
		return v.fateOfHeld(held)
	case ended:
		// It may have been compacted.
		return Evidence{Fact: f, Standing: Ended, By: endedBy}
	}
	return Evidence{Fact: f, Standing: Unmerged}
}

func (v View) fateOfPart(f, held fact.Fact) Evidence {
	switch {
	case v.Outranked(f):
		return Evidence{Fact: f, Standing: Ended}
	case held.Kind == "" || fact.Merge(held, f).Progress != held.Progress:
		return Evidence{Fact: f, Standing: Unmerged}
	}
	return Evidence{Fact: held, Standing: Backs}
}

func (v View) fateOfHeld(f fact.Fact) Evidence {
	fate := Evidence{Fact: f, Standing: Backs}
	// A fact is in force while it backs any of its tuples.
	for key, inFavour := range Stated(v.Rules, f) {
		if !inFavour || backsLink(f) {
			continue
		}
		for _, e := range v.Explain(key) {
			if e.Fact.Key == f.Key {
				fate = e
			}
		}
		if fate.Standing == Backs {
			return fate
		}
	}
	if fate.Standing != Backs || !v.Outranked(f) {
		return fate
	}
	by, ended := v.endedBy(f)
	if !ended {
		by, _ = v.current().mark(undoneBy[f.Kind], f.Object)
	}
	return Evidence{Fact: f, Standing: Ended, By: by}
}
