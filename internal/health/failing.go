package health

import (
	"time"

	"github.com/tuplesync/tuplesync/internal/tuple"
)

// Failing is the tuples that OpenFGA keeps failing, each of which is tried again by itself.
type Failing struct {
	Count int `json:"count"`
	// Oldest has the first few.
	Oldest []FailingTuple `json:"oldest"`
}

// FailingTuple is one of them, with the event behind it.
type FailingTuple struct {
	tuple.Key
	// Action is "write" or "delete".
	Action   string    `json:"action"`
	EventID  string    `json:"event_id"`
	Source   string    `json:"source"`
	Error    string    `json:"error"`
	Since    time.Time `json:"since"`
	Attempts int       `json:"attempts"`
}
