package projection_test

import (
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/app/modelfile"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/model"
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

// present is when every history is applied.
var present = oracle.Start.Add(24 * time.Hour)

// denying is a model that only subtracts what the oracle's does.
var denying = sync.OnceValue(func() *model.Model {
	file, err := modelfile.Parse([]byte(`model
  schema 1.1
type user
type document
  relations
    define blocked: [user]
    define viewer: [user] but not blocked
`))
	if err != nil {
		panic(err)
	}
	return file.Model
})

func newMachine(t require.TestingT, preset string) machine {
	r, err := rules.Load(preset)
	require.NoError(t, err)
	now := fact.At(present)
	return machine{
		View:  projection.View{Facts: fact.NewIndex(), Rules: r, Now: now, Model: denying()},
		store: map[tuple.Key]tuple.Condition{},
	}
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
		m.settleKeys(slices.Collect(m.Touched(s.Fact)))
	}
}

func (m machine) tuples() (all []string) {
	for key, condition := range m.store {
		text := key.String()
		if condition != "" {
			text += " with " + string(condition)
		}
		all = append(all, text)
	}
	slices.Sort(all)
	return all
}

func (m machine) applyScrambled(t *rapid.T, history []events.Event) {
	random := drawRandom(t, "order")
	for left := oracle.Scramble(random, history); len(left) > 0; {
		size := min(1+random.IntN(6), len(left))
		m.apply(t, left[:size]...)
		left = left[size:]
	}
}

func drawRandom(t *rapid.T, label string) *rand.Rand {
	return oracle.Random(rapid.Uint64().Draw(t, label))
}

func drawHistory(t *rapid.T) []events.Event {
	world := oracle.World{
		Things:   rapid.IntRange(1, 3).Draw(t, "things"),
		Instants: rapid.IntRange(1, 20).Draw(t, "instants"),
	}
	if rapid.Bool().Draw(t, "of format 3") {
		world.Present = present
	}
	return world.History(drawRandom(t, "history"), rapid.IntRange(1, 60).Draw(t, "length"))
}

