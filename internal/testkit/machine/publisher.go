package machine

import (
	"slices"
	"time"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
)

func (m *Machine) install(d dice) {
	preset := m.script.firstPreset()
	tuples := d.legacy()
	m.tell("install under %s, on a store with %q", preset, tuples)
	m.turn.byPublisher = true
	m.turn.changing = true
	m.system.Install(preset, tuples)
	for _, t := range tuples {
		m.noteDirect(t, true)
	}
	for _, each := range oracle.Presets {
		m.rotations[each] = d.IntN(3)
	}
}

func (m *Machine) send(d dice) {
	event := events.Event{
		ID:     d.eventID(),
		Source: "app",
		Time:   m.began(),
		Data:   d.expiring(d.data(m.now.rules), m.began(), m.system.Term()),
	}
	switch {
	case d.oneIn(5):
		earlier := m.instants[:m.stepNumber()]
		event.Time = pick(d, earlier...)
		m.Tally["late event"]++
	case d.oneIn(6):
		event.Time = time.Time{}
		m.Tally["untimed event"]++
	case d.oneIn(6):
		event.Time = m.began().Add(m.system.Term() * pick[time.Duration](d, 3, 20000) / 2)
		m.Tally["event from the future"]++
	}
	if !event.Time.IsZero() && !d.oneIn(3) {
		event = m.holdBackParts(d, event)
	}
	m.publish(event)
}

// holdBackParts splits a list, and returns one part. The others are left to sendPart.
func (m *Machine) holdBackParts(d dice, event events.Event) events.Event {
	var parts []events.Event
	for _, data := range oracle.Split(d.Rand, event.Data, pick(d, 1, 2, 2, 2, 3)) {
		event.ID = d.eventID()
		event.Data = data
		parts = append(parts, event)
	}
	d.Shuffle(len(parts), func(i, j int) { parts[i], parts[j] = parts[j], parts[i] })
	m.unsent = append(m.unsent, parts[1:]...)
	return parts[0]
}

func (m *Machine) sendPart(d dice) {
	if len(m.unsent) == 0 {
		return
	}
	i := d.IntN(len(m.unsent))
	event := m.unsent[i]
	m.unsent = slices.Delete(m.unsent, i, i+1)
	m.publish(event)
}

func (m *Machine) wait(dice) {
	m.tell("let time pass")
	m.turn.waited = true
	m.system.Wait()
}

func (m *Machine) publish(event events.Event) {
	m.tell("send %s: %s", event.ID, m.describe(event))
	m.sent = append(m.sent, event)
	m.turn.byPublisher = true
	m.system.Send(event)
}

// sendAgain leaves out the events that wait as dead letters, so that an id names one letter.
func (m *Machine) sendAgain(d dice) {
	waits := func(event events.Event) bool { return slices.Contains(m.letters, event.ID) }
	choices := slices.DeleteFunc(slices.Clone(m.sent), waits)
	if len(choices) == 0 {
		return
	}
	event := pick(d, choices...)
	m.tell("send %s again", event.ID)
	m.Tally["repeated event"]++
	m.turn.byPublisher = true
	m.system.Send(event)
}

// redrive is a publisher's step, since the oracle judges a redriven event like any late one.
func (m *Machine) redrive(d dice) {
	id, found := m.takeLetter(d, "redrive")
	if found {
		m.turn.byPublisher = true
		m.system.Redrive(id)
	}
}

func (m *Machine) drop(d dice) {
	id, found := m.takeLetter(d, "drop")
	if found {
		m.system.Drop(id)
	}
}

func (m *Machine) takeLetter(d dice, verb string) (id string, found bool) {
	if len(m.letters) == 0 {
		return "", false
	}
	i := d.IntN(len(m.letters))
	id = m.letters[i]
	m.letters = slices.Delete(m.letters, i, i+1)
	m.tell("dlq %s %s", verb, id)
	m.Tally[verb]++
	return id, true
}

func (m *Machine) direct(d dice) {
	t := d.tuple()
	if len(m.now.stored) > 0 && d.oneIn(2) {
		t = pick(d, sorted(m.now.stored)...)
	}
	present := !m.now.stored[t]
	if present && !m.model.Takes(t) {
		return
	}
	m.tell("straight in the store, under %s: %s %s", m.policy, sign(present), t)
	m.Tally["direct under "+m.policy]++
	m.turn.byPublisher = true
	m.system.Direct(t, present)
	m.noteDirect(t, present)
}

func (m *Machine) noteDirect(t string, present bool) {
	change := directChange{tuple: t, present: present, from: m.began(), to: m.system.Now()}
	m.directs = append(m.directs, change)
	m.strays[t] = true
}

func sign(present bool) string {
	if present {
		return "+"
	}
	return "-"
}
