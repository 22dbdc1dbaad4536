package projection_test

import (
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
)

// machine does what the worker does, with maps for servers: it writes only the tuples
// that a batch touches, so a fault in Touched shows as well as one in Judge.
type machine struct {
	projection.View
	store map[tuple.Key]tuple.Condition
}

func newMachine(t require.TestingT, preset string) machine {
	r, err := rules.Load(preset)
	require.NoError(t, err)
	return machine{projection.View{Facts: fact.NewIndex(), Rules: r}, map[tuple.Key]tuple.Condition{}}
}

func (m machine) apply(t require.TestingT, batch ...events.Event) {
	var stated []projection.Statement
	for _, event := range batch {
		statements, err := projection.Translate(m.Rules, event, fact.At(event.Time))
		require.NoError(t, err)
		stated = append(stated, statements...)
	}
	for _, s := range stated {
		m.Facts.Merge(s.Fact)
	}
	for _, s := range stated {
		for key := range m.Touched(s.Fact) {
			if verdict := m.Judge(key); verdict.Present {
				m.store[key] = verdict.Condition
			} else {
				delete(m.store, key)
			}
		}
	}
}

func (m machine) tuples() (all []string) {
	for key, condition := range m.store {
		all = append(all, strings.TrimSuffix(key.String()+" with "+string(condition), " with "))
	}
	slices.Sort(all)
	return all
}

func (m machine) applyScrambled(t *rapid.T, history []events.Event) {
	random := oracle.Random(rapid.Uint64().Draw(t, "order"))
	for left := oracle.Scramble(random, history); len(left) > 0; {
		size := min(1+random.IntN(6), len(left))
		m.apply(t, left[:size]...)
		left = left[size:]
	}
}

func drawHistory(t *rapid.T) []events.Event {
	world := oracle.World{Things: rapid.IntRange(1, 3).Draw(t, "things"), Instants: rapid.IntRange(1, 20).Draw(t, "instants")}
	return world.History(oracle.Random(rapid.Uint64().Draw(t, "history")), rapid.IntRange(1, 60).Draw(t, "length"))
}

func TestAnyOrderGivesTheOraclesTuples(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		history, m := drawHistory(t), newMachine(t, "caipe")
		m.applyScrambled(t, history)
		require.Equal(t, oracle.Tuples(history), m.tuples())

		// A full projection, as a repair makes it, agrees with the step-by-step one.
		whole := map[tuple.Key]tuple.Condition{}
		for _, object := range m.Facts.Objects() {
			for key := range m.Favoured(object) {
				if verdict := m.Judge(key); verdict.Present {
					whole[key] = verdict.Condition
				}
			}
		}
		require.Equal(t, m.store, whole)
	})
}

func TestCompactionChangesNoVerdict(t *testing.T) {
	compacted := 0
	rapid.Check(t, func(t *rapid.T) {
		preset, history := rapid.SampledFrom([]string{"caipe", "caipe-mirror"}).Draw(t, "preset"), drawHistory(t)
		plain, lean := newMachine(t, preset), newMachine(t, preset)
		spoken := map[tuple.Key]bool{}
		for _, event := range oracle.Scramble(oracle.Random(rapid.Uint64().Draw(t, "order")), history) {
			plain.apply(t, event)
			lean.apply(t, event)
			for _, object := range lean.Facts.Objects() {
				for _, f := range slices.Collect(lean.Facts.About(object)) {
					if !lean.DeadWeight(f) {
						continue
					}
					for key := range lean.Touched(f) {
						spoken[key] = true
					}
					lean.Facts.Merge(fact.Trace(f.Key))
					lean.Facts.Remove(f.Key)
					compacted++
				}
			}
		}
		require.Equal(t, plain.store, lean.store)
		for key := range spoken {
			require.Equal(t, plain.Classify(tuple.Stored{Key: key, At: time.Now()}), lean.Classify(tuple.Stored{Key: key, At: time.Now()}), key)
		}
	})
	assert.Positive(t, compacted)
}

func adopted(text string, action events.Action) events.Data {
	words := strings.Fields(text)
	return events.TupleAdopted{User: words[0], Relation: words[1], Object: words[2], Action: action}
}

