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
	var liveliest projection.Evidence
	inForce := 0
	for i, f := range facts {
		e := v.Fate(f)
		if i == 0 || livelier[e.Standing] > livelier[liveliest.Standing] {
			liveliest = e
		}
		if e.Standing == projection.Backs {
			inForce++
		}
	}
	fate := inWords(liveliest)
	if fate.Outcome == Applied && inForce < len(facts) {
		fate.Became = fmt.Sprintf("%d of its %d facts are in force", inForce, len(facts))
	}
	if missing := missingParts(v, facts); fate.Outcome == Applied && missing != "" {
		fate.Became += ", and its list ends nothing until these parts come: " + missing
	}
	return fate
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
	switch {
	case e.By.Key == e.Fact.Key && e.By.Kind == fact.List:
		by.Says = "a later complete list replaced it"
	case e.By.Key == e.Fact.Key && saysTheSame(e.By, e.Fact):
		// The access may well last, and the reader must not think that it ended.
		return Fate{Outcome: Superseded, Became: "a later event says the same", By: &by}
	}
	fate.Became += ", since " + by.Says
	fate.By = &by
	return fate
}

func saysTheSame(a, b fact.Fact) bool {
	return a.Level == b.Level && a.Condition == b.Condition && a.Expires == b.Expires
}

func missingParts(v projection.View, facts []fact.Fact) string {
	for _, f := range facts {
		if held, found := v.Facts.Get(f.Key); found && f.Kind == fact.Parts {
			return held.PartedList().Missing()
		}
	}
	return ""
}
