package explain

import (
	"fmt"
	"slices"
	"time"

	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
)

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
	// ExpiresAt is when a grant or a role stops backing its tuples, or did.
	ExpiresAt time.Time `json:"expires_at,omitzero"`
}

func reasons(evidence []projection.Evidence) []Reason {
	newestFirst := func(a, b projection.Evidence) int { return fact.Compare(b.Fact, a.Fact) }
	slices.SortStableFunc(evidence, newestFirst)
	all := make([]Reason, len(evidence))
	for i, e := range evidence {
		all[i] = Reason{Standing: e.Standing, Description: Describe(e.Fact)}
		if e.By.Kind != "" {
			all[i].By = new(Describe(e.By))
		}
	}
	return all
}

// Describe puts a fact in words.
func Describe(f fact.Fact) Description {
	d := Description{
		Says:    inWords(f),
		Origin:  f.Origin,
		EventID: f.ID,
		Source:  f.Source,
		Time:    f.Time.UTC(),
	}
	if f.Expires != 0 {
		d.ExpiresAt = f.Expires.UTC()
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
		if f.Relation != "" {
			return fmt.Sprintf("a complete list for %s on %s left it out", f.Relation, f.Object)
		}
		return "a complete list for " + f.Object + " left it out"
	case fact.Parts:
		list := f.PartedList()
		return fmt.Sprintf("a complete list for %s has %d of its %d parts in",
			list.Object, list.Received, list.Count)
	case fact.Reinstated:
		return f.Object + " was made active"
	case fact.Named:
		return "a grant named " + f.Object
	default:
		return fmt.Sprintf("%s was %s", f.Object, f.Kind)
	}
}
