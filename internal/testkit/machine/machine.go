package machine

import (
	"fmt"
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
	story  []string
	// instants has when each step began.
	instants []time.Time

	past
	model  oracle.Model
	policy string
	// turns rotates the targets of the changes from each preset, so that every pair comes up.
	turns   map[string]int
	sent    []events.Event
	letters []string
	backups []backup

	// now is the system at the last look, and before is the system when the step began.
	now, before state
	turn        turn
	// directs has every change that was made straight in the store.
	directs []directChange
	// strays has the tuples in which the store may differ from the oracle until a repair.
	strays map[string]bool
	// adrift is set where any tuple may: a change of rules is half done, or the ledger has other events than it had.
	adrift bool
	// taken has the answers that an event turned to no, and removed has the tuples that one took away.
	taken   map[string]events.Event
	removed map[string]bool
}

// turn is what the step in hand did.
type turn struct {
	// byPublisher is set for an event or a direct change, and not for an operator's action.
	byPublisher bool
	arrivals    []int
	// repaired is set once a repair has run to its end, and changing where one may have changed the rules.
	repaired, changing bool
	backfilled         string
	plan               Plan
	// otherEvents is set where the ledger was replaced by one that has other events.
	otherEvents bool
	// verdicts has those from before a step that must change none.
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
		Tally: Tally{}, system: system, script: script, policy: "report", turns: map[string]int{},
		past: past{lastUsed: map[string]time.Time{}}, strays: map[string]bool{},
		taken: map[string]events.Event{}, removed: map[string]bool{},
	}
}

// Run stops at the first invariant that does not hold.
func (m *Machine) Run() error {
	for _, s := range append([]step{{act: (*Machine).install, seed: m.script.Seed}}, m.script.steps...) {
		m.instants = append(m.instants, m.system.Now())
		m.before, m.turn = m.now, turn{}
		told := len(m.story)
		s.act(m, dice{oracle.Random(s.seed)})
		if len(m.story) == told {
			continue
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

func (m *Machine) began() time.Time { return m.instants[len(m.instants)-1] }

func (m *Machine) tell(format string, args ...any) {
	m.story = append(m.story, fmt.Sprintf("%3d  ", len(m.instants)-1)+fmt.Sprintf(format, args...))
}

func (m *Machine) remark(format string, args ...any) {
	m.story = append(m.story, "       "+fmt.Sprintf(format, args...))
}

// when names a time by its step.
func (m *Machine) when(at time.Time) string {
	for i := len(m.instants) - 1; i >= 0; i-- {
		if !at.Before(m.instants[i]) {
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
