// Package machine mixes events with operators' actions, by a seed, and holds a system to the
// oracle and to the promise that revoked access stays revoked.
package machine

import (
	"time"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
)

// System is an installation. A tuple or a question is "user relation object".
type System interface {
	// Now is later than all that has happened, and earlier than all that will.
	Now() time.Time
	// Term is the unit of expiries and of times in the future. No expiry passes during a step,
	// except in Wait, or in the Send that has it.
	Term() time.Duration
	// Wait lets a term pass.
	Wait()
	// Install takes over a store that has some tuples already, under the widest model.
	Install(preset string, tuples []string)
	Send(events.Event)
	// Redrive and Drop take the id of an event that has a dead letter.
	Redrive(id string)
	Drop(id string)
	// Direct changes a tuple straight in the store.
	Direct(tuple string, present bool)
	Repair(Repair) Plan
	Backfill(Backfill) Plan
	Compact() (facts int)
	// BackUp saves the ledger, and returns a function that puts the saved one back.
	BackUp() (restore func())
	// Rebuild loses the ledger, calls restore unless that is nil, and starts a replica. With
	// replayFirst, it runs a replay before that start.
	Rebuild(restore func(), replayFirst bool)
	Purge()
	SetModel(oracle.Model)
	Restart(policy string)

	// Look waits until the system is at rest.
	Look() Sight
	// Retry reports whether to look again at a system that has been wrong for some time.
	Retry(since time.Time) bool
	Ledger(func(projection.View))
	// Allowed returns those questions to which the answer is yes.
	Allowed(questions []string) []string
}

// Sight is a system at rest.
type Sight struct {
	Tuples []string
	// Arrivals has the events that reached the stream since the last look.
	Arrivals []Arrival
	Gap      bool
}

// Arrival is an event in the stream.
type Arrival struct {
	Event events.Event
	// First is when it arrived, or for one that is redriven, when it first did.
	First    time.Time
	Rejected bool
}

// Stop is where a change of rules is interrupted.
type Stop string

// The stops.
const (
	// UnderBoth is once both sets of rules hold, and before any write.
	UnderBoth Stop = "under both"
	// BeforeDeletes is once only the new rules hold.
	BeforeDeletes Stop = "before the deletes"
)

// Repair is `repair --apply`, or `replay --apply`.
type Repair struct {
	Rules             string
	Replay, AcceptGap bool
	Stop              Stop
}

// Backfill is `backfill KIND --apply`.
type Backfill struct {
	Kind string
	// Row is what MongoDB holds.
	Row Row
}

// Row is one datasource, and one member of the team. Users are bare ids, and may be "".
type Row struct {
	Datasource, Creator, Owner, Reader, Member string
	// TeamOwns overrides Owner.
	TeamOwns, TeamReads bool
}

// The exit codes in a Plan.
const (
	exitDone = 0
	// exitFailed is also the code of a change of rules that was interrupted.
	exitFailed  = 1
	exitRefused = 3
)

// Plan is what a command printed, and its exit code.
type Plan struct {
	Code                          int
	Error                         string
	Add, Gains, Withheld, Blocked []string
}
