package machine_test

import (
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/app/modelfile"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/publish"
	"github.com/tuplesync/tuplesync/internal/intake"
	"github.com/tuplesync/tuplesync/internal/testkit/machine"
	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
)

// memory is the worker's pure core, with maps for its servers. This file is the replica.
type memory struct {
	clock time.Time
	// view and gap are the ledger, and merged is its bookmark.
	view   projection.View
	gap    bool
	merged int

	stream       []message
	purged, seen int
	letters      map[string]message
	// stages and doubts are the journal.
	stages []projection.Stage
	doubts []fact.Fact

	// store has when each tuple was stored, and models has the newest first.
	store  map[tuple.Key]time.Time
	models []*model.Model
	policy string
}

type message struct {
	machine.Arrival
	arrived time.Time
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

var parsed sync.Map

func parseOnce[T any](name any, parse func() T) T {
	if _, found := parsed.Load(name); !found {
		parsed.LoadOrStore(name, parse())
	}
	value, _ := parsed.Load(name)
	return value.(T)
}

func preset(name string) *rules.Rules {
	return parseOnce(name, func() *rules.Rules { return must(rules.Load(name)) })
}

func keyOf(text string) tuple.Key {
	words := strings.Fields(text)
	return tuple.Key{User: words[0], Relation: words[1], Object: words[2]}
}

func texts(keys []tuple.Key) (all []string) {
	for _, key := range keys {
		all = append(all, key.String())
	}
	return all
}

func newMemory() *memory {
	return &memory{
		clock: oracle.Start, view: projection.View{Facts: fact.NewIndex()}, letters: map[string]message{},
		store: map[tuple.Key]time.Time{}, policy: "report",
	}
}

func (m *memory) Now() time.Time {
	m.clock = m.clock.Add(time.Second)
	return m.clock
}

func (m *memory) Install(name string, tuples []string) {
	m.SetModel(oracle.Model{})
	for _, t := range tuples {
		m.store[keyOf(t)] = m.Now()
	}
	m.enter(projection.Stage{Rules: preset(name)}, false)
}

func (m *memory) Send(event events.Event) { m.deliver(event, m.Now()) }

func (m *memory) Redrive(id string) { m.deliver(m.letters[id].Event, m.letters[id].First) }

func (m *memory) Drop(id string) {
	letter := m.letters[id]
	m.Send(publish.DeadLetters.Event("dropped-"+strconv.Itoa(len(m.stream)), letter.First, events.DeadLetterDropped{Message: id}))
}

func (m *memory) deliver(event events.Event, first time.Time) {
	arrival := message{Arrival: machine.Arrival{Event: event, First: first}, arrived: m.Now()}
	statements, err := m.read(arrival)
	facts, rejected := m.admit(statements)
	switch {
	case err != nil:
		facts = nil
		fallthrough
	case rejected:
		arrival.Rejected = true
		m.letters[event.ID] = arrival
		if len(certainDoubts(statements)) == 0 {
			m.doubts = append(m.doubts, facts...)
		}
	}
	m.stream = append(m.stream, arrival)
	m.merged = len(m.stream)
	m.apply(facts)
}

// read keeps the message's first time, and translates it under the rules of its arrival.
func (m *memory) read(arrival message) ([]projection.Statement, error) {
	event, at := arrival.Event, fact.At(arrival.Event.Time)
	if event.Time.IsZero() {
		first := fact.FirstTime{Source: event.Source, ID: event.ID, Type: event.Type(), Time: fact.At(arrival.First)}
		clocks, known := intake.Remember(m.view, []fact.FirstTime{first})
		at, _ = known.FirstTime(event.Source, event.ID, event.Type())
		m.merge(clocks)
	}
	return projection.Translate(m.view.RulesAt(fact.At(arrival.arrived)), event, at)
}

// admit returns the facts of an event, or if the model rejects it, its doubtful removals.
func (m *memory) admit(statements []projection.Statement) (facts []fact.Fact, rejected bool) {
	var doubts []fact.Fact
	for _, s := range statements {
		facts = append(facts, s.Fact)
		forbidden, held := false, false
		for key := range projection.Stated(m.view.Rules, s.Fact) {
			forbidden = s.Subject != "" && (forbidden || m.models[0].ForbidsAlways(key) != nil)
			held = held || m.has(key) || m.view.Judge(key).Spoken
		}
		if forbidden && s.Level == fact.Removed && !held {
			doubts = append(doubts, doubted(s.Fact))
		}
		rejected = rejected || (forbidden && (s.Level != fact.Removed || !held))
	}
	if rejected {
		return doubts, true
	}
	return facts, false
}

func doubted(f fact.Fact) fact.Fact {
	f.Doubtful, f.Lists = true, ""
	return f
}

func certainDoubts(statements []projection.Statement) []fact.Fact {
	named := slices.DeleteFunc(slices.Clone(statements), func(s projection.Statement) bool { return s.Subject == "" })
	if len(named) != 1 || named[0].Level != fact.Removed {
		return nil
	}
	return []fact.Fact{doubted(named[0].Fact)}
}

func (m *memory) merge(facts []fact.Fact) {
	for _, f := range facts {
		m.view.Facts.Merge(f)
	}
}

// apply settles only what the facts change, so that a fault in Changed shows as well as one in Judge.
func (m *memory) apply(facts []fact.Fact) {
	prior := m.view.Before(facts)
	m.merge(facts)
	for _, f := range facts {
		m.settle(slices.Collect(m.view.Changed([]fact.Fact{f}, prior)))
		if !projection.Sweeps(f) {
			continue
		}
		for _, filter := range m.view.SweepFilters(f, model.NewHistory(m.models...)) {
			for key, at := range m.store {
				matches := strings.HasPrefix(key.Object, filter.Object) && (filter.User == "" || filter.User == key.User)
				if _, swept := m.view.SweptBy(tuple.Stored{Key: key, At: at}); matches && swept && !m.view.Judge(key).Present {
					delete(m.store, key)
				}
			}
		}
	}
}

func (m *memory) has(key tuple.Key) bool { return !m.store[key].IsZero() }

func (m *memory) settle(keys []tuple.Key) {
	for _, key := range keys {
		switch {
		case !m.view.Judge(key).Present:
			delete(m.store, key)
		case !m.has(key) && m.models[0].Forbids(key, "") == nil:
			m.store[key] = m.Now()
		}
	}
}

func (m *memory) keys() []tuple.Key { return slices.SortedFunc(maps.Keys(m.store), tuple.Compare) }

func (m *memory) stored(key tuple.Key) tuple.Stored { return tuple.Stored{Key: key, At: m.store[key]} }

// publish is for tuplesync's own events, and leaves out those that would be rejected.
func (m *memory) publish(event events.Event) {
	if _, err := intake.Vet(m.view.Rules, m.models[0], event); err == nil {
		m.Send(event)
	}
}

func (m *memory) Direct(text string, present bool) {
	key, at := keyOf(text), m.Now()
	d := &m.view.Rules.Datasource
	delete(m.store, key)
	if present {
		m.store[key] = at
	}
	if _, id := tuple.Split(key.Object); present && d.HasLink() && d.ImpliesLink(key.Object) {
		m.heal(id, d.LinkOf(id))
	}
	verdict := m.view.Judge(key)
	_, swept := m.view.SweptBy(tuple.Stored{Key: key, At: publish.Beginning})
	switch {
	case m.policy == "report", verdict.Spoken && verdict.Present == present:
	case m.policy == "enforce", d.IsLink(key):
		if verdict.Spoken && !m.gap {
			m.settle([]tuple.Key{key})
		}
	case !present && !verdict.Present && (swept || m.models[0].ForbidsAlways(key) != nil):
	default:
		m.publish(publish.Drift.Adoption(tuple.Change{Key: key, State: tuple.State{Present: present}}, at))
	}
}

func (m *memory) heal(id string, link tuple.Key) {
	switch verdict := m.view.Judge(link); {
	case verdict.Present && !m.gap:
		m.settle([]tuple.Key{link})
	case !verdict.Spoken && (!m.has(link) || m.policy == "adopt") && !m.view.Suspended(link):
		m.publish(publish.Drift.Link(id))
	}
}

func (m *memory) Restart(policy string) { m.policy = policy }

func (m *memory) SetModel(version oracle.Model) {
	live := parseOnce(version, func() *model.Model { return must(modelfile.Parse([]byte(version.DSL()))).Model })
	m.models = slices.Insert(m.models, 0, live)
	if len(m.models) == 1 || m.gap {
		return
	}
	m.settle(slices.DeleteFunc(machine.Wanted(m.view), func(key tuple.Key) bool { return m.models[1].Forbids(key, "") == nil }))
}

func (m *memory) Look() machine.Sight {
	sight := machine.Sight{Tuples: texts(m.keys()), Gap: m.gap}
	for _, arrival := range m.stream[m.seen:] {
		sight.Arrivals = append(sight.Arrivals, arrival.Arrival)
	}
	m.seen = len(m.stream)
	return sight
}

func (*memory) Retry(time.Time) bool { return false }

func (m *memory) Ledger(read func(projection.View)) { read(m.view) }

func (m *memory) Allowed(questions []string) []string {
	keys := m.keys()
	return slices.DeleteFunc(slices.Clone(questions), func(q string) bool { return !m.models[0].Answers(keyOf(q), keys) })
}
