package chronicle

import (
	"fmt"
	"time"

	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/query/explain"
)

// Outcome is what has become of an event by now. Its receipt said how it stood on arrival.
type Outcome string

// The outcomes.
const (
	// Applied means that some or all of it is in force.
	Applied Outcome = "applied"
	// Superseded means that newer facts have ended or replaced all of it.
	Superseded Outcome = "superseded"
	Expired    Outcome = "expired"
	// Suspended means that it will count again when a suspension or an archiving is lifted, or a
	// datasource is created again.
	Suspended Outcome = "suspended"
	Rejected  Outcome = "rejected"
	// Waiting means that the ledger has not taken it in.
	Waiting Outcome = "waiting"
)

// livelier orders standings by how much of an event they leave. The liveliest speaks for the event.
var livelier = map[projection.Standing]int{
	projection.Expired:   1,
	projection.Suspended: 2,
	projection.Backs:     3,
	projection.Unmerged:  4,
}

// fateOf judges the facts that one event stated of the thing. There is at least one.
func fateOf(v projection.View, facts []fact.Fact) Fate {
	var liveliest, repeated projection.Evidence
	inForce, repeats := 0, 0
	for _, f := range facts {
		e := follow(v, f)
		if isRepeated(e) {
			repeated = e
			repeats++
			continue
		}
		if liveliest.Standing == "" || livelier[e.Standing] > livelier[liveliest.Standing] {
			liveliest = e
		}
		if e.Standing == projection.Backs {
			inForce++
		}
	}
	if repeats == len(facts) {
		// The access may well last, and the reader must not think that it ended.
		by := explain.Describe(repeated.By)
		return Fate{Outcome: Superseded, Became: "a later event says the same", By: &by}
	}
	fate := inWords(liveliest)
	fate.Became = counted(fate, len(facts), inForce, repeats)
	if missing := missingParts(v, facts); fate.Outcome == Applied && missing != "" {
		fate.Became += ", and its list ends nothing until these parts come: " + missing
	}
	return fate
}

// follow gives a fact the end of the later one that says the same, if that has come to one.
func follow(v projection.View, f fact.Fact) projection.Evidence {
	e := v.Fate(f)
	if !isRepeated(e) {
		return e
	}
	later := v.Fate(e.By)
	if later.Standing == projection.Ended || later.Standing == projection.Expired {
		return later
	}
	return e
}

func isRepeated(e projection.Evidence) bool {
	a, b := e.Fact, e.By
	return a.Key == b.Key && a.Kind != fact.List &&
		a.Level == b.Level && a.Condition == b.Condition && a.Expires == b.Expires
}

// counted is a fate's words for an event whose facts have fared differently.
func counted(fate Fate, all, inForce, repeats int) string {
	switch {
	case fate.Outcome == Applied && inForce < all:
		verb := "are"
		if inForce == 1 {
			verb = "is"
		}
		words := fmt.Sprintf("%d of its %d facts %s in force", inForce, all, verb)
		if repeats > 0 {
			words += fmt.Sprintf(", and later events say the same as %d", repeats)
		}
		return words
	case repeats > 0:
		return fmt.Sprintf("later events say the same as %d of its %d facts; of the rest: %s",
			repeats, all, fate.Became)
	}
	return fate.Became
}

func inWords(e projection.Evidence) Fate {
	var fate Fate
	switch e.Standing {
	case projection.Backs:
		return Fate{Outcome: Applied, Became: "in force"}
	case projection.Unmerged:
		return Fate{Outcome: Waiting, Became: "not in the ledger yet: see `tuplesync status`"}
	case projection.Expired:
		at := e.Fact.Expires.UTC().Format(time.RFC3339)
		return Fate{Outcome: Expired, Became: "ran out at " + at}
	case projection.Suspended:
		fate = Fate{Outcome: Suspended, Became: "held back"}
	default:
		fate = Fate{Outcome: Superseded, Became: "no longer in force"}
	}
	if e.By.Kind == "" {
		return fate
	}
	by := explain.Describe(e.By)
	fate.By = &by
	sameKey := e.By.Key == e.Fact.Key
	if sameKey && e.By.Kind == fact.List {
		by.Says = "a later complete list replaced it"
	}
	// "No longer in force" would read as if a removal was undone, or a renewed grant was taken.
	switch {
	case isRemoval(e.Fact) && (e.By.Kind == fact.List || e.By.Kind == fact.Deleted):
		fate.Became = "the removal stands, and " + by.Says
	case sameKey && e.Fact.Level != fact.Removed && e.By.Level != fact.Removed:
		fate.Became = "replaced, since " + by.SaysUntil()
	default:
		fate.Became += ", since " + by.SaysUntil()
	}
	return fate
}

func isRemoval(f fact.Fact) bool {
	return f.Level == fact.Removed && f.Subject != ""
}

func missingParts(v projection.View, facts []fact.Fact) string {
	for _, f := range facts {
		if held, found := v.Facts.Get(f.Key); found && f.Kind == fact.Parts {
			return held.PartedList().Missing()
		}
	}
	return ""
}
