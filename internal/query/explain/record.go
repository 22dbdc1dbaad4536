package explain

import (
	"time"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// Record says why a tuple exists, or does not.
type Record struct {
	Tuple tuple.Key `json:"tuple"`
	// Summary is the answer in one sentence.
	Summary   string            `json:"summary"`
	Wanted    bool              `json:"wanted"`
	Condition *events.Condition `json:"condition,omitzero"`
	Stored    bool              `json:"stored"`
	StoredAt  time.Time         `json:"stored_at,omitzero"`
	// Drift is "" when the store agrees with the ledger.
	Drift projection.Drift `json:"drift"`
	// Facts has the newest first.
	Facts []Reason `json:"facts"`
}

// record holds a tuple against the facts. stored is nil where the store lacks it.
func record(v projection.View, key tuple.Key, stored *tuple.Stored) Record {
	verdict := v.Judge(key)
	e := Record{
		Tuple:     key,
		Wanted:    verdict.Present,
		Condition: verdict.Condition.Decode(),
		Stored:    stored != nil,
		Facts:     reasons(v.Explain(key)),
	}
	switch {
	case stored != nil:
		e.Drift = v.Classify(*stored)
		e.StoredAt = stored.At
	case verdict.Present:
		e.Drift = projection.Missing
	}
	if v.Traced(key) {
		e.Facts = append(e.Facts, compacted(v, key))
	}
	if e.Drift == projection.Lingering && !verdict.Spoken {
		// No fact speaks of the tuple, so it lingers because a sweep should have taken it.
		sweep, _ := v.SweptBy(*stored)
		against := Reason{Standing: projection.Against, Description: Describe(sweep)}
		e.Facts = append(e.Facts, against)
	}
	e.Summary = summarise(e, verdict)
	return e
}

func compacted(v projection.View, key tuple.Key) Reason {
	const says = "older facts were ended by a deletion or a complete list, and have been compacted"
	reason := Reason{Standing: projection.Ended, Description: Description{Says: says}}
	if removal, _ := v.RemovalOf(key); removal.Guessed {
		reason.By = new(Describe(removal.By))
		reason.By.Says += ", which is the latest that can have ended them"
	}
	return reason
}

func summarise(e Record, verdict projection.Verdict) string {
	switch {
	case e.Drift == projection.Missing && e.Stored:
		return "Missing: the store has it with another condition than the events call for."
	case e.Drift == projection.Missing:
		return "Missing: the events call for it, and the store lacks it."
	case e.Drift == projection.Lingering:
		return "Lingering: the events ended it, and the store still has it."
	case e.Drift == projection.Foreign:
		return "Foreign: the store has it, and no event speaks of it."
	case e.Wanted:
		return "It exists: the events call for it, and the store agrees."
	case verdict.Spoken:
		return "It does not exist: no fact backs it, and the store agrees."
	}
	return "It does not exist: no event speaks of it, and the store lacks it."
}
