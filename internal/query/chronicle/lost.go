package chronicle

import (
	"cmp"
	"slices"
	"time"

	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
)

// Loss is what the stream no longer holds, after its retention, a purge or its deletion.
type Loss struct {
	// Events counts those that are gone, whatever they named. A stream that was made anew cannot
	// count those of the one before it.
	Events uint64 `json:"events"`
	// KeptSince is when the oldest event that is left arrived.
	KeptSince time.Time `json:"kept_since,omitzero"`
	// Remembered has the lost events that still have a fact about the thing in the ledger.
	Remembered []Remembered `json:"remembered"`
}

// Remembered is what the ledger still has of an event that the stream has lost.
type Remembered struct {
	ID     string    `json:"id"`
	Source string    `json:"source"`
	Time   time.Time `json:"time"`
	Says   string    `json:"says"`
	Fate
}

// rememberedOf groups the ledger's facts about a thing by their events.
func rememberedOf(v projection.View, t thing) map[identity][]fact.Fact {
	remembered := map[identity][]fact.Fact{}
	keep := func(f fact.Fact) {
		if f.ID != "" && !f.Doubtful && t.isNamedBy(f) {
			event := identity{f.Source, f.ID}
			remembered[event] = append(remembered[event], f)
		}
	}
	for _, name := range t.names {
		for f := range v.Facts.About(name) {
			keep(f)
		}
		for f := range v.Facts.Naming(objectOf(name)) {
			if !t.is(f.Object) {
				keep(f)
			}
		}
	}
	return remembered
}

// loss is for the end of the search. stored counts the events that the stream ever had.
func (s *search) loss(stored uint64) *Loss {
	loss := &Loss{Events: stored - min(s.read, stored), KeptSince: s.keptSince}
	for event, facts := range s.unseen {
		slices.SortFunc(facts, fact.Compare)
		remembered := Remembered{
			ID:     event.id,
			Source: event.source,
			Time:   facts[0].Time.UTC(),
			Says:   says(facts),
		}
		s.Ledger.Read(func(v projection.View) { remembered.Fate = fateOf(v, facts) })
		loss.Remembered = append(loss.Remembered, remembered)
	}
	if loss.Events == 0 && len(loss.Remembered) == 0 {
		return nil
	}
	slices.SortFunc(loss.Remembered, func(a, b Remembered) int {
		return cmp.Or(a.Time.Compare(b.Time), cmp.Compare(a.Source, b.Source),
			cmp.Compare(a.ID, b.ID))
	})
	return loss
}
