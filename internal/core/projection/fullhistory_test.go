package projection_test

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/app/modelfile"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
)

// streamed is a history of every type and field, as a stream holds it.
type streamed struct {
	present time.Time
	// messages has the history in another order, with copies.
	messages []events.Event
	// arrived has the first arrival of each event.
	arrived map[string]time.Time
}

// drawStream spreads the arrivals over the near expiries, and past a time that some events state.
func drawStream(t *rapid.T) streamed {
	world := oracle.World{
		Things:    rapid.IntRange(1, 2).Draw(t, "things"),
		Instants:  rapid.IntRange(1, 10).Draw(t, "instants"),
		Present:   oracle.Start.Add(time.Hour),
		BadClocks: rapid.Bool().Draw(t, "bad clocks"),
	}
	history := world.History(drawRandom(t, "history"), rapid.IntRange(1, 80).Draw(t, "length"))
	s := streamed{
		present:  world.Present,
		messages: oracle.Scramble(drawRandom(t, "arrivals"), history),
		arrived:  map[string]time.Time{},
	}
	for i, event := range slices.Backward(s.messages) {
		s.arrived[event.ID] = s.after(i)
	}
	return s
}

// after is the time at which some number of messages have arrived.
func (s streamed) after(messages int) time.Time {
	return s.present.Add(oracle.Soon * time.Duration(messages) / time.Duration(len(s.messages)))
}

func firstTimeOf(event events.Event, arrived time.Time) fact.FirstTime {
	return fact.FirstTime{
		Source: event.Source,
		ID:     event.ID,
		Type:   event.Type(),
		List:   projection.ListID(event),
		Time:   fact.At(arrived),
	}
}

// noteArrivals keeps the first times of the whole stream. A replica likewise reads those of all
// earlier messages before it takes its own.
func (m machine) noteArrivals(s streamed) {
	for _, event := range s.messages {
		if arrived := s.arrived[event.ID]; event.Time.IsZero() || event.Time.After(arrived) {
			for _, clock := range m.Facts.Remember(firstTimeOf(event, arrived)) {
				m.Facts.Merge(clock)
			}
		}
	}
}

// takeBatch merges some events, and settles only what the worker would.
func (m machine) takeBatch(t *rapid.T, batch []events.Event) {
	var facts []fact.Fact
	for _, event := range batch {
		at, untimed := m.Facts.Earliest(firstTimeOf(event, time.Time{}))
		if !untimed {
			at = fact.At(event.Time)
		}
		statements, err := projection.Translate(m.Rules, event, at)
		require.NoError(t, err)
		for _, s := range statements {
			facts = append(facts, s.Fact)
		}
	}
	prior := m.Before(facts)
	scopes := map[fact.Key][]fact.Fact{}
	for _, f := range facts {
		m.Facts.Merge(f)
		scopes[projection.Scope(f)] = append(scopes[projection.Scope(f)], f)
	}
	for _, ofScope := range scopes {
		m.settleKeys(slices.Collect(m.Changed(ofScope, prior)))
	}
}

func (m machine) settleKeys(keys []tuple.Key) {
	for _, key := range keys {
		if verdict := m.Judge(key); verdict.Present {
			m.store[key] = verdict.Condition
		} else {
			delete(m.store, key)
		}
	}
}

func (m *machine) passTime(until time.Time) {
	before := m.Now
	m.Now = fact.At(until)
	for f := range m.Facts.Expiring(before, m.Now) {
		m.settleKeys(slices.Collect(m.Touched(f)))
	}
}

func TestEveryTypeAndFieldGivesTheOraclesTuplesInAnyOrder(t *testing.T) {
	file, err := modelfile.Parse([]byte(oracle.ModelText(t)))
	require.NoError(t, err)
	rapid.Check(t, func(t *rapid.T) {
		s, m := drawStream(t), newMachine(t, "caipe")
		m.Model = file.Model
		m.noteArrivals(s)
		random := drawRandom(t, "order")
		compacts := rapid.Bool().Draw(t, "compacts")

		// Replicas take the messages in another order than the stream's.
		taken := oracle.Scramble(random, s.messages)
		for done := 0; done < len(taken); {
			batch := taken[done:min(done+1+random.IntN(6), len(taken))]
			m.passTime(s.after(done))
			m.takeBatch(t, batch)
			done += len(batch)
			if compacts {
				m.compact()
			}
		}

		for _, now := range []time.Time{s.after(len(taken)), s.present.AddDate(1, 0, 0)} {
			m.passTime(now)
			require.Equal(t, oracle.TuplesAt(now, s.messages, s.arrived), m.tuples())
		}
	})
}
