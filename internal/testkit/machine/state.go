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

func (s stage) inUse() []string { return append([]string{s.rules}, s.former...) }

func (s stage) giving() []string {
	if s.keepFormer {
		return s.inUse()
	}
	return []string{s.rules}
}

// state is a system at rest, beside what the oracle calls for.
type state struct {
	stage
	gap            bool
	stored, wanted map[string]bool
	ruling         oracle.Ruling
	// backers is what the rules in use call for, the former ones too.
	backers map[string]events.Event
	// held is the store, and what a repair would add to it. An answer counts as yes if that
	// gives it under the widest model, so that neither drift nor a rollback can hide or fake a return.
	held map[string]bool
	// answers has the tuples that give each.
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
	return slices.DeleteFunc(slices.Compact(keys), func(key tuple.Key) bool { return !v.Judge(key).Present })
}

func (m *Machine) look() {
	sight := m.system.Look()
	for _, arrival := range sight.Arrivals {
		m.note(arrival)
	}
	now := state{gap: sight.Gap, stored: setOf(sight.Tuples), wanted: map[string]bool{}}
	m.system.Ledger(func(v projection.View) {
		now.rules, now.keepFormer = v.Rules.Name, v.KeepFormer
		for _, former := range v.Former {
			now.former = append(now.former, former.Name)
		}
		for _, key := range Wanted(v) {
			now.wanted[key.String()] = true
		}
	})
	if m.before.rules != "" {
		for _, preset := range m.before.inUse() {
			m.lastUsed[preset] = m.began()
		}
	}
	now.ruling = m.rule(now.stage, now.giving(), m.began())
	now.backers = now.ruling.Wanted
	if len(now.former) > 0 && !now.keepFormer {
		// What only the former rules call for is lost by the change, whichever event happens to delete it.
		now.backers = m.rule(now.stage, now.inUse(), m.began()).Wanted
	}
	now.held = setOf(append(sorted(now.backers), sight.Tuples...))
	now.answers = answersOf(widest, now.held)
	m.now = now
}

// note enters an event. Those that tuplesync publishes during a change of rules come before its first stage.
func (m *Machine) note(arrival Arrival) {
	event := arrival.Event
	e := entry{
		Entry: oracle.Entry{Event: event, Preset: m.before.rules, Model: m.model, Rejected: arrival.Rejected},
		first: arrival.First,
	}
	if m.before.rules == "" {
		e.Preset = oracle.Presets[m.script.Seed%4]
	}
	if publish.IsOwn(event.Source) {
		m.remark("published: %s", m.describe(event))
	}
	if must, may := oracle.Fate(e.Preset, e.Model, event); (must && !e.Rejected) || (e.Rejected && !may) {
		m.fail("%s has the wrong outcome: rejected is %t", m.describe(event), e.Rejected)
	}
	if e.Rejected {
		m.remark("rejected")
		m.letters = append(m.letters, event.ID)
	}
	if adoption, adopts := event.Data.(events.TupleAdopted); adopts && event.Source == string(publish.Drift) {
		m.checkAdoption(adoption, event)
	}
	wasRejected := func(other entry) bool { return other.Rejected && other.first.Equal(e.first) }
	m.count("redrive accepted", !e.Rejected && slices.ContainsFunc(m.entries, wasRejected))
	m.count("rejected event", e.Rejected)
	m.count("backfill "+m.turn.backfilled, event.Source == string(publish.Backfill))
	m.turn.arrivals = append(m.turn.arrivals, len(m.entries))
	m.known = append(slices.Clip(m.known), len(m.entries))
	m.entries = append(m.entries, e)
}

// checkAdoption requires that someone else did make the change. A ledger that lacks
// events may also adopt the deletes that those called for, which keeps them in force.
func (m *Machine) checkAdoption(adoption events.TupleAdopted, event events.Event) {
	if adoption.Action == events.ActionRevoke && len(m.known) < len(m.entries) {
		return
	}
	t := adoption.User + " " + adoption.Relation + " " + adoption.Object
	if !slices.ContainsFunc(m.directs, func(c directChange) bool {
		return c.tuple == t && c.present == (adoption.Action == events.ActionGrant) &&
			!event.Time.Before(c.from) && !event.Time.After(c.to)
	}) {
		m.fail("nobody made the change that was adopted: %s", m.describe(event))
	}
	m.Tally["adoption"]++
}

// verdicts is how the ledger judges every tuple of the world, were it stored just now.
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

func (s stage) String() string {
	return fmt.Sprintf("%s (former %v, kept %t)", s.rules, s.former, s.keepFormer)
}
