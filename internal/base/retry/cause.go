package retry

// CausedError is a failure that knows its kind.
type CausedError interface {
	error
	// RetryCause labels the failure in status and metrics.
	RetryCause() string
}

// CauseConflict is the cause of a lost race, which the next attempt usually wins.
const CauseConflict = "conflict"