func TestAdoptionsGiveOneResultInAnyOrderUnderEveryPreset(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		preset := rapid.SampledFrom(slices.DeleteFunc(rules.Presets(), func(name string) bool { return !strings.HasPrefix(name, "caipe") })).Draw(t, "preset")
		history, seen := drawHistory(t), map[tuple.Key]tuple.Condition{}
		for _, event := range history {
			alone := newMachine(t, preset)
			alone.apply(t, event)
			maps.Copy(seen, alone.store)
		}
		for _, key := range slices.SortedFunc(maps.Keys(seen), tuple.Compare) {
			for n := rapid.IntRange(0, 2).Draw(t, "adoptions"); n > 0 && key.Relation != "parent_kb"; n-- {
				at := oracle.Start.Add(time.Duration(rapid.IntRange(0, 20).Draw(t, "at")) * time.Second)
				action := rapid.SampledFrom([]events.Action{events.ActionGrant, events.ActionRevoke}).Draw(t, "action")
				history = append(history, events.Event{ID: "a", Source: "watch", Time: at, Data: adopted(key.String(), action)})
			}
		}
		atOnce, scrambled := newMachine(t, preset), newMachine(t, preset)
		atOnce.apply(t, history...)
		scrambled.applyScrambled(t, history)
		require.Equal(t, atOnce.tuples(), scrambled.tuples())
	})
}

func TestWhatAdoptionMeans(t *testing.T) {
	const member = "user:a member team:t"
	role := func(origin string, role events.Role) events.Data {
		return events.TeamMembershipChanged{Team: "t", Origin: origin, Members: []events.Member{{Subject: "user:a", Role: role}}}
	}
	added, removed := adopted(member, events.ActionGrant), adopted(member, events.ActionRevoke)
	for name, c := range map[string]struct {
		inTimeOrder []events.Data
		exists      bool
	}{
		"it outranks an older removal":           {[]events.Data{role("okta", "none"), added}, true},
		"a later removal of any origin ends it":  {[]events.Data{added, role("okta", "none")}, false},
		"a later complete list ends it":          {[]events.Data{added, events.TeamMembershipChanged{Team: "t", Complete: true}}, false},
		"a later grant takes it over":            {[]events.Data{added, role("okta", "member"), role("okta", "none")}, false},
		"a deletion ends it":                     {[]events.Data{added, events.ResourceDeleted{Resource: "user:a"}}, false},
		"a removal ends every origin":            {[]events.Data{role("okta", "member"), role("", "member"), removed}, false},
		"a later event outranks a removal":       {[]events.Data{removed, role("okta", "member")}, true},
		"what a removal ended is not taken back": {[]events.Data{role("okta", "member"), removed, added, role("", "none")}, false},
	} {
		var history []events.Event
		for i, data := range c.inTimeOrder {
			history = append(history, events.Event{ID: "e", Source: "s", Time: oracle.Start.Add(time.Duration(i)), Data: data})
		}
		for order := range oracle.Orders(history) {
			m := newMachine(t, "caipe")
			for _, event := range order {
				m.apply(t, event)
			}
			assert.Equal(t, c.exists, slices.Contains(m.tuples(), member), name)
		}
	}
}

func TestScenariosInEveryOrder(t *testing.T) {
	for _, scenario := range oracle.Scenarios(t) {
		assert.ElementsMatch(t, scenario.Tuples, oracle.Tuples(scenario.Events), "the oracle on %s", scenario.Name)
		for order := range oracle.Orders(scenario.Events) {
			m := newMachine(t, "caipe")
			for _, event := range order {
				m.apply(t, event)
			}
			require.ElementsMatch(t, scenario.Tuples, m.tuples(), scenario.Name)
		}
	}
}

func BenchmarkProject(b *testing.B) {
	history, m := oracle.World{Things: 2000, Instants: 1 << 20}.History(oracle.Random(1), 20_000), newMachine(b, "caipe")
	m.apply(b, history...)
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		m.apply(b, history[i%len(history)])
	}
}
