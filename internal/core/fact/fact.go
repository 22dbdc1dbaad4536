// Package fact has what the ledger remembers of events, and the merge that makes
// their order irrelevant. It is pure, and knows nothing of rules or tuples.
package fact

import (
	"cmp"
	"math"
	"time"

	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// Kind says what a fact is about. The values are stored, so they never change.
type Kind string

// The kinds. Each comment names the parts of the Key that the kind uses.
const (
	// Grant (Object, Relation, Subject, Origin) is a grant or its revocation.
	Grant Kind = "grant"
	// Role (Object, Subject, Origin) is a role in a team.
	Role Kind = "role"
	// Holder (Object, Relation, Subject) says when Subject was last named creator or
	// owner. The latest of them holds the field, and the others are the displaced
	// values, whose tuples must go. An empty Subject is a cleared field.
	Holder Kind = "holder"
	// List (Object, Relation, Origin) is a complete list: it ends the older grants,
	// or with no Relation the older roles, of its origin.
	List Kind = "list"
	// Parts (see ListName.Key) is a complete list that comes in parts. It has the stamp of the
	// earliest, and counts as a List once its Progress has them all.
	Parts Kind = "parts"
	// Created (Object) is a datasource's latest creation.
	Created Kind = "created"
	// Named (Object) says that a grant has named a datasource.
	Named Kind = "named"
	// Deleted (Object) is a thing's latest deletion.
	Deleted Kind = "deleted"
	// Archived (Object) is a team's latest archiving. It is kept apart from Activated
	// because even a superseded archiving sweeps.
	Archived Kind = "archived"
	// Activated (Object) is the latest time that a team was made active.
	Activated Kind = "activated"
	// Suspended (Object) is a subject's latest suspension. Like an archiving, it always sweeps.
	Suspended Kind = "suspended"
	// Reinstated (Object) is the latest time that a subject was made active.
	Reinstated Kind = "reinstated"
	// Adopted (Object, Relation, Subject, Origin) is a change made straight in the store.
	// Origin holds the action, so that what a removal ended stays ended after a later grant.
	Adopted Kind = "adopted"
	// Clock (Object, Origin) keeps a FirstTime. It has the event's type as its Relation where
	// two types share one source and id.
	Clock Kind = "clock"
	// Rejected (Object) marks a stream message that a replay must skip.
	Rejected Kind = "rejected"
	// Traces (Object) holds in its Lists the Trace of each of many compacted facts.
	Traces Kind = "traces"
)

// Level is a fact's value. At the same instant the lesser level wins.
type Level uint8

// The levels. Only a Role is ever Admin, and its Granted means member.
const (
	Removed Level = iota
	Granted
	Admin
)

// Key identifies a fact. The ledger keeps one fact for each key.
type Key struct {
	Kind     Kind   `json:"k"`
	Object   string `json:"o"`
	Relation string `json:"r,omitempty"`
	Subject  string `json:"s,omitempty"`
	Origin   string `json:"g,omitempty"`
}

// Stamp is the event behind a fact.
type Stamp struct {
	Time   Time   `json:"t"`
	Source string `json:"src,omitempty"`
	ID     string `json:"id,omitempty"`
}

// Fact is the latest thing that any event said about a Key.
type Fact struct {
	Key
	Stamp
	Level     Level           `json:"v,omitzero"`
	Condition tuple.Condition `json:"c,omitempty"`
	// Expires is when a Grant or a Role stops backing its tuples. Zero is never.
	Expires Time `json:"e,omitzero"`
	// Progress is set on a Parts.
	Progress Progress `json:"n,omitempty"`
	// Peak is the highest level that the key ever had.
	Peak Level `json:"p,omitzero"`
	// Lists has, on a List, the complete lists of its instant, and on a Grant or
	// Role, those of its instant that include it.
	Lists Lists `json:"l,omitempty"`
	// Doubtful marks a revocation that was rejected as a likely typo. It outranks
	// older grants, but alone it does not speak of its tuple.
	Doubtful bool `json:"d,omitzero"`
}

// Time is an effective time in nanoseconds since 1970. Zero is before every real event.
type Time int64

// At converts t. Times outside 1970 to 2262 become the nearer end.
func At(t time.Time) Time {
	switch {
	case t.Unix() < 0:
		return 0
	case t.Unix() >= math.MaxInt64/int64(time.Second):
		return math.MaxInt64
	}
	return Time(t.UnixNano())
}

// Expiry converts a time of expiry, of which the zero value is never.
func Expiry(t time.Time) Time {
	if t.IsZero() {
		return 0
	}
	return max(At(t), 1)
}

// UTC converts back.
func (t Time) UTC() time.Time { return time.Unix(0, int64(t)).UTC() }

// Merge combines two facts of one key. It is commutative, associative and
// idempotent, which is why order, duplicates and replay all take one path.
func Merge(a, b Fact) Fact {
	// A Clock is a first time, and a list counts at its first part. A later Named adds nothing, so
	// keeping the first saves a write.
	keepFirst := a.Kind == Clock || a.Kind == Parts || a.Kind == Named
	bWins := Compare(a, b) < 0
	if keepFirst {
		bWins = !bWins
	}
	winner, loser := a, b
	if bWins {
		winner, loser = b, a
	}
	winner.Peak = max(a.Peak, b.Peak)
	winner.Doubtful = a.Doubtful && b.Doubtful
	winner.Progress = a.Progress.union(b.Progress)
	if winner.Time == loser.Time {
		winner.Lists = winner.Lists.union(loser.Lists)
	}
	return winner
}

// Compare is positive when a outranks b: by time, then by the lesser level, then by the earlier
// expiry, then by source and id. The rest only makes the order total.
func Compare(a, b Fact) int {
	return cmp.Or(
		cmp.Compare(a.Time, b.Time),
		cmp.Compare(b.Level, a.Level),
		cmp.Compare(b.lastsUntil(), a.lastsUntil()),
		cmp.Compare(a.Source, b.Source),
		cmp.Compare(a.ID, b.ID),
		cmp.Compare(a.Condition, b.Condition),
		cmp.Compare(a.Subject, b.Subject),
	)
}

// lastsUntil orders expiries, with never after all others.
func (f *Fact) lastsUntil() uint64 {
	if f.Expires == 0 {
		return math.MaxUint64
	}
	return uint64(f.Expires) //nolint:gosec // A Time is not negative.
}

// Datasource is the Object of the facts about a datasource as a whole. The space
// keeps it apart from every OpenFGA object.
func Datasource(id string) string { return DatasourcePrefix + id }

// DatasourcePrefix starts what Datasource returns.
const DatasourcePrefix = "datasource "

// RejectedKey is where the rejection of a stream message is kept.
func RejectedKey(fingerprint string) Key {
	return Key{Kind: Rejected, Object: "message " + fingerprint}
}
