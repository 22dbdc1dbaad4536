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

// memory is the worker's pure core, with maps in place of its servers. This file plays the replica.
type memory struct {
	clock time.Time
	// view and gap are the ledger, and merged is how far it has got in the stream.
	view   projection.View
	gap    bool
	merged int

	stream []message
	// purged is how many messages have left the stream, and seen how many Look has returned.
	purged, seen int
	letters      map[string]message
	// stages and doubts are the journal.
	stages []projection.Stage
	doubts []fact.Fact

	// store has when each tuple was stored.
	store map[tuple.Key]time.Time
	// models has the newest first.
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

// parseOnce shares rules and models between seeds, since they are slow to parse.
func parseOnce[T any](name any, parse func() T) T {
	value, found := parsed.Load(name)
	if !found {
		value, _ = parsed.LoadOrStore(name, parse())
	}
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
		clock:   oracle.Start,
		view:    projection.View{Facts: fact.NewIndex()},
		letters: map[string]message{},
		store:   map[tuple.Key]time.Time{},
		policy:  "report",
	}
}

func (m *memory) Now() time.Time {
	m.clock = m.clock.Add(time.Second)
	m.view.Now = fact.At(m.clock)
	return m.clock
}

// Term is longer than all the steps of a run take.
func (*memory) Term() time.Duration { return 24 * time.Hour }

// Wait does what the timer of expiries would.
func (m *memory) Wait() {
	before := m.view.Now
	m.clock = m.clock.Add(m.Term())
	for f := range m.view.Facts.Expiring(before, fact.At(m.Now())) {
		m.settle(slices.Collect(m.view.Touched(f)))
	}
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
	eventID := "dropped-" + strconv.Itoa(len(m.stream))
	dropped := events.DeadLetterDropped{Message: id}
	m.Send(publish.DeadLetters.Event(eventID, m.letters[id].First, dropped))
}

