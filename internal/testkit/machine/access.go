package machine

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/edge/publish"
	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
)

// cause returns the step's latest event that a publisher sent, or that a direct change became.
func (m *Machine) cause() (cause *events.Event) {
	for _, i := range m.turn.arrivals {
		event := m.timed(i).Event
		counts := !publish.IsOwn(event.Source) || event.Source == string(publish.Drift)
		if counts && (cause == nil || event.Time.After(cause.Time)) {
			cause = &event
		}
	}
	return cause
}

func (m *Machine) noteTaken() {
	if m.turn.otherEvents {
		// What lost events took cannot be known any more.
		clear(m.taken)
		clear(m.removed)
		return
	}
	// An archiving takes access only for as long as it lasts.
	maps.DeleteFunc(m.taken, func(question string, by events.Event) bool {
		_, archiving := by.Data.(events.TeamStatusChanged)
		team, _, _ := strings.Cut(question, "#")
		return m.now.answers[question] != nil || (archiving && !m.now.ruling.Archived(team))
	})
	maps.DeleteFunc(m.removed, func(t string, _ bool) bool { return m.now.held[t] })
	cause := m.cause()
	if cause == nil {
		return
	}
	for question := range m.before.answers {
		if m.now.answers[question] == nil {
			m.taken[question] = *cause
			m.Tally["access taken"]++
		}
	}
	for t := range m.before.held {
		m.removed[t] = m.removed[t] || !m.now.held[t]
	}
}

// revokedStaysRevoked is the promise: no operator's action turns to yes an answer that an event turned to no.
func (m *Machine) revokedStaysRevoked() error {
	if m.turn.byPublisher || m.turn.otherEvents {
		return nil
	}
	for _, question := range sorted(m.taken) {
		by, givers := m.taken[question], m.now.answers[question]
		justifies := func(t string) bool { return m.givenSince(t, by) || m.backfilled(t, question) }
		if givers != nil && !slices.ContainsFunc(givers, justifies) {
			return fmt.Errorf("%s is back, by %q, though this took it: %s", question, givers, m.describe(by))
		}
	}
	for _, t := range sorted(m.removed) {
		if m.turn.backfilled != "" && m.removed[t] && m.now.held[t] {
			return fmt.Errorf("the backfill brought back %s, which an event removed", t)
		}
	}
	return nil
}

func (m *Machine) givenSince(t string, removal events.Event) bool {
	if backer, backed := m.now.backers[t]; backed && (backer.Time.After(removal.Time) || isTheRemoval(backer, removal)) {
		return true
	}
	return slices.ContainsFunc(m.directs, func(c directChange) bool {
		return c.tuple == t && c.present && !c.from.Before(removal.Time)
	})
}

// isTheRemoval reports whether an event both takes and gives, as a transfer that names the creator again does.
// Of two transfers at one instant, the one that wins the tie is the removal, whichever came first.
func isTheRemoval(backer, removal events.Event) bool {
	transfers := func(event events.Event) bool {
		created, _ := event.Data.(events.DatasourceCreated)
		_, named := created.Owner.Subject()
		return named
	}
	winsTie := transfers(backer) && transfers(removal) && backer.Time.Equal(removal.Time) && backer.ID > removal.ID
	return backer.ID == removal.ID || winsTie
}

// backfilled reports whether a backfill's plan shows the tuple that gives an answer, or the link that passes it on.
func (m *Machine) backfilled(t, question string) bool {
	if m.turn.backfilled == "" {
		return false
	}
	object := keyOf(question).Object
	_, id, _ := strings.Cut(object, ":")
	byLink := keyOf(t).Object != object && slices.Contains(m.turn.plan.Add, oracle.Link(id))
	return byLink || slices.Contains(m.turn.plan.Add, t)
}

// gainsAreListed requires that the plan for a change of rules shows each answer that turns to yes.
func (m *Machine) gainsAreListed() error {
	if !m.turn.changing || m.turn.byPublisher {
		return nil
	}
	before := answersOf(m.model, m.before.held)
	for _, question := range sorted(answersOf(m.model, m.now.stored)) {
		switch {
		case before[question] != nil || before[public(question)] != nil:
		case slices.Contains(m.turn.plan.Gains, question), slices.Contains(m.turn.plan.Gains, public(question)):
			m.Tally["gain listed"]++
		default:
			return fmt.Errorf("%s turned to yes, and the plan does not list it", question)
		}
	}
	return nil
}

// public is the same question for the wildcard, where that reaches its subject.
func public(question string) string {
	if user, rest, _ := strings.Cut(question, " "); user == "user:a" || user == "user:b" {
		return "user:* " + rest
	}
	return question
}

// checkAgrees ties the oracle's answers to the system's own Check, for each that changed or that an event took.
func (m *Machine) checkAgrees() error {
	if maps.Equal(m.now.stored, m.before.stored) && m.turn.byPublisher {
		return nil
	}
	before, now := answersOf(widest, m.before.stored), answersOf(m.model, m.now.stored)
	questions := slices.DeleteFunc(slices.Clone(allQuestions), func(question string) bool {
		_, taken := m.taken[question]
		return (before[question] == nil) == (now[question] == nil) && (!taken || m.turn.byPublisher)
	})
	allowed := m.system.Allowed(questions)
	for _, question := range questions {
		expected := now[question] != nil || now[public(question)] != nil
		if slices.Contains(allowed, question) != expected {
			return fmt.Errorf("the answer to %s is %t, and the oracle's is not", question, !expected)
		}
	}
	return nil
}
