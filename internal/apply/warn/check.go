// Package warn finds out where an event that takes access did less, or far more, than it seems to.
//
// A Check goes through these steps, of which only Look and Ask call the store:
//
//	Begin    just after the merge: what did the event displace?
//	Look     before its deletes: does the store hold what the ledger never knew?
//	Correct  where it was merged before an earlier event: what would it have displaced?
//	Review   once every earlier event is merged: what is left, and why?
//	Ask      after its deletes: is there a copy, a foreign tuple, or a near miss?
//	Warnings
package warn

import (
	"slices"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/intake"
)

// Ledger calls a function with the facts, which hold still until that returns.
type Ledger func(read func(projection.View))

// Event is an accepted event.
type Event struct {
	Facts   []fact.Fact
	Arrived fact.Time
	// Discreet keeps its warnings from naming a tuple that it does not.
	Discreet bool
	// IsSet marks a grants-set, whose publisher means to replace even what it does not know of.
	IsSet bool
}

// Finding is what can be known only at an event's first merge, or before its deletes.
// A duplicate has none of it.
type Finding struct {
	// Fresh is set where the event was news to the ledger.
	Fresh bool `json:"fresh,omitzero"`
	// Displaced has the list and the holders that it replaced.
	Displaced []fact.Fact `json:"displaced,omitempty"`
	// Stood is for an event with a complete list, or a part of one. It has a byte for each of the
	// event's facts, which is 1 where that fact's key gave access before.
	Stood []byte `json:"stood,omitempty"`

	// Looked is set once the store has answered. Stored has what it held for the event to remove.
	Looked bool        `json:"looked,omitzero"`
	Stored []tuple.Key `json:"stored,omitempty"`
	// NewerCount foreign tuples were stored too late to be swept, and Newer has the first few.
	Newer      []tuple.Key `json:"newer,omitempty"`
	NewerCount int         `json:"newer_count,omitzero"`
	// The store takes AlikeCount tuples for ones that a sweep removes, and Alike has the first few.
	Alike      []tuple.Key `json:"alike,omitempty"`
	AlikeCount int         `json:"alike_count,omitzero"`
}

// Add takes in what another replica found of the same event.
func (f *Finding) Add(other Finding) {
	if other.Fresh && !f.Fresh {
		f.Fresh, f.Displaced, f.Stood = true, other.Displaced, other.Stood
	}
	f.Stored = slices.Concat(f.Stored, other.Stored)
	f.Looked = f.Looked || other.Looked
	if other.NewerCount > f.NewerCount {
		f.Newer, f.NewerCount = other.Newer, other.NewerCount
	}
	if other.AlikeCount > f.AlikeCount {
		f.Alike, f.AlikeCount = other.Alike, other.AlikeCount
	}
}

// Check is one event on its way to its warnings.
type Check struct {
	Event
	Finding
	// Hurried spares the store the costliest of Ask's reads, at the risk of a false warning
	// beside a duplicate that another replica has.
	Hurried bool
	// Finishes must be set before the review, on the part that finishes its list. Only that one has
	// the list's warnings.
	Finishes bool

	kept, still remarks
	// unmatched has the removals that the ledger had nothing for.
	unmatched []miss
	// removed has the tuples that have lost all backing.
	removed []tuple.Key
	// twins may repeat a removed tuple, and are foreign if they do.
	twins []twin
	// copies has those that do.
	copies []tuple.Key
	// tallies has one for each complete list.
	tallies []tally
	// newer has the facts that outrank a list in parts.
	newer []newerFact
	// setLists has a filter for each relation of a grants-set, and seemForeign what those found.
	setLists    []tuple.Key
	seemForeign []tuple.Stored
	// named has the tuples that a discreet event's warnings may show.
	named map[tuple.Key]bool
}

// MayWarn reports whether a fact can be one of an event that has warnings.
func MayWarn(f fact.Fact) bool {
	switch f.Kind {
	case fact.Deleted, fact.Archived, fact.Suspended, fact.List, fact.Parts, fact.Holder:
		return true
	case fact.Grant, fact.Role:
		return f.Level == fact.Removed
	default:
		return false
	}
}

// Begin returns nil for an event that takes no access. v has the event's facts, and prior is
// the ledger without them.
func Begin(v projection.View, event Event, prior projection.Prior) *Check {
	takesAccess := func(f fact.Fact) bool { return MayWarn(f) || demotes(v, f, prior) }
	if !slices.ContainsFunc(event.Facts, takesAccess) {
		return nil
	}
	return &Check{Event: event, Finding: FirstSight(v, event, prior)}
}

