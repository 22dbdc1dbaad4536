package intake

import (
	"slices"
	"time"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// expiresSoon is longer than a backlog should last. A later expiry can wait for its event's turn,
// unless it is known to shorten something.
const expiresSoon = time.Hour

// expiresBy is false for the zero expiry, which is never.
func expiresBy(expiry, at time.Time) bool { return !expiry.IsZero() && !expiry.After(at) }

func hasExpiry(change events.TeamMembershipChanged) bool {
	expires := func(m events.Member) bool { return !m.ExpiresAt.IsZero() }
	return slices.ContainsFunc(change.Members, expires)
}

// shortens reports whether a grant or a role would end sooner than the fact that it takes over.
func shortens(v projection.View, f fact.Fact) bool {
	if f.Expires == 0 {
		return false
	}
	subject, _ := tuple.SplitUser(f.Subject)
	for held := range v.Facts.Between(f.Object, subject) {
		takenOver := held.Key == f.Key || held.Kind == fact.Adopted
		outlasts := held.Expires == 0 || held.Expires > f.Expires
		if takenOver && outlasts && gives(v, held) {
			return true
		}
	}
	return false
}

func gives(v projection.View, f fact.Fact) bool {
	return f.Level != fact.Removed && !v.Expired(f) && !v.Ended(f)
}

// weighExpiries is for grants and roles that expire. One that has expired is a removal, even of a
// tuple that the ledger never knew.
func (l *Lookout) weighExpiries(item *Item, id string) (weight urgency) {
	gave := l.gave.since(sighting{id: id}, l.merged.Load())
	l.view(func(v projection.View) {
		// An event that fails here is rejected in its turn.
		statements, _ := projection.Translate(v.Rules, item.Event, 0)
		for _, s := range statements {
			switch {
			case s.Expires == 0:
			case shortens(v, s.Fact):
				weight = urgent
			case v.Expired(s.Fact):
				weight = max(weight, l.weighRemoval(v, s.Key, item.Sequence))
			case gave && s.Expires < v.Now+fact.Time(expiresSoon):
				weight = max(weight, unsure)
			}
		}
	})
	return weight
}