func (m *memory) deliver(event events.Event, first time.Time) {
	arrival := message{Arrival: machine.Arrival{Event: event, First: first}, arrived: m.Now()}
	statements, err := m.read(arrival)
	facts, rejected := m.admit(statements)
	if err != nil {
		facts = nil
		rejected = true
	}
	if rejected {
		arrival.Rejected = true
		m.letters[event.ID] = arrival
		// The journal keeps only the doubts that a replay could not tell from the event itself.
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
	event := arrival.Event
	at := fact.At(event.Time)
	first := fact.FirstTime{
		Source: event.Source,
		ID:     event.ID,
		Type:   event.Type(),
		List:   projection.ListID(event),
		Time:   fact.At(arrival.First),
	}
	if event.Time.IsZero() || event.Time.After(arrival.First) {
		clocks, _ := intake.Remember(m.view, []fact.FirstTime{first})
		m.merge(clocks)
	}
	if earliest, found := m.view.Facts.Earliest(first); found {
		at = earliest
	}
	return projection.Translate(m.view.RulesAt(fact.At(arrival.arrived)), event, at)
}

// admit returns the facts of an event, or if the model rejects it, its doubtful removals.
func (m *memory) admit(statements []projection.Statement) (facts []fact.Fact, rejected bool) {
	var doubts []fact.Fact
	for _, s := range statements {
		facts = append(facts, s.Fact)
		forbidden, held := m.inspect(s)
		removal := s.Level == fact.Removed
		// A removal that the model forbids is let through if there is something to remove.
		if !forbidden || (removal && held) {
			continue
		}
		rejected = true
		if removal {
			doubts = append(doubts, doubted(s.Fact))
		}
	}
	if rejected {
		return doubts, true
	}
	return facts, false
}

// inspect reports whether the model forbids any tuple of a statement, and whether the store or the
// ledger knows any.
func (m *memory) inspect(s projection.Statement) (forbidden, held bool) {
	for key := range projection.Stated(m.view.Rules, s.Fact) {
		if s.Subject != "" && m.liveModel().ForbidsAlways(key) != nil {
			forbidden = true
		}
		if m.has(key) || m.view.Judge(key).Spoken {
			held = true
		}
	}
	return forbidden, held
}

func doubted(f fact.Fact) fact.Fact {
	f.Doubtful = true
	f.Lists = ""
	return f
}

// certainDoubts returns the doubt of a rejected event that names only one subject, and removes it.
// Nothing else in such an event can have been at fault.
func certainDoubts(statements []projection.Statement) []fact.Fact {
	namesNobody := func(s projection.Statement) bool { return s.Subject == "" }
	named := slices.DeleteFunc(slices.Clone(statements), namesNobody)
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

// apply settles only the tuples that the facts change, so that a fault in View.Changed shows as
// well as one in View.Judge.
func (m *memory) apply(facts []fact.Fact) {
	prior := m.view.Before(facts)
	m.merge(facts)
	for _, f := range facts {
		m.settle(slices.Collect(m.view.Changed([]fact.Fact{f}, prior)))
		if projection.Sweeps(f) {
			m.sweepFor(f)
		}
	}
}

func (m *memory) sweepFor(f fact.Fact) {
	for _, filter := range m.view.SweepFilters(f, model.NewHistory(m.models...)) {
		m.sweep(filter)
	}
}

func (m *memory) sweep(filter tuple.Key) {
	for key := range m.store {
		userMatches := filter.User == "" || filter.User == key.User
		if !userMatches || !strings.HasPrefix(key.Object, filter.Object) {
			continue
		}
		_, swept := m.view.SweptBy(m.stored(key))
		if swept && !m.view.Judge(key).Present {
			delete(m.store, key)
		}
	}
}

func (m *memory) liveModel() *model.Model { return m.models[0] }

func (m *memory) has(key tuple.Key) bool { return !m.store[key].IsZero() }

func (m *memory) settle(keys []tuple.Key) {
	for _, key := range keys {
		switch {
		case !m.view.Judge(key).Present:
			delete(m.store, key)
		case !m.has(key) && m.liveModel().Forbids(key, "") == nil:
			m.store[key] = m.Now()
		}
	}
}

func (m *memory) keys() []tuple.Key { return slices.SortedFunc(maps.Keys(m.store), tuple.Compare) }

func (m *memory) stored(key tuple.Key) tuple.Stored {
	return tuple.Stored{Key: key, At: m.store[key]}
}

// publish is for tuplesync's own events, and leaves out those that would be rejected.
func (m *memory) publish(event events.Event) {
	if _, err := intake.Vet(m.view.Rules, m.liveModel(), event); err == nil {
		m.Send(event)
	}
}

func (m *memory) Direct(text string, present bool) {
	key := keyOf(text)
	at := m.Now()
	delete(m.store, key)
	if present {
		m.store[key] = at
	}
	d := &m.view.Rules.Datasource
	if present && d.HasLink() && d.ImpliesLink(key.Object) {
		_, id := tuple.Split(key.Object)
		m.heal(id, d.LinkOf(id))
	}
	m.watch(tuple.Change{Key: key, State: tuple.State{Present: present}}, at)
}

// watch does what the drift watch would about a direct change.
func (m *memory) watch(change tuple.Change, at time.Time) {
	key := change.Key
	verdict := m.view.Judge(key)
	agrees := verdict.Spoken && verdict.Present == change.Present
	if m.policy == "report" || agrees {
		return
	}
	if m.policy == "enforce" || m.view.Rules.Datasource.IsLink(key) {
		if verdict.Spoken && !m.gap {
			m.settle([]tuple.Key{key})
		}
		return
	}
	_, swept := m.view.SweptBy(tuple.Stored{Key: key, At: publish.Beginning})
	forbidden := m.liveModel().ForbidsAlways(key) != nil
	needlessDelete := !change.Present && !verdict.Present && (swept || forbidden)
	if !needlessDelete {
		m.publish(publish.Drift.Adoption(change, at))
	}
}

// heal gives a datasource the link that a directly written tuple needs.
func (m *memory) heal(id string, link tuple.Key) {
	verdict := m.view.Judge(link)
	worthAnEvent := !m.has(link) || m.policy == "adopt"
	switch {
	case verdict.Present && !m.gap:
		m.settle([]tuple.Key{link})
	case !verdict.Spoken && worthAnEvent && !m.view.Suspended(link):
		m.publish(publish.Drift.Link(id))
	}
}

func (m *memory) Restart(policy string) { m.policy = policy }

func (m *memory) SetModel(version oracle.Model) {
	live := parseOnce(version, func() *model.Model {
		return must(modelfile.Parse([]byte(version.DSL()))).Model
	})
	m.models = slices.Insert(m.models, 0, live)
	m.view.Model = live
	if len(m.models) == 1 || m.gap {
		return
	}
	if !slices.Equal(live.Subtracted(), m.models[1].Subtracted()) {
		for _, bar := range m.view.Bars() {
			m.settle(slices.Collect(m.view.Touched(bar)))
			m.sweepFor(bar)
		}
	}
	// Only the tuples that the last model forbade can be waiting for this one.
	allowedBefore := func(key tuple.Key) bool { return m.models[1].Forbids(key, "") == nil }
	m.settle(slices.DeleteFunc(machine.Wanted(m.view), allowedBefore))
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
	denied := func(question string) bool { return !m.liveModel().Answers(keyOf(question), keys) }
	return slices.DeleteFunc(slices.Clone(questions), denied)
}
