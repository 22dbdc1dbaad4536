package sandbox

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/sources/eventfile"
)

// A long list is shown only in part.
const (
	maxShownBytes  = 400
	maxShownTuples = 20
)

func (s *running) printEvent(number int, entry eventfile.Entry) {
	// It was encoded a moment ago, to be sent.
	data, _ := json.Marshal(entry.Data, json.Deterministic(true))
	s.console.Line("")
	s.console.Line("%d. %s %s", number, entry.Type(), clipped(string(data)))
	if s.Input != "" {
		s.console.Line("   from     %s", entry.Where)
	}
	for _, meaning := range meanings(entry.Data) {
		s.console.Line("   means    %s", meaning)
	}
}

func (s *running) printTuples(mark string, tuples []tuple.Stored) {
	for _, t := range tuples[:min(len(tuples), maxShownTuples)] {
		s.console.Line("   %s %s", mark, tupleAsText(t))
	}
	if more := len(tuples) - maxShownTuples; more > 0 {
		s.console.Line("   %s and %d more", mark, more)
	}
}

func clipped(text string) string {
	if len(text) <= maxShownBytes {
		return text
	}
	return strings.ToValidUTF8(text[:maxShownBytes], "") + "..."
}

// meanings says what an event does that the tuples which change at once do not show.
func meanings(data events.Data) []string {
	switch data := data.(type) {
	case events.GrantChanged:
		return expiryMeaning("the grant", data.ExpiresAt)
	case events.GrantsSet:
		whole := "each relation that is named has these subjects, and loses this origin's others"
		return append([]string{whole}, partMeaning(data.Part)...)
	case events.TeamMembershipChanged:
		return slices.Concat(partMeaning(data.Part), firstExpiry(data.Members))
	case events.SubjectStatusChanged:
		if data.Status == events.StatusSuspended {
			return []string{data.Subject + " loses its tuples until it is active again"}
		}
		return []string{data.Subject + " gets back what events gave it"}
	}
	return nil
}

func partMeaning(part events.Part) []string {
	if part.Count == 0 {
		return nil
	}
	return []string{fmt.Sprintf("part %d of %d: the list ends nothing until every part is in",
		part.Number, part.Count)}
}

func firstExpiry(members []events.Member) []string {
	var first events.Member
	for _, member := range members {
		expires := !member.ExpiresAt.IsZero()
		if expires && (first.ExpiresAt.IsZero() || member.ExpiresAt.Before(first.ExpiresAt)) {
			first = member
		}
	}
	return expiryMeaning("the role of "+first.Subject, first.ExpiresAt)
}

func expiryMeaning(what string, at time.Time) []string {
	when := at.UTC().Format(time.RFC3339)
	switch {
	case at.IsZero():
		return nil
	case time.Until(at) <= 0:
		return []string{what + " expired at " + when + ", so it gives nothing"}
	}
	return []string{what + " ends by itself at " + when}
}