// FirstSight is what only an event's first merge can see. It also serves an event that takes no
// access yet, since an earlier one that is still to be merged may give it something to take.
func FirstSight(v projection.View, event Event, prior projection.Prior) Finding {
	c := Check{Event: event}
	for _, f := range event.Facts {
		c.Fresh = c.Fresh || (f.Kind != fact.Named && prior.IsNews(f))
		if displaced, found := displacedBy(f, prior); found {
			c.Displaced = append(c.Displaced, displaced)
		}
	}
	if slices.ContainsFunc(event.Facts, isList) {
		c.noteListed(v, prior)
	}
	return c.Finding
}

func isList(f fact.Fact) bool { return f.Kind == fact.List || f.Kind == fact.Parts }

// demotes reports whether a role of member follows one of admin.
func demotes(v projection.View, f fact.Fact, prior projection.Prior) bool {
	if f.Kind != fact.Role || f.Level != fact.Granted {
		return false
	}
	before, found := prior.Held(f.Key)
	if found && before.Level != fact.Admin && before.Stamp != f.Stamp {
		return false
	}
	held, _ := v.Facts.Get(f.Key)
	return held.Peak == fact.Admin
}

func displacedBy(f fact.Fact, prior projection.Prior) (fact.Fact, bool) {
	before, found := prior.Held(f.Key)
	if f.Kind == fact.Holder {
		before, found = prior.Holder(f)
	}
	return before, found && displaces(f, before)
}

// displaces reports whether the fact that came before one is of interest to its warnings.
func displaces(f, before fact.Fact) bool {
	switch f.Kind {
	case fact.List:
		return true
	case fact.Holder:
		return before.Subject != f.Subject && fact.Compare(f, before) > 0
	case fact.Role:
		return before.Level == fact.Admin && f.Level == fact.Granted
	default:
		return false
	}
}

// Unknown returns the tuples that the event removes and that no fact ever backed.
func (c *Check) Unknown(v projection.View) (keys []tuple.Key) {
	if !c.Fresh {
		return nil
	}
	for _, f := range c.Facts {
		if isRevoke(f) && !everBacked(v, f, nil) {
			keys = slices.AppendSeq(keys, v.Own(f))
		}
	}
	return keys
}

func isRevoke(f fact.Fact) bool {
	return (f.Kind == fact.Grant || f.Kind == fact.Role) && f.Level == fact.Removed
}

// everBacked reports whether any of a fact's tuples was ever granted. later may be nil.
func everBacked(v projection.View, f fact.Fact, later Later) bool {
	if held, _ := v.Facts.Get(f.Key); held.Peak != fact.Removed {
		return true
	}
	for key := range v.Own(f) {
		backed := slices.ContainsFunc(v.Explain(key), func(e projection.Evidence) bool {
			return e.Fact.Peak != fact.Removed && (later == nil || !later(e.Fact.Stamp))
		})
		if backed || v.Traced(key) {
			return true
		}
	}
	return false
}

// Swept notes a tuple that a sweep has read. One that the ledger wants is left to the review.
func (c *Check) Swept(v projection.View, stored tuple.Stored) {
	if len(c.Stored) == 0 {
		c.Stored = append(c.Stored, stored.Key)
	}
	if fact.At(stored.At) > c.Arrived || v.Classify(stored) != projection.Foreign {
		return
	}
	if c.Facts[0].Kind != fact.Deleted && v.Spared(stored.Key) {
		return
	}
	c.NewerCount++
	if len(c.Newer) < shown {
		c.Newer = append(c.Newer, stored.Key)
	}
}

// Copies returns the foreign copies that Ask has found.
func (c *Check) Copies() []tuple.Key { return c.copies }

// names reports whether a warning may show a tuple.
func (c *Check) names(key tuple.Key) bool { return !c.Discreet || c.named[key] }

// Worth reports whether the store's part of a finding can bear on a warning, so that another
// replica needs it.
func (f Finding) Worth() bool { return len(f.Stored) > 0 || f.Looked }

// NeedsFirstSight reports whether a fact's warnings need what only its first merge can see, even if
// that is just that the fact was news.
func NeedsFirstSight(f fact.Fact) bool { return Replaces(f) || projection.Sweeps(f) }

// EventOf describes an accepted item for its check.
func EventOf(item *intake.Item) Event {
	return Event{
		Facts:    item.Facts,
		Arrived:  fact.At(item.Arrived),
		Discreet: IsDiscreet(item.Header),
		IsSet:    item.Event.Type() == events.TypeGrantsSet,
	}
}

// IsDiscreet reports whether a message's headers ask for discretion.
func IsDiscreet(header map[string][]string) bool {
	return len(header[events.HeaderDiscreet]) > 0
}