func TestAnyOrderGivesTheOraclesTuples(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		history, m := drawHistory(t), newMachine(t, "caipe")
		m.applyScrambled(t, history)
		require.Equal(t, oracle.TuplesAt(present, history, nil), m.tuples())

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

// compact seals the lists in parts, and replaces all dead weight by traces. It returns the tuples
// that the dead weight spoke of.
func (m machine) compact() (spoken []tuple.Key) {
	for _, parts := range m.Facts.OfKind(fact.Parts) {
		for _, seal := range m.Seals(parts) {
			m.Facts.Merge(seal)
		}
	}
	for _, object := range m.Facts.Objects() {
		for _, f := range slices.Collect(m.Facts.About(object)) {
			if m.DeadWeight(f) {
				spoken = slices.AppendSeq(spoken, m.Touched(f))
				m.Facts.Merge(fact.Trace(f.Key))
				m.Facts.Remove(f.Key)
			}
		}
	}
	return spoken
}

func TestCompactionChangesNoVerdict(t *testing.T) {
	compacted := 0
	rapid.Check(t, func(t *rapid.T) {
		preset := rapid.SampledFrom([]string{"caipe", "caipe-mirror"}).Draw(t, "preset")
		history := drawHistory(t)
		history = append(history, drawAdoptions(t, preset, history)...)
		plain, lean := newMachine(t, preset), newMachine(t, preset)
		var spoken []tuple.Key
		for _, event := range oracle.Scramble(drawRandom(t, "order"), history) {
			plain.apply(t, event)
			lean.apply(t, event)
			spoken = append(spoken, lean.compact()...)
		}
		require.Equal(t, plain.store, lean.store)
		for _, key := range spoken {
			stored := tuple.Stored{Key: key, At: time.Now()}
			require.Equal(t, plain.Classify(stored), lean.Classify(stored), key)
		}
		compacted += len(spoken)
	})
	assert.Positive(t, compacted)
}

func adopted(text string, action events.Action) events.Data {
	words := strings.Fields(text)
	return events.TupleAdopted{User: words[0], Relation: words[1], Object: words[2], Action: action}
}

// drawAdoptions adopts up to two changes of each tuple, but the link, that some event calls for.
func drawAdoptions(t *rapid.T, preset string, history []events.Event) (adoptions []events.Event) {
	seen := map[tuple.Key]tuple.Condition{}
	for _, event := range history {
		alone := newMachine(t, preset)
		alone.apply(t, event)
		maps.Copy(seen, alone.store)
	}
	actions := rapid.SampledFrom([]events.Action{events.ActionGrant, events.ActionRevoke})
	for _, key := range slices.SortedFunc(maps.Keys(seen), tuple.Compare) {
		if key.Relation == "parent_kb" {
			continue
		}
		for range rapid.IntRange(0, 2).Draw(t, "adoptions") {
			seconds := rapid.IntRange(0, 20).Draw(t, "at")
			adoptions = append(adoptions, events.Event{
				ID:     "a",
				Source: "watch",
				Time:   oracle.Start.Add(time.Duration(seconds) * time.Second),
				Data:   adopted(key.String(), actions.Draw(t, "action")),
			})
		}
	}
	return adoptions
}

func TestAdoptionsGiveOneResultInAnyOrderUnderEveryPreset(t *testing.T) {
	// The histories are written for CAIPE's types.
	presets := slices.DeleteFunc(rules.Presets(), func(name string) bool {
		return !strings.HasPrefix(name, "caipe")
	})
	rapid.Check(t, func(t *rapid.T) {
		preset := rapid.SampledFrom(presets).Draw(t, "preset")
		history := drawHistory(t)
		history = append(history, drawAdoptions(t, preset, history)...)
		atOnce, scrambled := newMachine(t, preset), newMachine(t, preset)
		atOnce.apply(t, history...)
		scrambled.applyScrambled(t, history)
		require.Equal(t, atOnce.tuples(), scrambled.tuples())
	})
}

func TestWhatAdoptionMeans(t *testing.T) {
	const member = "user:a member team:t"
	role := func(origin string, role events.Role) events.Data {
		members := []events.Member{{Subject: "user:a", Role: role}}
		return events.TeamMembershipChanged{Team: "t", Origin: origin, Members: members}
	}
	var (
		added   = adopted(member, events.ActionGrant)
		removed = adopted(member, events.ActionRevoke)
		joined  = role("okta", events.RoleMember)
		left    = role("okta", events.RoleNone)
		emptied = events.TeamMembershipChanged{Team: "t", Complete: true}
		deleted = events.ResourceDeleted{Resource: "user:a"}
	)
	for name, c := range map[string]struct {
		inTimeOrder []events.Data
		exists      bool
	}{
		"it outranks an older removal":          {[]events.Data{left, added}, true},
		"a later removal of any origin ends it": {[]events.Data{added, left}, false},
		"a later complete list ends it":         {[]events.Data{added, emptied}, false},
		"a later grant takes it over":           {[]events.Data{added, joined, left}, false},
		"a deletion ends it":                    {[]events.Data{added, deleted}, false},
		"a later event outranks a removal":      {[]events.Data{removed, joined}, true},
		"a removal ends every origin": {
			[]events.Data{joined, role("", events.RoleMember), removed}, false,
		},
		"what a removal ended is not taken back": {
			[]events.Data{joined, removed, added, role("", events.RoleNone)}, false,
		},
	} {
		var history []events.Event
		for i, data := range c.inTimeOrder {
			at := oracle.Start.Add(time.Duration(i))
			history = append(history, events.Event{ID: "e", Source: "s", Time: at, Data: data})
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
		byOracle := oracle.Tuples(scenario.Events)
		assert.ElementsMatch(t, scenario.Tuples, byOracle, "the oracle on %s", scenario.Name)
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
	world := oracle.World{Things: 2000, Instants: 1 << 20}
	history := world.History(oracle.Random(1), 20_000)
	m := newMachine(b, "caipe")
	m.apply(b, history...)
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		m.apply(b, history[i%len(history)])
	}
}
