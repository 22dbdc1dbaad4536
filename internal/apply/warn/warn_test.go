package warn_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/app/modelfile"
	"github.com/tuplesync/tuplesync/internal/apply/warn"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
)

const seeds = 150

// step is one event, the warnings that the ledger alone gives it, and the oracle's tuples after it.
type step struct {
	event    events.Event
	warnings []events.Warning
	tuples   []string
}

func play(t *testing.T, history []events.Event, m *model.Model, now time.Time) (steps []step) {
	caipe, err := rules.Load(rules.Default)
	require.NoError(t, err)
	v := projection.View{Facts: fact.NewIndex(), Rules: caipe, Model: m, Now: fact.At(now)}
	for i, event := range history {
		statements, err := projection.Translate(caipe, event, fact.At(event.Time))
		require.NoError(t, err)
		var facts []fact.Fact
		for _, s := range statements {
			facts = append(facts, s.Fact)
		}
		prior := v.Before(facts)
		for _, f := range facts {
			v.Facts.Merge(f)
		}
		next := step{event: event, tuples: oracle.TuplesAt(now, history[:i+1], nil)}
		check := warn.Begin(v, warn.Event{Facts: facts, Arrived: v.Now}, prior)
		if check != nil {
			part, isPart := warn.PartsFact(facts)
			check.Finishes = isPart && prior.Finishes(part)
			check.Review(v, func(fact.Stamp) bool { return false })
			check.Entries(nil)
			next.warnings = check.Warnings().All()
		}
		steps = append(steps, next)
	}
	return steps
}

func eachStep(t *testing.T, judge func(s step, where string)) {
	file, err := modelfile.Read(oracle.ModelFile(t))
	require.NoError(t, err)
	now := oracle.Start.AddDate(1, 0, 0)
	for seed := range uint64(seeds) {
		world := oracle.World{Things: 2, Instants: 25}
		if seed%2 == 1 {
			world.Present = now
		}
		for i, s := range play(t, world.History(oracle.Random(seed), 40), file.Model, now) {
			judge(s, fmt.Sprintf("seed %d, event %d: %+v: %v", seed, i, s.event, s.warnings))
		}
	}
}

func (s step) holds(key string) bool {
	return slices.ContainsFunc(s.tuples, func(text string) bool {
		return text == key || strings.HasPrefix(text, key+" ")
	})
}

func TestWhatAWarningSaysOfATupleIsTrue(t *testing.T) {
	claims := 0
	eachStep(t, func(s step, where string) {
		for _, warning := range s.warnings {
			for sentence := range strings.SplitSeq(warning.Message, "; ") {
				if key, _, found := strings.Cut(sentence, " stays, "); found {
					require.True(t, s.holds(key), where)
					claims++
				}
				if key, _, found := strings.Cut(sentence, " is gone, "); found {
					require.False(t, s.holds(key), where)
				}
			}
		}
	})
	require.Greater(t, claims, seeds)
}

func TestADeletionWarnsJustWhenItLeavesATuple(t *testing.T) {
	eachStep(t, func(s step, where string) {
		var names []string
		switch data := s.event.Data.(type) {
		case events.ResourceDeleted:
			names = []string{data.Resource}
		case events.DatasourceDeleted:
			names = []string{
				"knowledge_base:" + data.DatasourceID,
				"data_source:" + data.DatasourceID,
			}
		default:
			return
		}
		left := slices.ContainsFunc(s.tuples, func(text string) bool {
			words := strings.Fields(strings.ReplaceAll(text, "#", " "))
			return slices.ContainsFunc(words, func(word string) bool {
				return slices.Contains(names, word)
			})
		})
		require.Equal(t, left, len(s.warnings) > 0, where)
	})
}

func TestASuspensionWarnsJustWhenItLeavesATuple(t *testing.T) {
	warned := 0
	eachStep(t, func(s step, where string) {
		data, _ := s.event.Data.(events.SubjectStatusChanged)
		if data.Status != events.StatusSuspended {
			return
		}
		left := slices.ContainsFunc(s.tuples, func(text string) bool {
			subject, _, _ := strings.Cut(strings.Fields(text)[0], "#")
			spared := oracle.Model{}.OnlyDenies(text) || oracle.IsLink(text)
			return subject == data.Subject && !spared
		})
		require.Equal(t, left, len(s.warnings) > 0, where)
		warned += len(s.warnings)
	})
	require.Positive(t, warned)
}
