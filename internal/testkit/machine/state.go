package machine

import (
	"fmt"
	"maps"
	"slices"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/publish"
	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
)

// stage is the ledger's rules, by their names.
type stage struct {
	rules      string
	former     []string
	keepFormer bool
}

func (s stage) String() string {
	return fmt.Sprintf("%s (former %v, kept %t)", s.rules, s.former, s.keepFormer)
}

// installed is false only before the first step.
func (s stage) installed() bool { return s.rules != "" }

func (s stage) inUse() []string { return append([]string{s.rules}, s.former...) }

// giving returns the presets whose tuples are wanted.
func (s stage) giving() []string {
	if s.keepFormer {
		return s.inUse()
	}
	return []string{s.rules}
}

// state is a system at rest, beside what the oracle calls for.
type state struct {
	stage
	gap bool
	// stored is what the store has, and wanted is what the ledger calls for.
	stored, wanted map[string]bool
	ruling         oracle.Ruling
	// backers has the event behind each tuple that any rules in use call for, the former ones too.
	backers map[string]events.Event
	// held is the store, and what a repair would add to it.
	held map[string]bool
	// answers has the tuples that give each question a yes. They are worked out from held, under
	// the widest model, so that neither drift nor an older model can hide or fake a return of
	// access.
	answers map[string][]string
}

func setOf(all []string) map[string]bool {
	set := map[string]bool{}
	for _, each := range all {
		set[each] = true
	}
	return set
}

func sorted[V any](set map[string]V) []string { return slices.Sorted(maps.Keys(set)) }

func answersOf(model oracle.Model, tuples map[string]bool) map[string][]string {
	answers := map[string][]string{}
	for _, t := range sorted(tuples) {
		for _, question := range model.Gives(t, tuples) {
			answers[question] = append(answers[question], t)
		}
	}
	return answers
}

// Wanted returns the tuples that a ledger calls for, sorted.
func Wanted(v projection.View) []tuple.Key {
	var keys []tuple.Key
	for _, object := range v.Facts.Objects() {
		keys = slices.AppendSeq(keys, v.Favoured(object))
	}
	slices.SortFunc(keys, tuple.Compare)
	unwanted := func(key tuple.Key) bool { return !v.Judge(key).Present }
	return slices.DeleteFunc(slices.Compact(keys), unwanted)
}

// look waits for the system to be at rest, and sets m.now.
func (m *Machine) look() {
	sight := m.system.Look()
	for _, arrival := range sight.Arrivals {
		m.note(arrival)
	}
	now := state{gap: sight.Gap, stored: setOf(sight.Tuples), wanted: map[string]bool{}}
	m.system.Ledger(func(v projection.View) {
		now.rules = v.Rules.Name
		now.keepFormer = v.KeepFormer
		for _, former := range v.Former {
			now.former = append(now.former, former.Name)
		}
		for _, key := range Wanted(v) {
			now.wanted[key.String()] = true
		}
	})
	if m.before.installed() {
		for _, preset := range m.before.inUse() {
			m.lastUsed[preset] = m.began()
		}
	}
	record := m.record(now.stage, m.began())
	record.Now, record.Model = m.system.Now(), m.model
	now.ruling = record.Rule()
	now.backers = now.ruling.Wanted
	if len(now.former) > 0 && !now.keepFormer {
		// A tuple that only the former rules call for is lost by the change of rules. It must not
		// count as taken by whichever event happens to delete it.
		record.Giving = now.inUse()
		now.backers = record.Rule().Wanted
	}
	now.held = setOf(append(sorted(now.backers), sight.Tuples...))
	now.answers = answersOf(widest, now.held)
	m.now = now
}

// note adds an event to the past. It counts under the rules that the step began with, since a
// change of rules publishes its own events before it enters its first stage.
func (m *Machine) note(arrival Arrival) {
	event := arrival.Event
	e := entry{
		Entry: oracle.Entry{
			Event:    event,
			Stated:   event.Time,
			Preset:   m.before.rules,
			Model:    m.model,
			Rejected: arrival.Rejected,
		},
		first: arrival.First,
	}
	if !m.before.installed() {
		e.Preset = m.script.firstPreset()
	}
	if publish.IsOwn(event.Source) {
		m.remark("published: %s", m.describe(event))
	}
	m.checkOutcome(e)
	if e.Rejected {
		m.remark("rejected")
		m.letters = append(m.letters, event.ID)
	}
	adoption, adopts := event.Data.(events.TupleAdopted)
	if adopts && event.Source == string(publish.Drift) {
		m.checkAdoption(adoption, event)
	}
	wasRejected := func(other entry) bool { return other.Rejected && other.first.Equal(e.first) }
	m.count("redrive accepted", !e.Rejected && slices.ContainsFunc(m.entries, wasRejected))
	m.count("rejected event", e.Rejected)
	m.count("rejected part", e.Rejected && e.IsPart())
	m.count("backfill "+m.turn.backfilled, event.Source == string(publish.Backfill))
	m.turn.arrivals = append(m.turn.arrivals, len(m.entries))
	// Backups share the array of known.
	m.known = append(slices.Clip(m.known), len(m.entries))
	m.entries = append(m.entries, e)
}

func (m *Machine) checkOutcome(e entry) {
	mustReject, mayReject := oracle.Fate(e.Preset, e.Model, e.Event)
	wronglyAccepted := mustReject && !e.Rejected
	wronglyRejected := e.Rejected && !mayReject
	if wronglyAccepted || wronglyRejected {
		m.fail("%s has the wrong outcome: rejected is %t", m.describe(e.Event), e.Rejected)
	}
}

// checkAdoption requires that someone else did make the change. A ledger that lacks
// events may also adopt the deletes that those called for, which keeps them in force.
func (m *Machine) checkAdoption(adoption events.TupleAdopted, event events.Event) {
	if adoption.Action == events.ActionRevoke && m.lacksEvents() {
		return
	}
	t := adoption.User + " " + adoption.Relation + " " + adoption.Object
	present := adoption.Action == events.ActionGrant
	isAdopted := func(c directChange) bool {
		atThatTime := !event.Time.Before(c.from) && !event.Time.After(c.to)
		return c.tuple == t && c.present == present && atThatTime
	}
	if !slices.ContainsFunc(m.directs, isAdopted) {
		m.fail("nobody made the change that was adopted: %s", m.describe(event))
	}
	m.Tally["adoption"]++
}

// verdicts is how the ledger would judge each tuple of the world, if it had just been stored.
func (m *Machine) verdicts() []string {
	verdicts := make([]string, len(allTuples))
	m.system.Ledger(func(v projection.View) {
		for i, t := range allTuples {
			switch verdict := v.Judge(keyOf(t)); {
			case verdict.Present:
				verdicts[i] = "wanted"
			case verdict.Spoken:
				verdicts[i] = "ended"
			default:
				verdicts[i] = "foreign"
			}
		}
	})
	return verdicts
}
