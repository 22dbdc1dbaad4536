package machine

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
)

// Machine is one run of a script on a system.
type Machine struct {
	Tally Tally

	system System
	script Script
	// story has the lines that a failure shows.
	story []string
	// instants has when each step began.
	instants []time.Time

	past
	model  oracle.Model
	policy string
	// rotations moves on the target of each change from a preset, so that every pair comes up.
	rotations map[string]int
	sent      []events.Event
	// unsent has the parts of lists that are still to be sent.
	unsent []events.Event
	// letters has the ids of the events that wait as dead letters.
	letters []string
	backups []backup

	// now is the system at the last look, and before is the system when the step began.
	now, before state
	turn        turn
	// directs has every change that was made straight in the store.
	directs []directChange
	// strays has the tuples in which the store may differ from the oracle until a repair.
	strays map[string]bool
	// adrift is set while any tuple may differ: a change of rules is half done, or the ledger has
	// other events than it had.
	adrift bool
	// taken has the questions whose answer an event turned to no, each with that event.
	taken map[string]events.Event
	// removed is true for the tuples that an event took away.
	removed map[string]bool
}

// turn is what the current step did.
type turn struct {
	// byPublisher is set for an event or a direct change, and not for an operator's action.
	byPublisher bool
	// arrivals has the indexes of the entries that it added.
	arrivals []int
	// waited is set where time passed, so that facts may have expired.
	waited bool
	// repaired is set once a repair has run to its end.
	repaired bool
	// changing is set where the step may have changed the rules.
	changing bool
	// backfilled is the kind of backfill that ran, or "".
	backfilled string
	plan       Plan
	// otherEvents is set where the ledger was replaced by one that has other events.
	otherEvents bool
	// verdicts has the ledger's verdicts before a step that must change none of them.
	verdicts []string
	failure  error
}

type directChange struct {
	tuple   string
	present bool
	// from and to enclose its time.
	from, to time.Time
}

// New prepares a run.
func New(system System, script Script) *Machine {
	return &Machine{
		Tally:     Tally{},
		system:    system,
		script:    script,
		past:      past{lastUsed: map[string]time.Time{}},
		policy:    "report",
		rotations: map[string]int{},
		strays:    map[string]bool{},
		taken:     map[string]events.Event{},
		removed:   map[string]bool{},
	}
}

// Run stops at the first invariant that does not hold.
func (m *Machine) Run() error {
	install := step{act: (*Machine).install, seed: m.script.Seed}
	for _, s := range append([]step{install}, m.script.steps...) {
		m.instants = append(m.instants, m.system.Now())
		m.before = m.now
		m.turn = turn{}
		told := len(m.story)
		s.act(m, dice{oracle.Random(s.seed)})
		if len(m.story) == told {
			continue // The action found nothing to act on.
		}
		if err := m.check(); err != nil {
			return err
		}
	}
	return nil
}

// Story is the seed and the steps so far.
func (m *Machine) Story() string {
	return fmt.Sprintf("seed %d:\n%s", m.script.Seed, strings.Join(m.story, "\n"))
}

// began is when the current step did.
func (m *Machine) began() time.Time { return m.instants[m.stepNumber()] }

func (m *Machine) stepNumber() int { return len(m.instants) - 1 }

// tell adds the current step to the story. A step that does not call it is not checked.
func (m *Machine) tell(format string, args ...any) {
	m.story = append(m.story, fmt.Sprintf("%3d  %s", m.stepNumber(), fmt.Sprintf(format, args...)))
}

// remark adds a line under the current step.
func (m *Machine) remark(format string, args ...any) {
	m.story = append(m.story, "       "+fmt.Sprintf(format, args...))
}

// when names a time by its step.
func (m *Machine) when(at time.Time) string {
	if at.After(m.began().Add(m.system.Term())) {
		return "the future"
	}
	for i, began := range slices.Backward(m.instants) {
		if !at.Before(began) {
			return fmt.Sprint("step ", i)
		}
	}
	if at.IsZero() {
		return "no time"
	}
	return "the beginning"
}

func (m *Machine) describe(event events.Event) string {
	text, _ := json.Marshal(event.Data) // It is only for reading.
	data := strings.ReplaceAll(string(text), `"`, "")
	return fmt.Sprintf("%s %s %s, at %s", event.Source, event.Type(), data, m.when(event.Time))
}

// fail keeps the step's first failure for check to report.
func (m *Machine) fail(format string, args ...any) {
	if m.turn.failure == nil {
		m.turn.failure = fmt.Errorf(format, args...)
	}
}

func (m *Machine) count(kind string, happened bool) {
	if happened {
		m.Tally[kind]++
	}
}
