package intake

import (
	"hash/maphash"
	"sync/atomic"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// urgency says whether an event in a backlog takes access.
type urgency uint8

const (
	ordinary urgency = iota
	// unsure takes nothing that the ledger has, but may take what an earlier event of the backlog gives.
	unsure
	urgent
)

const (
	lookoutSlots = 1 << 19
	// An event that is picked is worked on twice, so after a burst only one in so many may be an unsure one.
	unsureBurst = 200
	unsureShare = 100
)

// Lookout picks the events of a backlog that take access. It is shown them in the order of the stream. It is safe for concurrent use.
type Lookout struct {
	view func(func(projection.View))
	// gave has, by a hash of what was given, the last event that gave it. Two things
	// may share a slot, which only makes an ordinary event unsure.
	gave   []atomic.Uint64
	seed   maphash.Seed
	merged atomic.Uint64
	// paidUpTo is the sequence at which the unsure picks so far are within their share.
	paidUpTo atomic.Uint64
	picked   pickedRemovals
}

// NewLookout reads the ledger through view.
func NewLookout(view func(func(projection.View))) *Lookout {
	return &Lookout{view: view, gave: make([]atomic.Uint64, lookoutSlots), seed: maphash.MakeSeed()}
}

// MergedUpTo says how much of the stream the ledger has.
func (l *Lookout) MergedUpTo(sequence uint64) {
	l.merged.Store(sequence)
	l.picked.forgetUpTo(sequence)
}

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

// Picks takes an event that is not decided yet.
func (l *Lookout) Picks(item *Item) bool {
	weight := l.weigh(item)
	if weight == unsure && l.affords(item.Sequence) {
		l.paidUpTo.Store(max(l.paidUpTo.Load(), item.Sequence) + unsureShare)
		return true
	}
	return weight == urgent
}

func (l *Lookout) affords(sequence uint64) bool {
	return l.paidUpTo.Load() < sequence+unsureBurst*unsureShare
}

// weigh asks the backlog before the ledger, so that an earlier event which is merged meanwhile is seen in one of them.
func (l *Lookout) weigh(item *Item) urgency {
	if item.malformed != nil {
		return ordinary
	}
	switch data := item.Event.Data.(type) {
	case events.TeamMembershipChanged:
		weight := l.weighRoles(data, item.Sequence)
		if data.Complete && weight != urgent {
			weight = max(weight, l.weighReplacement(item, data.Team))
		}
		return weight
	case events.DatasourceCreated:
		if item.TakesAccess() {
			return l.weighReplacement(item, data.DatasourceID)
		}
	case events.GrantChanged:
		if item.TakesAccess() {
			return l.weighRevoke(item)
		}
	default:
		if item.TakesAccess() {
			return urgent
		}
	}
	return ordinary
}

// weighReplacement is for a complete list, an owner or a creator.
func (l *Lookout) weighReplacement(item *Item, id string) (weight urgency) {
	if l.waiting(id, "") {
		weight = unsure
	}
	l.view(func(v projection.View) {
		// An event that fails here is rejected in its turn.
		statements, _ := projection.Translate(v.Rules, item.Event, 0)
		if v.WouldDisplace(statements) {
			weight = urgent
		}
	})
	return weight
}

func (l *Lookout) weighRevoke(item *Item) (weight urgency) {
	l.view(func(v projection.View) {
		statements, _ := projection.Translate(v.Rules, item.Event, 0) // It has the revoke even where it fails.
		weight = l.weighRemoval(v, statements[0].Key, item.Sequence)
	})
	return weight
}

func (l *Lookout) weighRoles(change events.TeamMembershipChanged, sequence uint64) (weight urgency) {
	for _, member := range change.Members {
		if member.Role == events.RoleMember && l.waiting(change.Team, member.Subject) {
			weight = unsure
		}
	}
	l.view(func(v projection.View) {
		team := v.Rules.Team.Type + ":" + change.Team
		for _, member := range change.Members {
			switch {
			case member.Role == events.RoleAdmin:
			case member.Role != events.RoleMember:
				weight = max(weight, l.weighRemoval(v, fact.Key{Object: team, Subject: member.Subject, Origin: change.Origin}, sequence))
			case isAdmin(v, team, member.Subject):
				weight = urgent
			}
		}
	})
	return weight
}

// weighRemoval is unsure for a removal that repeats one which was picked, or one which the ledger has.
func (l *Lookout) weighRemoval(v projection.View, removed fact.Key, sequence uint64) urgency {
	if !hasRemoval(v, removed) && l.picked.add(maphash.Comparable(l.seed, removed), sequence) {
		return urgent
	}
	return unsure
}

// hasRemoval is false while anything gives the subject the object.
func hasRemoval(v projection.View, removed fact.Key) (has bool) {
	subject, _ := tuple.SplitUser(removed.Subject)
	for f := range v.Facts.Between(removed.Object, subject) {
		if f.Level != fact.Removed {
			return false
		}
		has = has || (f.Relation == removed.Relation && f.Subject == removed.Subject)
	}
	return has
}

// isAdmin also holds for an adopted member, whose tuple may be an admin's.
func isAdmin(v projection.View, team, subject string) bool {
	for f := range v.Facts.Between(team, subject) {
		if f.Level == fact.Admin || (f.Kind == fact.Adopted && f.Level == fact.Granted) {
			return true
		}
	}
	return false
}
