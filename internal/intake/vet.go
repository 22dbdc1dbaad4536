package intake

import (
	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/edge/publish"
)

// Vet returns the facts of an event that tuplesync is about to publish itself, or why the
// worker would reject it. It is how those events stay out of the dead letters.
func Vet(r *rules.Rules, m *model.Model, event events.Event) ([]fact.Fact, error) {
	if _, err := publish.Encode(events.DefaultNamespace, event); err != nil {
		return nil, err
	}
	statements, err := projection.Translate(r, event, fact.At(event.Time))
	if err != nil {
		return nil, err
	}
	for _, list := range listsOfSet(r, event.Data) {
		if err := list.check(m); err != nil {
			return nil, err
		}
	}
	facts := make([]fact.Fact, len(statements))
	for i, s := range statements {
		facts[i] = s.Fact
		for key, inFavour := range projection.Stated(r, s.Fact) {
			if !inFavour || s.Subject == "" {
				continue
			}
			if forbidden := m.Forbids(key, s.Condition); forbidden != nil {
				return nil, rejection(s, forbidden)
			}
		}
	}
	return facts, nil
}
