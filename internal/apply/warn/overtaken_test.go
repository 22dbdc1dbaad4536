package warn_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/apply/warn"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/testkit/scene"
)

func TestAListCountsWhomAListThatWasMergedJustBeforeItNamed(t *testing.T) {
	v := scene.After(t)
	listAt := func(at fact.Time) (facts []fact.Fact) {
		grants := map[string][]string{"reader": {"user:anne"}}
		event := events.Event{Data: events.GrantsSet{Resource: "agent:a", Grants: grants}}
		statements, err := projection.Translate(v.Rules, event, at)
		require.NoError(t, err)
		for _, s := range statements {
			facts = append(facts, s.Fact)
		}
		return facts
	}
	earlier, later := listAt(1), listAt(2)
	scouted := warn.Begin(v.With(later), warn.Event{Facts: later}, v.Before(later))
	var overtaken warn.Overtaken
	v = v.With(earlier)
	for _, f := range earlier {
		overtaken.Note(v, f)
	}

	scouted.Correct(v.With(later), &overtaken)

	assert.Equal(t, warn.Counts{"reader": {Had: 1}}, scouted.CountListed())
}
