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
		timed := m.timed(i)
		event := timed.Event
		event.Time = m.now.ruling.TimeOf(timed)
		counts := !publish.IsOwn(event.Source) || event.Source == string(publish.Drift)
		if counts && (cause == nil || event.Time.After(cause.Time)) {
			cause = &event
		}
	}
	return cause
}

// noteTaken brings m.taken and m.removed up to date after a step.
func (m *Machine) noteTaken() {
	if m.turn.otherEvents {
		// What lost events took cannot be known any more.
		clear(m.taken)
		clear(m.removed)
		return
	}
	maps.DeleteFunc(m.taken, func(question string, by events.Event) bool {
		return m.now.answers[question] != nil || m.isLifted(by, question)
	})
	maps.DeleteFunc(m.removed, func(t string, _ bool) bool { return m.now.held[t] })
	cause := m.cause()
	if cause == nil && !m.turn.waited {
		return
	}
	for question, givers := range m.before.answers {
		if m.now.answers[question] != nil {
			continue
		}
		if cause != nil && m.lostWithLink(*cause, givers) {
			continue
		}
		if cause == nil {
			// An expired fact keeps its own time, so it counts as a removal at that time.
			m.taken[question] = m.before.backers[givers[0]]
			m.Tally["access expired"]++
			continue
		}
		m.taken[question] = *cause
		m.Tally["access taken"]++
		m.Tally["access taken by "+cause.Type()]++
	}
	for t := range m.before.held {
		m.removed[t] = m.removed[t] || !m.now.held[t]
	}
}

// lostWithLink reports whether an answer went only since an event that calls for the link took over
// an adopted one, under rules that have none. That is a loss by those rules, and not a removal.
func (m *Machine) lostWithLink(cause events.Event, givers []string) bool {
	switch cause.Data.(type) {
	case events.DatasourceCreated, events.GrantChanged, events.GrantsSet:
		stillHeld := func(t string) bool { return m.now.held[t] }
		return !oracle.Linked(m.now.rules) && slices.ContainsFunc(givers, stillHeld)
	}
	return false
}

// isLifted reports whether an archiving or a suspension is over. Each takes access only for as long
// as it lasts.
func (m *Machine) isLifted(removal events.Event, question string) bool {
	subject, _, _ := strings.Cut(keyOf(question).User, "#")
	switch removal.Data.(type) {
	case events.TeamStatusChanged:
		return !m.now.ruling.Archived(subject)
	case events.SubjectStatusChanged:
		return !m.now.ruling.Suspended(subject)
	}
	return false
}

// revokedStaysRevoked is the promise: once an event has turned an answer to no, no operator's
// action turns it back to yes.
func (m *Machine) revokedStaysRevoked() error {
	if m.turn.byPublisher || m.turn.otherEvents {
		return nil
	}
	for _, question := range sorted(m.taken) {
		by, givers := m.taken[question], m.now.answers[question]
		justifies := func(t string) bool { return m.givenSince(t, by) || m.backfilled(t, question) }
		if givers != nil && !slices.ContainsFunc(givers, justifies) {
			return fmt.Errorf("%s is back, by %q, though this took it: %s",
				question, givers, m.describe(by))
		}
	}
	for _, t := range sorted(m.removed) {
		if m.turn.backfilled != "" && m.removed[t] && m.now.held[t] {
			return fmt.Errorf("the backfill brought back %s, which an event removed", t)
		}
	}
	return nil
}

// givenSince reports whether an event or a direct change gave a tuple again after a removal.
func (m *Machine) givenSince(t string, removal events.Event) bool {
	backer, backed := m.now.backers[t]
	if backed && (backer.Time.After(removal.Time) || isTheRemoval(backer, removal)) {
		return true
	}
	return slices.ContainsFunc(m.directs, func(c directChange) bool {
		return c.tuple == t && c.present && !c.from.Before(removal.Time)
	})
}

// isTheRemoval reports whether the event that backs a tuple is the very one that took the access.
// A transfer that names the creator again both takes and gives. Of two transfers at one instant,
// the one that wins the tie counts as the removal, whichever arrived first.
func isTheRemoval(backer, removal events.Event) bool {
	transfers := func(event events.Event) bool {
		created, _ := event.Data.(events.DatasourceCreated)
		_, named := created.Owner.Subject()
		return named
	}
	tied := transfers(backer) && transfers(removal) && backer.Time.Equal(removal.Time)
	winsTie := tied && backer.ID > removal.ID
	return backer.ID == removal.ID || winsTie
}

// backfilled reports whether a backfill's plan shows the tuple that gives an answer, or the link
// that passes it on.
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
	listed := setOf(m.turn.plan.Gains)
	for _, question := range sorted(answersOf(m.model, m.now.stored)) {
		if isYes(before, question) {
			continue
		}
		if !listed[question] && !listed[public(question)] {
			return fmt.Errorf("%s turned to yes, and the plan does not list it", question)
		}
		m.Tally["gain listed"]++
	}
	return nil
}

// isYes reports whether a question's subject has access, by itself or through the wildcard.
func isYes(answers map[string][]string, question string) bool {
	return answers[question] != nil || answers[public(question)] != nil
}

// public is the same question for the wildcard, where that reaches its subject.
func public(question string) string {
	switch user, rest, _ := strings.Cut(question, " "); user {
	case "user:a", "user:b":
		return "user:* " + rest
	case "service_account:s":
		return "service_account:* " + rest
	}
	return question
}

// checkAgrees requires that the system's own Check gives the oracle's answers. It asks those that
// changed, and after an operator's action, also those that an event took.
func (m *Machine) checkAgrees() error {
	if maps.Equal(m.now.stored, m.before.stored) && m.turn.byPublisher {
		return nil
	}
	before := answersOf(widest, m.before.stored)
	now := answersOf(m.model, m.now.stored)
	var questions []string
	for _, question := range allQuestions {
		changed := (before[question] == nil) != (now[question] == nil)
		_, taken := m.taken[question]
		if changed || (taken && !m.turn.byPublisher) {
			questions = append(questions, question)
		}
	}
	allowed := m.system.Allowed(questions)
	for _, question := range questions {
		answer := slices.Contains(allowed, question)
		if answer != isYes(now, question) {
			return fmt.Errorf("the answer to %s is %t, and the oracle's is not", question, answer)
		}
	}
	return nil
}
