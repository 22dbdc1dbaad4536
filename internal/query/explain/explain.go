// Package explain says why a tuple exists, and what events would do. It changes nothing.
package explain

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/base/usertext"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
)

// Explanation says why a tuple exists, or does not.
type Explanation struct {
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

// Reason is one fact for or against a tuple.
type Reason struct {
	Standing projection.Standing `json:"standing"`
	Description
	// By is what ended or suspended the fact.
	By *Description `json:"by,omitzero"`
}

// Description is a fact in words, with its event.
type Description struct {
	Says    string    `json:"says"`
	Origin  string    `json:"origin,omitempty"`
	EventID string    `json:"event_id"`
	Source  string    `json:"source"`
	Time    time.Time `json:"time,omitzero"`
}

// CheckQuestion refuses what cannot be a tuple, which OpenFGA would read as a filter.
func CheckQuestion(key tuple.Key) error {
	hasSubject := hasTypeAndID(key.User) || strings.EqualFold(key.User, events.Public)
	complete := hasSubject && key.Relation != "" && hasTypeAndID(key.Object)
	if !complete || key.TooLong() || !usertext.IsWord(key.User+key.Relation+key.Object) {
		return fmt.Errorf("%.200q is not a tuple: give a subject, a relation and an object, "+
			"such as user:anne member team:platform", key)
	}
	return nil
}

func hasTypeAndID(object string) bool {
	objectType, id := tuple.Split(object)
	return objectType != "" && id != ""
}

// Tuple explains one. It takes a tuple as it is stored, or as a grant would name it.
func Tuple(
	ctx context.Context, l *ledger.Ledger, store *fga.Store, key tuple.Key,
) (Explanation, error) {
	l.Read(func(v projection.View) { key = resolve(v, store.Model(), key) })
	stored, err := store.Get(ctx, key)
	if err != nil {
		return Explanation{}, err
	}
	var e Explanation
	l.Read(func(v projection.View) { e = explain(v, store.Model(), key, stored) })
	return e, nil
}

// explain holds a tuple against the facts. stored is nil where the store lacks it.
func explain(
	v projection.View, live *model.Model, key tuple.Key, stored *tuple.Stored,
) Explanation {
	verdict := v.Judge(key)
	e := Explanation{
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
		compacted := Description{
			Says: "older facts were ended by a deletion or a complete list, " +
				"and have been compacted",
		}
		e.Facts = append(e.Facts, Reason{Standing: projection.Ended, Description: compacted})
	}
	if e.Drift == projection.Lingering && !verdict.Spoken {
		// No fact speaks of the tuple, so it lingers because a sweep should have taken it.
		sweep, _ := v.SweptBy(*stored)
		against := Reason{Standing: projection.Against, Description: description(sweep)}
		e.Facts = append(e.Facts, against)
	}
	e.Summary = summarise(e, verdict)
	if forbidden := live.Forbids(key, verdict.Condition); forbidden != nil && !e.Stored {
		e.Summary += " It cannot be written, since " + forbidden.Error() + "."
	}
	return e
}

// resolve turns the words of a grant, such as an alias or a bare team, into those of its tuple.
// It leaves alone whatever already names a tuple that the model knows.
func resolve(v projection.View, live *model.Model, key tuple.Key) tuple.Key {
	objectType := tuple.Type(key.Object)
	if !live.HasRelation(objectType, key.Relation) {
		key.Relation = v.Rules.Relation(key.Relation, objectType)
	}
	if strings.EqualFold(key.User, events.Public) && v.Rules.Public != "" {
		key.User = v.Rules.Public
	}
	if live.ForbidsAlways(key) != nil {
		key.User = v.Rules.Grantee(key.User, key.Relation, objectType)
	}
	return key
}

func summarise(e Explanation, verdict projection.Verdict) string {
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

func reasons(evidence []projection.Evidence) []Reason {
	newestFirst := func(a, b projection.Evidence) int { return fact.Compare(b.Fact, a.Fact) }
	slices.SortStableFunc(evidence, newestFirst)
	all := make([]Reason, len(evidence))
	for i, e := range evidence {
		all[i] = Reason{Standing: e.Standing, Description: description(e.Fact)}
		if e.By.Kind != "" {
			all[i].By = new(description(e.By))
		}
	}
	return all
}

func description(f fact.Fact) Description {
	d := Description{
		Says:    inWords(f),
		Origin:  f.Origin,
		EventID: f.ID,
		Source:  f.Source,
		Time:    f.Time.UTC(),
	}
	if f.Kind == fact.Adopted {
		d.Origin = "adopted"
	}
	if condition := f.Condition.Decode(); condition != nil {
		d.Says += " with the condition " + condition.Name
	}
	if f.Doubtful {
		d.Says += " (rejected as a likely typo)"
	}
	return d
}

func inWords(f fact.Fact) string {
	switch f.Kind {
	case fact.Grant, fact.Adopted:
		if f.Level == fact.Removed {
			return fmt.Sprintf("%s on %s was revoked from %s", f.Relation, f.Object, f.Subject)
		}
		return fmt.Sprintf("%s on %s was granted to %s", f.Relation, f.Object, f.Subject)
	case fact.Role:
		return fmt.Sprintf("%s has the role %s in %s", f.Subject, projection.RoleOf(f), f.Object)
	case fact.Holder:
		if f.Subject == "" {
			return fmt.Sprintf("the %s of %s was cleared", f.Relation, f.Object)
		}
		return fmt.Sprintf("%s became the %s of %s", f.Subject, f.Relation, f.Object)
	case fact.List:
		return "a complete list for " + f.Object + " left it out"
	case fact.Named:
		return "a grant named " + f.Object
	default:
		return fmt.Sprintf("%s was %s", f.Object, f.Kind)
	}
}
