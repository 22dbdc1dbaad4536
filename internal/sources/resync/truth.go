// Package resync brings the ledger back to an application's database, after that was restored from
// a backup. It takes the database as the whole truth for some origins, and plans the ordinary
// events that make the ledger say the same.
//
// The events are timed now, so unlike a backfill's they outrank revokes, deletions and archivings.
package resync

import (
	"slices"
	"time"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
	"github.com/tuplesync/tuplesync/internal/edge/publish"
	"github.com/tuplesync/tuplesync/internal/intake"
)

// Resync is one run. Call Begin, read a Truth with Mongo or Lists, and then call Plan.
type Resync struct {
	Ledger *ledger.Ledger
	Store  *fga.Store
	Retry  retry.Policy
	// At is the time of the events. It is from before the database is read, so that whatever
	// happens during the read outranks them.
	At time.Time
	// Origins are those that the database vouches for. There is at least one.
	Origins []string
}

// Truth is what a restored database says.
type Truth struct {
	// facts has its grants, roles and holders.
	facts map[fact.Key]fact.Fact
	// holders has the subject of each holder's field, under its projection.Scope.
	holders map[fact.Key]string
	// barred says of an archiving's or a suspension's key whether it should be in force.
	barred map[fact.Key]bool
	// datasources has the ids of those that it names, and created those of which it says more
	// than a grant does.
	datasources, created map[string]bool
	// knowsNoLimits is set where it cannot state an expiry or a condition, so the ledger's stay.
	knowsNoLimits bool
	reach         reach
	notes         []Note
}

// reach says where a database's silence means that something is gone.
type reach interface {
	// covers reports whether the database would have a grant, role, holder or adopted tuple, if
	// that should stand. The fact is of one of the origins, or has none.
	covers(v projection.View, f fact.Fact) bool
	// lost reports whether a datasource that the database lacks no longer exists.
	lost(v projection.View, id string) bool
	// doubt returns why a fact that is not covered deserves a look, or "".
	doubt(f fact.Fact) string
}

// Note is something that is left as it is, and why.
type Note struct {
	What   string `json:"what"`
	Reason string `json:"reason"`
}

func newTruth() *Truth {
	return &Truth{
		facts:       map[fact.Key]fact.Fact{},
		holders:     map[fact.Key]string{},
		barred:      map[fact.Key]bool{},
		datasources: map[string]bool{},
		created:     map[string]bool{},
	}
}

func (r Resync) event(data events.Data) events.Event {
	return publish.Resync.Event(publish.StableID("resync", data, r.At.UnixNano()), r.At, data)
}

// vet returns the facts of some data, or why the worker would reject it.
func (r Resync) vet(data events.Data) ([]fact.Fact, error) {
	return intake.Vet(r.Ledger.Rules(), r.Store.Model(), r.event(data))
}

// speaksFor reports whether a fact is of one of the origins, or of a kind that has none.
func (r Resync) speaksFor(f fact.Fact) bool {
	hasOrigin := f.Kind == fact.Grant || f.Kind == fact.Role || f.Kind == fact.List
	return !hasOrigin || slices.Contains(r.Origins, f.Origin)
}

// take adds some facts. What has expired is as good as absent.
func (r Resync) take(truth *Truth, facts []fact.Fact) {
	datasource := &r.Ledger.Rules().Datasource
	for _, f := range facts {
		bar, barred, isStatus := statusOf(f)
		expired := f.Expires != 0 && f.Expires <= fact.At(r.At)
		switch {
		case isStatus:
			truth.barred[bar] = barred
		case f.Kind == fact.Created:
			truth.datasources[datasourceID(f.Object)] = true
			truth.created[datasourceID(f.Object)] = true
		case !gives(f) || expired || !r.speaksFor(f):
		case f.Kind == fact.Holder:
			truth.facts[f.Key] = f
			truth.holders[projection.Scope(f)] = f.Subject
		default:
			truth.facts[f.Key] = f
			if id, isDatasource := datasource.ID(f.Object); isDatasource {
				truth.datasources[id] = true
			}
		}
	}
}

// statusOf returns the key of the archiving or the suspension that a fact sets, or lifts.
func statusOf(f fact.Fact) (bar fact.Key, barred, isStatus bool) {
	switch f.Kind {
	case fact.Archived, fact.Suspended:
		return f.Key, true, true
	case fact.Activated:
		return fact.Key{Kind: fact.Archived, Object: f.Object}, false, true
	case fact.Reinstated:
		return fact.Key{Kind: fact.Suspended, Object: f.Object}, false, true
	default:
		return fact.Key{}, false, false
	}
}

func sameValue(a, b fact.Fact) bool {
	return a.Level == b.Level && a.Condition == b.Condition && a.Expires == b.Expires
}

// isMembership reports whether a fact is a role, or an adopted tuple that a role would give.
func isMembership(v projection.View, f fact.Fact) bool {
	team := &v.Rules.Team
	adopted := f.Kind == fact.Adopted &&
		tuple.Type(f.Object) == team.Type && slices.Contains(team.Relations, f.Relation)
	return f.Kind == fact.Role || adopted
}

// gives reports whether a fact is for a tuple of some subject.
func gives(f fact.Fact) bool {
	kinds := []fact.Kind{fact.Grant, fact.Role, fact.Holder, fact.Adopted}
	return f.Level != fact.Removed && slices.Contains(kinds, f.Kind)
}
