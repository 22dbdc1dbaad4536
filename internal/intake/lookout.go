package intake

import (
	"hash/maphash"
	"sync/atomic"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/fact"
	"github.com/tuplesync/tuplesync/internal/project"
	"github.com/tuplesync/tuplesync/internal/tuple"
)

// Urgency says whether an event in a backlog takes access.
type Urgency uint8

// The urgencies, from the least.
const (
	Ordinary Urgency = iota
	// Unsure may take what an earlier event of the backlog gives, and takes nothing that the ledger has.
	Unsure
	Urgent
)

const lookoutSlots = 1 << 19

// Lookout weighs the events of a backlog, in the order of the stream. It is safe for concurrent use.
type Lookout struct {
	view func(func(project.View))
	// gave has, by a hash of what was given, the last event that gave it. Two things
	// may share a slot, which only makes an ordinary event unsure.
	gave   []atomic.Uint64
	seed   maphash.Seed
	merged atomic.Uint64
}

// NewLookout reads the ledger through view.
func NewLookout(view func(func(project.View))) *Lookout {
	return &Lookout{view: view, gave: make([]atomic.Uint64, lookoutSlots), seed: maphash.MakeSeed()}
}

// MergedUpTo says how much of the stream the ledger has.
func (l *Lookout) MergedUpTo(sequence uint64) { l.merged.Store(sequence) }

// slot stands for anything on the object with some id, or with a subject, for that subject's being its admin.
func (l *Lookout) slot(id, admin string) *atomic.Uint64 {
	return &l.gave[maphash.Comparable(l.seed, [2]string{id, admin})%lookoutSlots]
}

func (l *Lookout) waiting(id, admin string) bool { return l.slot(id, admin).Load() > l.merged.Load() }

// Note remembers what an event gives, until it is merged.
func (l *Lookout) Note(data events.Data, sequence uint64) {
	switch data := data.(type) {
	case events.GrantChanged:
		_, id := tuple.Split(data.Resource)
		l.slot(id, "").Store(sequence)
	case events.TupleAdopted:
		_, id := tuple.Split(data.Object)
		l.slot(id, "").Store(sequence)
		l.slot(id, data.User).Store(sequence)
	case events.DatasourceCreated:
		l.slot(data.DatasourceID, "").Store(sequence)
	case events.TeamMembershipChanged:
		l.slot(data.Team, "").Store(sequence)
		for _, member := range data.Members {
			if member.Role == events.RoleAdmin {
				l.slot(data.Team, member.Subject).Store(sequence)
			}
		}
	}
}

// Weigh takes an event that is not decided yet. The backlog is asked before the ledger,
// so that an earlier event which is merged meanwhile is seen in one of them.
func (l *Lookout) Weigh(item *Item) Urgency {
	if item.malformed != nil {
		return Ordinary
	}
	switch data := item.Event.Data.(type) {
	case events.TeamMembershipChanged:
		urgency := l.weighRoles(data)
		if data.Complete && urgency != Urgent {
			urgency = max(urgency, l.weighReplacement(item, data.Team))
		}
		return urgency
	case events.DatasourceCreated:
		if item.TakesAccess() {
			return l.weighReplacement(item, data.DatasourceID)
		}
	default:
		if item.TakesAccess() {
			return Urgent
		}
	}
	return Ordinary
}

// weighReplacement is for a complete list, an owner or a creator.
func (l *Lookout) weighReplacement(item *Item, id string) (urgency Urgency) {
	if l.waiting(id, "") {
		urgency = Unsure
	}
	l.view(func(v project.View) {
		// An event that fails here is rejected in its turn.
		statements, _ := project.Translate(v.Rules, item.Event, 0)
		if v.WouldDisplace(statements) {
			urgency = Urgent
		}
	})
	return urgency
}

func (l *Lookout) weighRoles(change events.TeamMembershipChanged) (urgency Urgency) {
	for _, member := range change.Members {
		if member.Role == events.RoleMember && l.waiting(change.Team, member.Subject) {
			urgency = Unsure
		}
	}
	l.view(func(v project.View) {
		for _, member := range change.Members {
			plain := member.Role == events.RoleMember && !isAdmin(v, change.Team, member.Subject)
			if member.Role != events.RoleAdmin && !plain {
				urgency = Urgent
				return
			}
		}
	})
	return urgency
}

// isAdmin also holds for an adopted member, whose tuple may be an admin's.
func isAdmin(v project.View, team, subject string) bool {
	for f := range v.Facts.Between(v.Rules.Team.Type+":"+team, subject) {
		if f.Level == fact.Admin || (f.Kind == fact.Adopted && f.Level == fact.Granted) {
			return true
		}
	}
	return false
}
